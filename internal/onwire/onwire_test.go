package onwire

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

func example() Body {
	const ada, crew = "sip:ada@fire.example", `sip:"a&b"é@fire.example`
	return Body{
		Info:       &Info{Token: "t", Type: GroupSDS, RequestURI: crew, Alert: False, Emergency: True, Alias: ada, Organization: "100% <fire>"},
		Recipients: []mcdata.ID{ada, crew}, Signalling: [][]byte{{1, 0}, []byte("\r\n--")}, Payload: []byte{3, '\r'},
		Position: &mcdata.Position{Latitude: -45, Longitude: -90},
		Presence: []Presence{{User: ada, Client: "c", Aliases: true, IDs: []mcdata.ID{crew}, Granted: true, Request: "p"}},
		Full:     [][]byte{{5}, {}}, ReportFrom: []mcdata.ID{ada},
		Items: []Item{{[]byte{0}, time.Second, 2, ada, crew, true, mcdata.Emergency, uuid.Max}},
	}
}

func TestBodyRoundTrip(t *testing.T) {
	want := example()
	if got, err := ParseBody(want.Marshal()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestSamplesDecode(t *testing.T) {
	folder := os.Getenv("MCAGENT_SAMPLES")
	if folder == "" {
		t.Skip("MCAGENT_SAMPLES does not name the folder of others' messages")
	}
	for name, signalling := range map[string]int{"04_sds_group_message.txt": 1, "09_sds_media_group_invite.txt": 0} {
		data, err := os.ReadFile(filepath.Join(folder, name))
		if err != nil {
			t.Fatal(err)
		}
		// The samples were retyped, so their line ends and lengths are not those of the wire.
		head, content, _ := strings.Cut(regexp.MustCompile("\r?\n").ReplaceAllString(string(data), "\r\n"), "\r\n\r\n")
		head = regexp.MustCompile(`Content-Length: \d+`).ReplaceAllString(head, "Content-Length: "+strconv.Itoa(len(content)))
		m, err := parseDatagram(sip.NewParser(), []byte(head+"\r\n\r\n"+content))
		if err != nil {
			t.Fatal(name, err)
		}
		body, err := BodyOf(m)
		if err != nil || body.Info.Type != GroupSDS || body.Info.RequestURI != "tel:g101" || len(body.Signalling) != signalling {
			t.Fatalf("%s: got %+v, %v", name, body, err)
		}
		if offer, err := OfferIn(m.(*sip.Request), body); signalling == 0 && (err != nil || offer.Direction != msrp.SendOnly) {
			t.Errorf("%s: got the offer %+v, %v", name, offer, err)
		}
		for _, part := range body.Signalling {
			_, bad := mcdata.DecodeOnNetwork(part)
			if _, err := mcdata.DecodeOnNetwork(body.Payload); err != nil || bad != nil {
				t.Error(name, err, bad)
			}
		}
	}
}

// A lossy connection drops its first write.
type lossy struct {
	net.Conn
	writes atomic.Int32
}

func (c *lossy) Write(b []byte) (int, error) {
	if c.writes.Add(1) == 1 {
		return len(b), nil
	}
	return c.Conn.Write(b)
}

func TestUDPRetransmitsAndHandlesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		client, server, handled := NewFlow(&lossy{Conn: near}, "UDP"), NewFlow(&lossy{Conn: far}, "UDP"), 0
		ctx, stop := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		defer serving.Wait()
		defer stop()
		serving.Go(func() { _ = client.Serve(ctx, nil) })
		serving.Go(func() {
			_ = server.Serve(ctx, func(ctx context.Context, r *sip.Request, reply func(*sip.Response)) {
				if handled++; r.Method == sip.OPTIONS {
					<-ctx.Done()
				}
				reply(NotMember.Fault().Response(r))
			})
		})
		uri := sip.Uri{Scheme: "sip", User: "a", Host: "fire.example"}
		response, err := client.Do(ctx, NewRequest(sip.MESSAGE, uri, uri, uri))
		if response == nil || handled != 1 || AsFault(err, 0).Warning != NotMember {
			t.Errorf("handled %d times: %v, %v", handled, response, err)
		}
		if _, err := client.Do(ctx, NewRequest(sip.OPTIONS, uri, uri, uri)); !errors.Is(err, ErrTimeout) {
			t.Error(err)
		}
	})
}

func TestUnawaitedAnswerIsAcknowledgedAndHungUpByItsRoute(t *testing.T) {
	conn, _ := net.Pipe()
	f := NewFlow(conn, "TCP")
	m, err := parseDatagram(sip.NewParser(), []byte("SIP/2.0 200 OK\r\nVia: SIP/2.0/TCP a;branch=z9hG4bK1\r\nRecord-Route: <sip:far;lr>, <sip:mid;lr>\r\n"+
		"Record-Route: <sip:near;lr>\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:c@b>;tag=2\r\nCall-ID: 1\r\nCSeq: 7 INVITE\r\nContact: <sip:c@there>\r\n\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	if f.match(t.Context(), m.(*sip.Response)); len(f.unsent) != 2 {
		t.Fatalf("%d requests are sent", len(f.unsent))
	}
	for _, want := range []string{"^ACK sip:c@there .*;tag=2.*7 ACK", "^BYE sip:c@there .*;tag=2.*8 BYE"} {
		if got := <-f.unsent; !regexp.MustCompile("(?s)" + want + ".*Route: <sip:near;lr>.*mid.*far").Match(got) {
			t.Errorf("got %q", got)
		}
	}
}

func FuzzBody(f *testing.F) {
	body := example()
	contentType, data := body.Marshal()
	f.Add(contentType, data)
	for _, p := range body.parts() {
		f.Add(p.contentType, p.data)
	}
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		body, err := ParseBody(contentType, data)
		if err != nil && !errors.As(err, new(*Fault)) {
			t.Fatalf("%v has no status", err)
		}
		body.Marshal()
	})
}

func FuzzSIP(f *testing.F) {
	const headers = "Via: SIP/2.0/TCP a;branch=z9hG4bK1;rport\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:c@b>\r\nCall-ID: 1\r\nCSeq: 1 MESSAGE\r\n" +
		"Contact: <sip:a@b>;+mcagent\r\nWarning: 399 a \"116 no\"\r\nContent-Length: 2\r\n\r\nhi"
	f.Add([]byte("MESSAGE sip:c@b SIP/2.0\r\n" + headers))
	f.Add([]byte("SIP/2.0 403 No\r\n" + headers))
	f.Add([]byte("SIP/2.0 200 OK\r\nRecord-Route: <sip:p;lr>, <sip:q;lr>\r\n" + strings.Replace(headers, "MESSAGE", "INVITE", 1)))
	conn, _ := net.Pipe()
	parser, flow := sip.NewParser(), NewFlow(conn, "TCP")
	f.Fuzz(func(t *testing.T, data []byte) {
		if head, err := readHead(bufio.NewReader(bytes.NewReader(data)), func() {}); err == nil && len(head) > maxHeaders {
			t.Fatal("the head is over its limit")
		}
		switch m, _ := parseDatagram(parser, data); m := m.(type) {
		case *sip.Request:
			_, _, _ = Malformed("x").Response(m).String(), Event(m), Extended(m, "Contact")
		case *sip.Response:
			_ = faultOf(m).Error()
			flow.unawaited(m)
		}
	})
}

// FuzzAdhoc checks that a group that is read can be said again, with all of mcdata-info, and is then the same.
func FuzzAdhoc(f *testing.F) {
	const ada = "sip:ada@fire.example"
	g := Adhoc{ID: "sip:g@x", Creator: ada, Preconfigured: "sip:p@x", Name: "<roof>", Members: []mcdata.ID{ada}, Criteria: "role=a, b",
		Lifetime: time.Hour, Nonce: 1 << 63, Revision: 2}
	for _, body := range []Body{g.State(), g.Request(AdhocRelease), {Info: &Info{Type: Situation, Status: "on scene", EndToEnd: True, Lifetime: "-1"}}} {
		f.Add(body.Info.Marshal(), marshalList(body.Recipients))
	}
	f.Fuzz(func(t *testing.T, xml, list []byte) {
		info, err := ParseInfo(xml)
		if err != nil {
			return
		}
		if again, err := ParseInfo(info.Marshal()); len(xml) < 4000 && (err != nil || again != info) { // escapes can take a long one over the limit
			t.Fatalf("%+v came back as %+v: %v", info, again, err)
		}
		members, _ := parseList(list)
		first, err := AdhocIn(Body{Info: &info, Recipients: members})
		if err != nil {
			if !errors.As(err, new(*Fault)) {
				t.Fatalf("%v has no status", err)
			}
			return
		}
		if second, err := AdhocIn(first.State()); err != nil || first.Lifetime < 0 || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v: %v", first, second, err)
		}
	})
}

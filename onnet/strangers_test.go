package onnet_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

func behindCore(c *setup.Config) { c.SIP.Cores = []netip.Addr{netip.MustParseAddr("127.0.0.1")} }

// A stranger is another vendor's client: it has no feature tag of ours.
type stranger struct {
	testing.TB
	flow     *onwire.Flow
	requests chan *sip.Request
}

func (w *world) stranger(user mcdata.ID) *stranger {
	conn, err := net.Dial("tcp", w.addr(onnet.TCP))
	must(w, err)
	s := &stranger{w.TB, onwire.NewFlow(conn, "TCP"), make(chan *sip.Request, 16)}
	var serving sync.WaitGroup
	serving.Go(func() {
		_ = s.flow.Serve(w.Context(), func(_ context.Context, r *sip.Request, reply func(*sip.Response)) {
			s.requests <- r
			reply(onwire.Respond(r, sip.StatusOK))
		})
	})
	w.Cleanup(serving.Wait)
	s.expect(200, 0, user, sip.PUBLISH, onwire.Body{Info: &onwire.Info{Token: tokenOf(user)}}, "Event", "poc-settings")
	s.expect(200, 0, user, sip.PUBLISH, onwire.Body{Presence: []onwire.Presence{{IDs: []mcdata.ID{crew}}}}, "Event", "presence")
	return s
}

func (s *stranger) expect(status int, warning onwire.Warning, from mcdata.ID, method sip.RequestMethod, body onwire.Body, header ...string) {
	s.Helper()
	uri, err := onwire.ParseURI(string(from))
	must(s, err)
	r := onwire.NewRequest(method, uri, uri, uri)
	if body.Attach(r); header != nil {
		onwire.Add(r, header[0], header[1])
	}
	response, err := s.flow.Do(s.Context(), r)
	if response == nil {
		s.Fatal(err)
	}
	if got := onwire.AsFault(err, response.StatusCode); got.Status != status || got.Warning != warning {
		s.Errorf("got %#v, not %d with warning %d", got, status, warning)
	}
}

func encoded(t testing.TB, m mcdata.Message) []byte {
	data, err := m.AppendBinary(nil)
	must(t, err)
	return data
}

func TestOurOwnPartsStayAwayFromOtherClients(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	s, a, e := w.stranger(ben), w.join(ada, plain), w.join(engine, plain)
	it := item(t, ada, crew, 1, false)
	must(t, e.forward(it))
	must(t, a.Send(t.Context(), a.compose(crew, "hello"), onnet.Options{Item: &it}))
	it = item(t, ada, crew, 2, false)
	must(t, a.Send(t.Context(), a.compose(crew, "again"), onnet.Options{Item: &it}))
	for _, want := range []string{"hello", "again"} {
		if text := (<-s.requests).String(); !strings.Contains(text, want) || strings.Contains(strings.ToLower(text), "mcagent") {
			t.Errorf("got %q", text)
		}
	}
}

func TestNobodySendsAsAnotherUser(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	a := w.join(ada, plain)
	s, m := w.stranger(ben), a.compose(crew, "forged")
	body := func(calling, inside mcdata.ID, full ...[]byte) onwire.Body {
		return onwire.Body{Info: &onwire.Info{Type: onwire.GroupSDS, RequestURI: crew, CallingUser: calling}, Full: full,
			Signalling: [][]byte{encoded(t, &mcdata.SDSSignalling{ID: m.ID, Sender: inside})}, Payload: encoded(t, &mcdata.DataPayload{Payloads: m.Payloads})}
	}
	s.expect(404, onwire.NoBinding, ada, sip.MESSAGE, body("", ""))
	s.expect(403, 0, ben, sip.MESSAGE, body(ada, ""))
	s.expect(403, 0, ben, sip.MESSAGE, body("", ada))
	s.expect(403, 0, ben, sip.MESSAGE, body("", "", encoded(t, (*mcdata.SDSSignalling)(m))))
	s.expect(403, onwire.BodyMissing, ben, sip.MESSAGE, onwire.Body{Payload: []byte{3}})
	s.expect(202, 0, ben, sip.MESSAGE, body("", ""))
	if got := a.hears("forged"); got.Sender != ben {
		t.Errorf("it is from %s", got.Sender)
	}
}

func TestMalformedRequestsGetTheRight4xx(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b := w.join(ada, plain), w.join(ben, plain)
	const head = "MESSAGE sip:pf@fire.example SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK1\r\nFrom: <" + ada + ">;tag=1\r\nTo: <sip:pf@fire.example>\r\nCall-ID: 1\r\n"
	const root = `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0">`
	with := func(contentType, body string) string {
		return fmt.Sprintf("%sCSeq: 1 MESSAGE\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", head, contentType, len(body), body)
	}
	token := strings.ReplaceAll(with(onwire.TypeInfo+"\r\nEvent: poc-settings", string((&onwire.Info{Token: tokenOf(ada)}).Marshal())), "MESSAGE", "PUBLISH")
	for name, test := range map[string]struct {
		request string
		status  int
	}{
		"no CSeq":             {head + "Content-Length: 0\r\n\r\n", 400},
		"bad CSeq":            {head + "CSeq: x\r\nContent-Length: 0\r\n\r\n", 400},
		"no length":           {head + "CSeq: 1 MESSAGE\r\n\r\n", 400},
		"huge length":         {head + "CSeq: 1 MESSAGE\r\nContent-Length: 4000000000\r\n\r\n", 413},
		"unknown method":      {strings.ReplaceAll(with("text/plain", ""), "MESSAGE", "REFER"), 405},
		"unknown type":        {with("text/plain", "hello"), 415},
		"no boundary":         {with("multipart/mixed", "--\r\n"), 400},
		"cut multipart":       {with("multipart/mixed;boundary=b", "--b\r\nContent-Type: text/plain\r\n\r\nx"), 400},
		"entity":              {with(onwire.TypeInfo, `<!DOCTYPE a [<!ENTITY e "x">]>`+root+`&e;</mcdatainfo>`), 400},
		"deep XML":            {with(onwire.TypeInfo, root+strings.Repeat("<a>", 20)+strings.Repeat("</a>", 20)+`</mcdatainfo>`), 400},
		"large XML":           {with(onwire.TypeInfo, root+strings.Repeat(" ", 70_000)+`</mcdatainfo>`), 413},
		"not registered":      {with(onwire.TypeInfo, root+`</mcdatainfo>`), 404},
		"token but no digest": {token, 403},
	} {
		conn, err := net.Dial("tcp", w.addr(onnet.TCP))
		must(t, err)
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		_, err = conn.Write([]byte(test.request))
		must(t, err)
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.HasPrefix(line, fmt.Sprint("SIP/2.0 ", test.status)) {
			t.Errorf("%s: got %q, %v", name, line, err)
		}
		conn.Close()
	}
	a.say(ben, "unharmed")
	b.hears("unharmed")
}

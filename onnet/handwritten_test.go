package onnet_test

import (
	"bufio"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/textproto"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// This file is a standard client written out as text. It shares only the binary codec with ours.

const (
	signallingType = "application/vnd.3gpp.mcdata-signalling"
	payloadType    = "application/vnd.3gpp.mcdata-payload"
	fileType       = "application/vnd.3gpp.mcdata-file"
	mixed          = "multipart/mixed;boundary=part"
	ownPath        = "msrp://127.0.0.1:9/own;tcp"
)

// A packet is a message of SIP or MSRP.
type packet struct {
	start  string
	header textproto.MIMEHeader
	body   string
}

func (p packet) find(t testing.TB, pattern string) string {
	t.Helper()
	found := regexp.MustCompile(pattern).FindStringSubmatch(p.body)
	if found == nil {
		t.Fatalf("no %s in %q", pattern, p.body)
	}
	return found[len(found)-1]
}

// binary returns the parts, which must all be binary ones of the standard.
func (p packet) binary(t testing.TB) (messages []mcdata.Message) {
	t.Helper()
	decode := func(contentType string, data []byte) {
		m, err := mcdata.DecodeOnNetwork(data)
		if err != nil || contentType != signallingType && contentType != payloadType {
			t.Fatalf("a part of type %s: %v", contentType, err)
		}
		messages = append(messages, m)
	}
	contentType, parameters, _ := mime.ParseMediaType(p.header.Get("Content-Type"))
	if contentType != "multipart/mixed" {
		decode(contentType, []byte(p.body))
		return messages
	}
	for parts := multipart.NewReader(strings.NewReader(p.body), parameters["boundary"]); ; {
		part, err := parts.NextPart()
		if errors.Is(err, io.EOF) {
			return messages
		}
		must(t, err)
		data, err := io.ReadAll(part)
		must(t, err)
		decode(part.Header.Get("Content-Type"), data)
	}
}

// sds checks that it is a message with a text, and returns its signalling part.
func (p packet) sds(t testing.TB, from mcdata.ID, text string) *mcdata.SDSSignalling {
	t.Helper()
	parts := p.binary(t)
	header, payload := parts[0].(*mcdata.SDSSignalling), parts[1].(*mcdata.DataPayload)
	if len(parts) != 2 || header.Sender != from || string(payload.Payloads[0].Data) != text {
		t.Fatalf("got %+v with %.40q", header, payload.Payloads[0].Data)
	}
	return header
}

type line struct {
	testing.TB
	conn net.Conn
	*textproto.Reader
}

func (w *world) line(address string) *line {
	conn, err := net.Dial("tcp", address)
	must(w, err)
	w.Cleanup(func() { conn.Close() })
	return &line{w.TB, conn, textproto.NewReader(bufio.NewReader(conn))}
}

func (l *line) write(format string, args ...any) {
	l.Helper()
	_, err := fmt.Fprintf(l.conn, format, args...)
	must(l, err)
}

func (l *line) startLine() string {
	l.Helper()
	must(l, l.conn.SetDeadline(time.Now().Add(patience)))
	start, err := l.ReadLine()
	must(l, err)
	return start
}

// An outsider is ben, on the SIP side.
type outsider struct {
	*line
	w     *world
	early []packet // requests that came before a response
}

func (w *world) outsider() *outsider { return w.outsiderOn(w.line(w.addr(onnet.TCP))) }

func (w *world) outsiderOn(l *line) *outsider {
	o := &outsider{line: l, w: w}
	o.ask(o.newLeg(), "PUBLISH", 200, "Event: poc-settings\r\n", infoPart(wrapped("mcdata-access-token", "mcdataString", tokenOf(ben))))
	o.ask(o.newLeg(), "PUBLISH", 200, "Event: presence\r\n", part("application/pidf+xml", `<presence xmlns="urn:ietf:params:xml:ns:pidf" `+
		`xmlns:p="urn:3gpp:ns:mcdataPresInfo:1.0"><tuple id="c"><status><p:affiliation group="`+crew+`"/></status></tuple></presence>`))
	return o
}

func part(contentType, content string) string {
	return "--part\r\nContent-Type: " + contentType + "\r\n\r\n" + content + "\r\n"
}

func joined(parts ...string) string { return strings.Join(parts, "") + "--part--\r\n" }

func wrapped(name, wrapper, value string) string {
	return fmt.Sprintf(`<%s type="Normal"><%s>%s</%[2]s></%[1]s>`, name, wrapper, value)
}

func infoPart(elements string) string {
	return part("application/vnd.3gpp.mcdata-info+xml", `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>`+elements+`</mcdata-Params></mcdatainfo>`)
}

func toGroup(requestType, group string) string {
	return infoPart("<request-type>" + requestType + "</request-type>" + wrapped("mcdata-request-uri", "mcdataURI", group))
}

func toAda(requestType string) string {
	return infoPart("<request-type>"+requestType+"</request-type>") +
		part("application/resource-lists+xml", `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+ada+`"/></list></resource-lists>`)
}

func sdsParts(t testing.TB, id uuid.UUID, text string) string {
	return part(signallingType, string(encoded(t, &mcdata.SDSSignalling{ID: id, Request: mcdata.RequestDelivery}))) +
		part(payloadType, string(encoded(t, &mcdata.DataPayload{Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte(text)}}})))
}

func sdp(attributes ...string) string {
	return "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=message 9 TCP/MSRP *\r\na=path:" + ownPath +
		"\r\na=accept-types:" + signallingType + " " + payloadType + " " + fileType + "\r\na=" + strings.Join(attributes, "\r\na=") + "\r\n"
}

// A leg is a dialog, and the MSRP connection of its call.
type leg struct {
	*line
	id, from, to string
	sequence     int
	path         string
	last         string // the body that it took last
}

func (o *outsider) newLeg() *leg {
	return &leg{id: rand.Text(), from: "<" + ben + ">;tag=own", to: "<sip:mcdata-pf@fire.example>"}
}

func (o *outsider) read() packet {
	o.Helper()
	p := packet{start: o.startLine()}
	var err error
	p.header, err = o.ReadMIMEHeader()
	must(o, err)
	length, _ := strconv.Atoi(p.header.Get("Content-Length"))
	body := make([]byte, length)
	_, err = io.ReadFull(o.R, body)
	must(o, err)
	if p.body = string(body); strings.Contains(p.body, "vnd.mcagent") {
		o.Errorf("our own part is in %q", p.body)
	}
	return p
}

func (o *outsider) request(l *leg, method, headers, body string) {
	o.write("%s sip:mcdata-pf@fire.example SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1:9;branch=z9hG4bK%s\r\nMax-Forwards: 70\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\n"+
		"CSeq: %d %[1]s\r\nContact: <sip:own@127.0.0.1:9;transport=tcp>\r\n%[7]sContent-Length: %d\r\n\r\n%s", method, rand.Text(), l.from, l.to, l.id, l.sequence, headers, len(body), body)
}

func (o *outsider) ask(l *leg, method string, status int, headers string, parts ...string) packet {
	o.Helper()
	body := ""
	if l.sequence++; parts != nil {
		headers, body = headers+"Content-Type: "+mixed+"\r\n", joined(parts...)
	}
	o.request(l, method, headers, body)
	p := o.read()
	for ; !strings.HasPrefix(p.start, "SIP/2.0 "); p = o.read() {
		o.early = append(o.early, p)
	}
	if !strings.HasPrefix(p.start, fmt.Sprint("SIP/2.0 ", status)) {
		o.Fatalf("%s got %s, %s", method, p.start, p.header.Get("Warning"))
	}
	if method == "INVITE" {
		l.to = p.header.Get("To")
		o.request(l, "ACK", "", "")
	}
	return p
}

func (o *outsider) expect(method string) (p packet) {
	o.Helper()
	if len(o.early) > 0 {
		p, o.early = o.early[0], o.early[1:]
	} else {
		p = o.read()
	}
	if !strings.HasPrefix(p.start, method+" ") {
		o.Fatalf("got %s, not %s", p.start, method)
	}
	return p
}

func (o *outsider) answer(r packet, headers, body string) {
	to := r.header.Get("To")
	if !strings.Contains(to, ";tag=") {
		to += ";tag=own"
	}
	o.write("SIP/2.0 200 OK\r\nVia: %s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %s\r\nContact: <sip:own@127.0.0.1:9;transport=tcp>\r\n%sContent-Length: %d\r\n\r\n%s",
		r.header.Get("Via"), r.header.Get("From"), to, r.header.Get("Call-ID"), r.header.Get("CSeq"), headers, len(body), body)
}

// calls places a call as TS 36.579-7 does.
func (o *outsider) calls(parts string, attributes ...string) *leg {
	o.Helper()
	l := o.newLeg()
	answer := o.ask(l, "INVITE", 200, "Supported: timer\r\nSession-Expires: 1800\r\n", part("application/sdp", sdp(append(attributes, "setup:actpass")...)), parts)
	answer.find(o, "a=setup:passive")
	return o.connect(l, answer)
}

func (o *outsider) picksUp(requestType string, direction string) (*leg, packet) {
	o.Helper()
	invite := o.expect("INVITE")
	invite.find(o, "<request-type>"+requestType+"<")
	if contact := invite.header.Get("Contact"); !strings.Contains(contact, ";+g.3gpp.mcdata.") || !strings.Contains(contact, ";+g.3gpp.icsi-ref=") {
		o.Errorf("the Contact %s does not name the service", contact)
	}
	o.answer(invite, "Content-Type: application/sdp\r\n", sdp(direction, "setup:active"))
	o.expect("ACK")
	return o.connect(&leg{id: invite.header.Get("Call-ID"), from: invite.header.Get("To") + ";tag=own", to: invite.header.Get("From")}, invite), invite
}

func (o *outsider) connect(l *leg, theirs packet) *leg {
	o.Helper()
	l.line, l.path = o.w.line(theirs.find(o, `a=path:msrp://([^/]+)`)), theirs.find(o, `a=path:(\S+)`)
	l.write("MSRP bind SEND\r\nTo-Path: %s\r\nFrom-Path: %s\r\nMessage-ID: bind\r\nFailure-Report: no\r\n-------bind$\r\n", l.path, ownPath)
	return l
}

func (l *leg) frame() packet {
	l.Helper()
	p := packet{start: l.startLine()}
	end, text := "-------"+strings.Fields(p.start)[1]+"$\r\n", ""
	for !strings.HasSuffix(text, end) {
		more, err := l.R.ReadString('\n')
		must(l, err)
		text += more
	}
	head, body, _ := strings.Cut(strings.TrimSuffix(text, "\r\n"+end), "\r\n\r\n")
	p.header, _ = textproto.NewReader(bufio.NewReader(strings.NewReader(head + "\r\n\r\n"))).ReadMIMEHeader()
	p.body = body
	return p
}

func (l *leg) chunk(id, span, contentType, content, flag string) string {
	return fmt.Sprintf("MSRP %s SEND\r\nTo-Path: %s\r\nFrom-Path: %s\r\nMessage-ID: %s\r\nByte-Range: %s\r\nContent-Type: %s\r\n\r\n%s\r\n-------%[1]s%[8]s\r\n",
		rand.Text(), l.path, ownPath, id, span, contentType, content, flag)
}

// send sends a message in chunks of 2,048 octets, and returns the last status.
func (l *leg) send(contentType, content string) (status string) {
	l.Helper()
	id, first := rand.Text(), 1
	for piece := range slices.Chunk([]byte(content), 2048) {
		last, flag := first+len(piece)-1, "+"
		if last == len(content) {
			flag = "$"
		}
		l.write("%s", l.chunk(id, fmt.Sprintf("%d-%d/%d", first, last, len(content)), contentType, string(piece), flag))
		first, status = last+1, strings.Fields(l.frame().start)[2]
	}
	return status
}

func (l *leg) sends(contentType, content string) {
	l.Helper()
	if status := l.send(contentType, content); status != "200" {
		l.Fatalf("the status is %s", status)
	}
}

func (l *leg) takes() packet {
	l.Helper()
	p := l.frame()
	l.write("MSRP %s 200 OK\r\nTo-Path: %s\r\nFrom-Path: %s\r\n-------%[1]s$\r\n", strings.Fields(p.start)[1], l.path, ownPath)
	if p.body == l.last { // a report comes twice if the server's disk kept its sender waiting
		return l.takes()
	}
	l.last = p.body
	return p
}

func Test7_4_2_3_StandardClientSendsAndGetsALargeSDS(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	o, a := w.outsider(), w.join(ada, plain)
	for target, kind := range map[string]string{ada: toAda("one-to-one-sds"), crew: toGroup("group-sds", crew)} {
		parts := sdsParts(t, uuid.New(), large)
		if p := o.ask(o.newLeg(), "MESSAGE", 403, "", kind, parts); !strings.Contains(p.header.Get("Warning"), `"203 `) {
			t.Errorf("got %v", p.header)
		}
		l := o.calls(kind, "sendonly")
		l.sends(mixed, joined(parts))
		o.ask(l, "BYE", 200, "")
		if m := a.hears(large); m.Sender != ben || string(m.Target()) != target {
			t.Errorf("it is from %s to %s", m.Sender, m.Target())
		}
		o.ask(l, "BYE", 481, "")
	}
	for target, kind := range map[mcdata.ID]string{ben: "one-to-one-sds", crew: "group-sds"} {
		it := item(t, ada, target, uint64(len(target)), false)
		must(t, a.Send(t.Context(), a.compose(target, large), onnet.Options{Item: &it}))
		l, invite := o.picksUp(kind, "recvonly")
		invite.find(t, "<mcdata-calling-user-id.*>"+ada+"<")
		l.takes().sds(t, ada, large)
		o.answer(o.expect("BYE"), "", "")
	}
}

func Test7_4_2_4_And_7_4_2_7_StandardClientInASession(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	o, a := w.outsider(), w.join(ada, plain)
	converse := func(l *leg, with mcdata.ID) {
		id := uuid.New()
		l.sends(mixed, joined(sdsParts(t, id, "from outside")))
		m := a.hears("from outside")
		if m.Sender != ben || (m.Group == crew) != (with == crew) {
			t.Errorf("got %+v", m)
		}
		must(t, a.report(m, onnet.Options{}))
		if n := l.takes().binary(t)[0].(*mcdata.SDSNotification); n.ID != id || n.Sender != ada {
			t.Errorf("got %+v", n)
		}
		a.say(with, "from inside")
		id = l.takes().sds(t, ada, "from inside").ID
		l.sends(signallingType, string(encoded(t, &mcdata.SDSNotification{Disposition: mcdata.Delivered, ID: id})))
		if n, _ := next[*mcdata.Notification](a); n.ID != id || n.Sender != ben {
			t.Errorf("got %+v", n)
		}
		// MSRP has no place for the indicator.
		m = a.compose(with, "mayday")
		m.Extension.Priority = mcdata.Emergency
		must(t, a.send(m))
		urgent := o.expect("MESSAGE")
		urgent.find(t, "<emergency-ind>true<")
		o.answer(urgent, "", "")
	}
	for with, kinds := range map[mcdata.ID][2]string{ben: {"one-to-one-sds-session", toAda("one-to-one-sds-session")},
		crew: {"group-sds-session", toGroup("group-sds-session", crew)}} {
		l := o.calls(kinds[1], "sendrecv")
		receive(t, a.sessions)
		o.ask(l, "INVITE", 200, "", part("application/sdp", sdp("sendrecv", "setup:actpass"))).find(t, regexp.QuoteMeta(l.path)) // RFC 4028's refresh
		converse(l, with)
		o.ask(l, "BYE", 200, "")
		a.seesEnd("its initiator has released it")

		opened := make(chan error, 1)
		go func() {
			_, err := a.OpenSession(t.Context(), onnet.SessionRequest{With: with, Group: with == crew})
			opened <- err
		}()
		l, _ = o.picksUp(kinds[0], "sendrecv")
		must(t, receive(t, opened))
		receive(t, a.sessions)
		converse(l, with)
		a.leaves(with)
		o.answer(o.expect("BYE"), "", "")
	}
}

func Test7_4_2_9_StandardClientsMessageHasItsSessionsPriority(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	// Its signalling has TLS, and its media has none.
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(w.ca.Certificate))
	secure := tls.Client(w.line(w.addr(onnet.TLS)).conn, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"})
	o, a := w.outsiderOn(&line{t, secure, textproto.NewReader(bufio.NewReader(secure))}), w.join(ada, plain)
	l := o.calls(toGroup("group-sds-session", crew), "sendrecv")
	o.ask(l, "INVITE", 200, "", part("application/sdp", sdp("sendrecv", "setup:actpass")), infoPart("<anyExt><emergency-ind>true</emergency-ind></anyExt>"))
	l.sends(mixed, joined(sdsParts(t, uuid.New(), "mayday")))
	if m := a.hears("mayday"); m.Extension.Priority != mcdata.Emergency {
		t.Errorf("its priority is %s", m.Extension.Priority)
	}
}

func Test7_17_6_StandardClientInAnAdhocStandaloneSDS(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore, func(c *setup.Config) { userIn(c, ada).Deny, userIn(c, ben).Deny = nil, nil })
	o, a := w.outsider(), w.join(ada, plain)
	nextSDS := func() *mcdata.SDS {
		for {
			if arrival := a.next(); arrival.Adhoc == nil {
				return arrival.Message.(*mcdata.SDS)
			}
		}
	}
	group := o.ask(o.newLeg(), "MESSAGE", 200, "", toAda("ad-hoc-group-determination")).find(t, `<mcdata-calling-group-id[^>]*><mcdataURI>([^<]+)`)
	o.ask(o.newLeg(), "MESSAGE", 202, "", toGroup("ad-hoc-group-sds", group), sdsParts(t, uuid.New(), "short"))
	l := o.calls(toGroup("ad-hoc-group-sds", group), "sendonly")
	l.sends(mixed, joined(sdsParts(t, uuid.New(), large)))
	o.ask(l, "BYE", 200, "")
	for _, text := range []string{"short", large} {
		if m := nextSDS(); string(m.Payloads[0].Data) != text || m.Sender != ben || string(m.Group) != group {
			t.Errorf("got %.40q from %s to %s", m.Payloads[0].Data, m.Sender, m.Group)
		}
	}

	g, err := a.FormAdhoc(t.Context(), onnet.AdhocGroup{Members: []mcdata.ID{ben}})
	must(t, err)
	for _, text := range []string{"short", large} {
		m := a.compose("", text)
		m.Group = g.ID
		must(t, a.Send(t.Context(), m, onnet.Options{Preconfigured: g.Preconfigured}))
	}
	message := o.expect("MESSAGE")
	o.answer(message, "", "")
	l, invite := o.picksUp("ad-hoc-group-sds", "recvonly")
	for _, p := range []packet{message, invite} {
		p.find(t, "<request-type>ad-hoc-group-sds<.*<mcdata-calling-group-id.*>"+string(g.ID)+"<.*<preconfigured-group-id.*>"+string(g.Preconfigured)+"<")
	}
	message.find(t, "short")
	l.takes().sds(t, ada, large)
}

func (o *outsider) offersFile(selector string) *leg {
	o.Helper()
	signalling := encoded(o, &mcdata.FDSignalling{About: mcdata.SDS{ID: uuid.New()}})
	return o.calls(toAda("one-to-one-fd")+part(signallingType, string(signalling)), "sendonly", `file-selector:name:"plan.pdf"`+selector)
}

func Test7_5_2_5_StandardClientSendsAndGetsAFile(t *testing.T) {
	t.Parallel()
	w, files := newWorld(t, behindCore, func(c *setup.Config) { c.Content.FileSize = 20_000 }), make(chan pushed, 1)
	o, a := w.outsider(), w.join(ada, plain, takesFiles(files, nil))
	for _, selector := range []string{"", fmt.Sprint(" size:", len(large))} {
		l := o.offersFile(selector)
		l.sends(fileType, large)
		if o.ask(l, "BYE", 200, ""); string(receive(t, files).content) != large {
			t.Error("the content differs")
		}
	}
	a.push(ben, []byte(large))
	l, invite := o.picksUp("one-to-one-fd", "recvonly")
	if invite.find(t, fmt.Sprint("a=file-selector:.*size:", len(large))); l.takes().body != large {
		t.Error("the content differs")
	}
	o.answer(o.expect("BYE"), "", "")

	l = o.offersFile("")
	l.write("%s", l.chunk("endless", "1-*/*", fileType, large+large, "+"))
	if status, p := l.frame().start, o.ask(l, "BYE", 200, ""); !strings.Contains(status, " 413") || !strings.Contains(p.header.Get("Warning"), `"220 `) {
		t.Errorf("got %s, and %v", status, p.header)
	}
	if status := o.offersFile(" size:1000").send(fileType, "not all of it"); status == "200" || len(w.files()) != 3 {
		t.Errorf("a short file has status %s, and the server keeps %d", status, len(w.files()))
	}
}

func TestPeerThatLiesAboutARangeIsCutOff(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	o, a, c := w.outsider(), w.join(ada, plain), w.join(cat, plain)
	a.opens(cat, c)
	for name, lie := range map[string]func(l *leg, contentType string) string{
		"longer":     func(l *leg, ct string) string { return l.chunk("lie1", "1-10/10", ct, large, "$") },
		"shorter":    func(l *leg, ct string) string { return l.chunk("lie1", "1-1000/1000", ct, "x", "$") },
		"impossible": func(l *leg, ct string) string { return l.chunk("lie1", "10-1/5", ct, "x", "$") },
		"grows": func(l *leg, ct string) string {
			return l.chunk("lie1", "1-1/2", ct, "x", "+") + l.chunk("lie1", "2-2/3", ct, "x", "+")
		},
		"gap": func(l *leg, ct string) string { return l.chunk("lie1", "10-*/*", ct, strings.Repeat(large, 5), "+") },
		"endless": func(l *leg, ct string) string {
			return l.chunk("lie1", "1-*/999999999999999", ct, strings.Repeat(large, 1200), "+")
		},
	} {
		for contentType, open := range map[string]func() *leg{
			mixed:    func() *leg { return o.calls(toAda("one-to-one-sds"), "sendonly") },
			fileType: func() *leg { return o.offersFile("") },
		} {
			l := open()
			must(t, l.conn.SetDeadline(time.Now().Add(patience)))
			_, _ = io.WriteString(l.conn, lie(l, contentType)) // it may be cut off before the end
			if _, err := io.Copy(io.Discard, l.R); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatalf("%s, as %s: the connection stays", name, contentType)
			}
			o.answer(o.expect("BYE"), "", "")
			c.say(ada, name)
			a.hears(name)
		}
	}
	if kept := w.files(); len(kept) > 0 || len(a.sessions) > 0 {
		t.Errorf("the server keeps %v, and another session has changed %d times", kept, len(a.sessions))
	}
}

func TestOneUserHasOnlySoManyCalls(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	o, a, c := w.outsider(), w.join(ada, plain), w.join(cat, plain)
	offer := []string{part("application/sdp", sdp("sendonly", "setup:actpass")), toAda("one-to-one-sds")}
	for range 16 {
		o.ask(o.newLeg(), "INVITE", 200, "", offer...)
	}
	o.ask(o.newLeg(), "INVITE", 486, "", offer...)
	c.say(ada, large)
	a.hears(large)
}

func TestInviteThatReusesACallID(t *testing.T) {
	t.Parallel()
	w := newWorld(t, behindCore)
	var invited tap
	o, a := w.outsider(), w.join(ada, plain, w.over(onnet.TCP), invited.option)
	first := o.calls(toAda("one-to-one-sds"), "sendonly")
	for _, kind := range []string{"one-to-one-sds", "one-to-one-sds-session"} {
		again := o.newLeg()
		again.id = first.id
		o.ask(again, "INVITE", 486, "", part("application/sdp", sdp("sendrecv", "setup:actpass")), toAda(kind))
	}
	first.sends(mixed, joined(sdsParts(t, uuid.New(), "unharmed")))
	if a.hears("unharmed"); strings.Contains(invited.heard(), "one-to-one-sds-session") {
		t.Error("the refused call has rung")
	}
}

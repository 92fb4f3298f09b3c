package msrp

import (
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A pipes is a listener in memory, so that tests of patience run in virtual time.
type pipes chan net.Conn

func (p pipes) Addr() net.Addr { return &net.TCPAddr{Port: defaultPort} }
func (p pipes) Close() error   { close(p); return nil }

func (p pipes) Accept() (net.Conn, error) {
	if socket, ok := <-p; ok {
		return socket, nil
	}
	return nil, net.ErrClosed
}

// A peer writes frames by hand.
type peer struct {
	t        *testing.T
	endpoint *Endpoint
	socket   net.Conn
	frames   *frameReader
	session  *Session
	inbox    inbox
}

const peerURI = "msrp://peer.example:9/p;tcp"

// dial connects to the endpoint, and says nothing yet.
func (p *peer) dial() {
	ours, theirs := net.Pipe()
	p.endpoint.cfg.Listener.(pipes) <- theirs
	p.socket, p.frames = ours, newFrameReader(ours)
}

// open starts a further session on the peer's connection.
func (p *peer) open() {
	offer := must(ParseSDP([]byte(crlf("v=0\no=- 1 1 IN IP4 peer.example\ns=-\nc=IN IP4 peer.example\nt=0 0\nm=message 9 TCP/MSRP *\na=path:" + peerURI))))
	p.session = must(p.endpoint.Answer(offer, Media{AcceptTypes: []string{"text/plain"}}, p.inbox.take))
	p.request("SEND", "Message-ID: bind\r\n", "", '$') // before Connect, as when it overtakes an answer
	check(p.t, p.session.Connect(p.t.Context(), offer))
	p.hears(statusOK)
}

func withPeer(t *testing.T, name string, test func(*testing.T, *peer)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			p := &peer{t: t, endpoint: client(t, Config{Listener: make(pipes)}), inbox: newInbox()}
			p.dial()
			p.open()
			test(t, p)
		})
	})
}

// write ignores failure, since being cut off is what some tests expect.
func (p *peer) write(text string) { _, _ = io.WriteString(p.socket, text) }

func (p *peer) start(id, method string) string {
	return fmt.Sprintf("MSRP %s %s\r\nTo-Path: %s\r\nFrom-Path: %s\r\n", id, method, p.session.local.path, peerURI)
}

func (p *peer) request(method, headers, body string, flag byte) {
	id := rand.Text()
	if body != "" {
		body = "\r\n" + body + "\r\n"
	}
	p.write(fmt.Sprintf("%s%s%s-------%s%c\r\n", p.start(id, method), headers, body, id, flag))
}

func (p *peer) chunk(message, span, body string, flag byte) {
	p.request("SEND", "Message-ID: "+message+"\r\nByte-Range: "+span+"\r\nContent-Type: text/plain\r\n", body, flag)
}

func (p *peer) read() *head {
	p.t.Helper()
	h, _, err := readFrame(p.frames)
	check(p.t, err)
	return h
}

func (p *peer) hears(statuses ...int) {
	p.t.Helper()
	for _, status := range statuses {
		equal(p.t, "the status", p.read().status, status)
	}
}

func (p *peer) acknowledge(h *head) {
	p.write(string(rewrite(&head{transaction: h.transaction, status: statusOK, to: h.from, from: h.to}, nil, flagEnd)))
}

func (p *peer) isCutOff(why error) {
	p.t.Helper()
	<-p.session.Done()
	is(p.t, p.session.Err(), why)
	for range len(p.inbox) {
		is(p.t, (<-p.inbox).err, why)
	}
}

func TestPeerThatLiesIsCutOff(t *testing.T) {
	for name, lie := range map[string]func(*peer){
		"longer than its range":  func(p *peer) { p.chunk("m", "1-2/9", "abc", '+') },
		"longer than its total":  func(p *peer) { p.chunk("m", "1-*/2", "abc", '$') },
		"shorter than its total": func(p *peer) { p.chunk("m", "1-*/9", "abc", '$') },
		"shorter than its range": func(p *peer) { p.chunk("m", "1-9/*", "abc", '$') },
		"total changes":          func(p *peer) { p.chunk("m", "1-3/9", "abc", '+'); p.chunk("m", "4-6/6", "def", '$') },
		"ends before its middle": func(p *peer) { p.chunk("m", "1-3/*", "abc", '+'); p.chunk("m", "1-1/*", "a", '$') },
		"backwards":              func(p *peer) { p.chunk("m", "5-2/9", "abc", '+') },
		"from zero":              func(p *peer) { p.chunk("m", "0-2/3", "abc", '$') },
		"overflow":               func(p *peer) { p.chunk("m", "9223372036854775807-*/*", "abc", '+') },
		"far ahead":              func(p *peer) { p.chunk("m", "1000000-*/*", strings.Repeat("x", maxEarlyOctets+1), '+') },
		"endless header":         func(p *peer) { p.write(p.start("abcd", "SEND") + strings.Repeat("X: y\r\n", maxHead)) },
		"not MSRP":               func(p *peer) { p.write("GET / HTTP/1.1\r\n") },
	} {
		withPeer(t, name, func(_ *testing.T, p *peer) {
			lie(p)
			p.isCutOff(ErrProtocol)
		})
	}
}

func TestPeerThatStallsIsCutOff(t *testing.T) {
	for name, stall := range map[string]func(*peer){
		"in a header": func(p *peer) { p.write("MSRP ab") },
		"in a body": func(p *peer) {
			p.write(p.start("abcd", "SEND") + "Message-ID: m\r\nContent-Type: text/plain\r\n\r\nabc")
		},
		"between chunks": func(p *peer) { p.chunk("m", "1-3/9", "abc", '+'); p.hears(statusOK) },
		"with a gap":     func(p *peer) { p.chunk("m", "4-6/6", "def", '$'); p.hears(statusOK) },
		"not reading":    func(p *peer) { is(p.t, p.session.Send(p.t.Context(), text("x")), ErrStalled) },
		"not answering": func(p *peer) {
			go func() { _, _ = io.Copy(io.Discard, p.socket) }()
			is(p.t, p.session.Send(p.t.Context(), Message{"text/plain", unknown, endless{}, false}), ErrStalled)
		},
	} {
		withPeer(t, name, func(_ *testing.T, p *peer) {
			stall(p)
			p.isCutOff(ErrStalled)
		})
	}
	withPeer(t, "before it names a session", func(t *testing.T, p *peer) {
		p.dial()
		_, err := p.frames.head()
		is(t, err, io.EOF)
	})
	withPeer(t, "but not one that is idle", func(t *testing.T, p *peer) {
		time.Sleep(time.Hour)
		p.chunk("m", "1-1/1", "a", '$')
		p.hears(statusOK)
	})
}

func TestRFC4975_7_3_Receiving(t *testing.T) {
	withPeer(t, "out of order, overlapping and interrupted", func(t *testing.T, p *peer) {
		p.chunk("m", "7-9/9", "ghi", '$')
		p.chunk("m", "1-6/9", "abcd", '+')
		p.chunk("m", "3-*/9", "cdef", '+')
		p.inbox.next(t, "abcdefghi")
	})
	withPeer(t, "responses as asked", func(t *testing.T, p *peer) {
		p.request("SEND", "Message-ID: a\r\nFailure-Report: no\r\nContent-Type: image/png\r\n", "x", '$')
		p.request("SEND", "Message-ID: b\r\nFailure-Report: partial\r\nContent-Type: text/plain\r\n", "x", '$')
		p.request("SEND", "Message-ID: c\r\nFailure-Report: partial\r\nContent-Type: image/png\r\n", "x", '$')
		p.request("REPORT", "Message-ID: z\r\nStatus: 000 200 OK\r\n", "", '$')
		p.request("NICKNAME", "", "", '$')
		p.request("SEND", "", "", '$')
		p.hears(statusWrongType, statusUnknownMethod, statusBadRequest)
	})
	withPeer(t, "too many messages at once", func(t *testing.T, p *peer) {
		for i := range maxReceiving {
			p.chunk(fmt.Sprint(i), "1-1/2", "a", '+')
			p.hears(statusOK)
		}
		p.chunk("more", "1-1/2", "a", '+')
		p.hears(statusStop)
	})
	withPeer(t, "sessions share a connection, and keep to it", func(t *testing.T, p *peer) {
		first := p.session
		p.open()
		second := p.session
		first.Close()
		p.session = first
		p.chunk("m", "1-1/1", "a", '$')
		p.session = second
		p.chunk("m", "1-1/1", "a", '$')
		p.hears(statusNoSession, statusOK)
		p.dial()
		p.chunk("n", "1-1/1", "a", '$')
		p.hears(statusBoundElsewhere)
	})
}

func TestRFC4975_7_3_2_ReportsDecideAConfirmedMessage(t *testing.T) {
	for name, last := range map[string]int{"success in parts": statusOK, "failure further on": 408} {
		withPeer(t, name, func(t *testing.T, p *peer) {
			sent := make(chan error, 1)
			go func() { sent <- p.session.Send(t.Context(), Message{"text/plain", 6, endless{}, true}) }()
			h := p.read()
			p.acknowledge(h)
			p.request("REPORT", "Message-ID: "+h.message+"\r\nByte-Range: 4-6/6\r\nStatus: 000 200 OK\r\n", "", '$')
			synctest.Wait()
			equal(t, "results so far", len(sent), 0)
			p.request("REPORT", fmt.Sprintf("Message-ID: %s\r\nByte-Range: 1-3/6\r\nStatus: 000 %d\r\n", h.message, last), "", '$')
			if last == statusOK {
				check(t, <-sent)
			} else {
				refusedWith(t, <-sent, last)
			}
		})
	}
}

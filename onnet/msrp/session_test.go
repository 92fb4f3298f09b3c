package msrp

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func refusedWith(t testing.TB, err error, status int) {
	t.Helper()
	if r, ok := errors.AsType[*Refusal](err); !ok || r.Status != status {
		t.Errorf("got %v, want status %d", err, status)
	}
}

func selfSigned() *tls.Config {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, public, private))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
}

func client(t testing.TB, cfg Config) *Endpoint {
	cfg.Host = "127.0.0.1"
	e := must(NewEndpoint(cfg))
	t.Cleanup(func() { check(t, e.Close()) })
	return e
}

func server(t testing.TB, cfg Config) *Endpoint {
	cfg.Listener = must(net.Listen("tcp", "127.0.0.1:0"))
	return client(t, cfg)
}

// An inbox gets each message when it ends.
type inbox chan *letter

type letter struct {
	bytes.Buffer
	inbox inbox
	err   error
}

func newInbox() inbox { return make(inbox, 64) }

func (in inbox) take(string, int64) (Sink, error) { return &letter{inbox: in}, nil }

func (l *letter) End(err error) error {
	l.err = err
	l.inbox <- l
	return nil
}

func (in inbox) next(t testing.TB, want string) {
	t.Helper()
	if l := <-in; l.err != nil || l.String() != want {
		t.Errorf("got %.30q (%d octets, %v), want %.30q (%d)", l.String(), l.Len(), l.err, want, len(want))
	}
}

func text(content string) Message {
	return Message{ContentType: "text/plain", Size: int64(len(content)), Body: strings.NewReader(content)}
}

func noise(size int) string {
	b := make([]byte, size)
	rand.Read(b)
	return string(b)
}

// link connects two sessions, given what each has seen of the other's SDP.
func link(t testing.TB, a, b *Session, seenOfA, seenOfB []byte) error {
	answered := make(chan error)
	go func() { answered <- b.Connect(t.Context(), must(ParseSDP(seenOfA))) }()
	err := a.Connect(t.Context(), must(ParseSDP(seenOfB)))
	if err != nil {
		b.Close()
	}
	return errors.Join(err, <-answered)
}

func negotiate(offerer, answerer *Endpoint, terms Media, ofA, ofB Handler) (a, b *Session) {
	a = must(offerer.Offer(Media{}, ofA))
	return a, must(answerer.Answer(must(ParseSDP(a.SDP())), terms, ofB))
}

func connect(t testing.TB, offerer, answerer *Endpoint, terms Media, ofA, ofB Handler) (a, b *Session) {
	a, b = negotiate(offerer, answerer, terms, ofA, ofB)
	check(t, link(t, a, b, a.SDP(), b.SDP()))
	return a, b
}

func TestRFC6135_EitherEndConnects(t *testing.T) {
	type maker func(testing.TB, Config) *Endpoint
	for name, ends := range map[string][2]maker{"offerer": {client, server}, "answerer": {server, client}, "both could": {server, server}} {
		for _, secure := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " TLS=", secure), func(t *testing.T) {
				var ours, theirs Config
				if secure {
					ours.TLS, theirs.TLS = selfSigned(), selfSigned()
				}
				atA, atB := newInbox(), newInbox()
				a, b := connect(t, ends[0](t, ours), ends[1](t, theirs), Media{}, atA.take, atB.take)
				for _, size := range []int{0, 1, maxWhole + 1, chunkSize, chunkSize + 1} {
					content := noise(size)
					check(t, a.Send(t.Context(), text(content)))
					atB.next(t, content)
					check(t, b.Send(t.Context(), Message{"text/plain", unknown, iotest.DataErrReader(strings.NewReader(content)), true}))
					atA.next(t, content)
				}
				a.Close()
				<-b.Done()
				is(t, b.Err(), ErrClosed)
			})
		}
	}
}

func TestRFC4975_14_4_CertificateMustMatchTheSDP(t *testing.T) {
	other := func(description []byte) []byte {
		return regexp.MustCompile(`sha-256 \S+`).ReplaceAll(description, []byte("sha-256 "+colonHex(make([]byte, 32))))
	}
	c, s := client(t, Config{TLS: selfSigned()}), server(t, Config{TLS: selfSigned()})
	a, b := negotiate(c, s, Media{}, nil, nil)
	refusedWith(t, link(t, a, b, other(a.SDP()), b.SDP()), statusForbidden)
	a, b = negotiate(c, s, Media{}, nil, nil)
	if link(t, a, b, a.SDP(), other(b.SDP())) == nil {
		t.Error("another server's certificate is taken")
	}
	a, b = negotiate(c, s, Media{}, nil, nil)
	unpinned := bytes.ReplaceAll(b.SDP(), []byte("a=fingerprint"), []byte("a=x"))
	if _, ok := errors.AsType[*tls.CertificateVerificationError](link(t, a, b, a.SDP(), unpinned)); !ok {
		t.Error("a certificate that nothing vouches for is taken")
	}
	if _, err := s.Answer(must(ParseSDP(must(client(t, Config{}).Offer(Media{}, nil)).SDP())), Media{}, nil); err == nil {
		t.Error("an offer without TLS is taken")
	}
}

func TestRFC6714_ConnectionGoesToTheMediaAddress(t *testing.T) {
	for attribute, want := range map[string]string{"a=msrp-cema": "127.0.0.2", "a=x": "127.0.0.1"} {
		var dialled string
		c := client(t, Config{Dial: func(_ context.Context, _, address string) (net.Conn, error) {
			dialled, _, _ = net.SplitHostPort(address)
			return nil, io.EOF
		}})
		a, b := negotiate(c, server(t, Config{}), Media{}, nil, nil)
		anchored := strings.NewReplacer("c=IN IP4 127.0.0.1", "c=IN IP4 127.0.0.2", "a=msrp-cema", attribute).Replace(string(b.SDP()))
		is(t, a.Connect(t.Context(), must(ParseSDP([]byte(anchored)))), io.EOF)
		equal(t, "the address", dialled, want)
	}
}

func TestSessionsShareAListenerAndSendBothWaysAtOnce(t *testing.T) {
	c, s := client(t, Config{}), server(t, Config{})
	var senders sync.WaitGroup
	for range 4 {
		in, content := newInbox(), noise(2<<20)
		a, b := connect(t, c, s, Media{}, in.take, in.take)
		for _, from := range []*Session{a, a, b, b} {
			senders.Go(func() {
				if err := from.Send(t.Context(), text(content)); err != nil {
					t.Error(err)
					return
				}
				in.next(t, content)
			})
		}
	}
	senders.Wait()
}

// endless is a body without an end.
type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

// A drain keeps nothing.
type drain struct{ ended chan error }

func (drain) Write(p []byte) (int, error) { return len(p), nil }
func (d drain) End(err error) error       { d.ended <- err; return nil }

func TestRFC4975_5_1_ShortMessageOvertakesAFile(t *testing.T) {
	in, begun, file := newInbox(), make(chan struct{}), drain{make(chan error, 1)}
	a, _ := connect(t, client(t, Config{}), server(t, Config{}), Media{}, nil, func(contentType string, size int64) (Sink, error) {
		if size == unknown {
			close(begun)
			return file, nil
		}
		return in.take(contentType, size)
	})
	ctx, cancel := context.WithCancel(t.Context())
	sent := make(chan error)
	go func() { sent <- a.Send(ctx, Message{ContentType: "video/mp4", Size: unknown, Body: endless{}}) }()
	<-begun
	check(t, a.Send(t.Context(), text("mayday")))
	in.next(t, "mayday")
	cancel()
	is(t, <-sent, context.Canceled)
	is(t, <-file.ended, ErrAborted)
	check(t, a.Send(t.Context(), text("still here")))
}

func TestRFC4975_7_1_1_LongChunkIsInterrupted(t *testing.T) {
	ours, theirs := net.Pipe()
	defer theirs.Close()
	c := client(t, Config{Dial: func(context.Context, string, string) (net.Conn, error) { return ours, nil }})
	a, b := negotiate(c, server(t, Config{}), Media{}, nil, nil)
	p := &peer{t: t, socket: theirs, frames: newFrameReader(theirs)}
	var senders sync.WaitGroup
	defer senders.Wait()
	senders.Go(func() {
		if err := errors.Join(a.Connect(t.Context(), must(ParseSDP(b.SDP()))), a.Send(t.Context(), text(noise(4*sliceSize)))); err != nil {
			t.Error(err)
		}
	})
	p.acknowledge(p.read())
	first := must(p.frames.head())
	a.conn.waiting.Add(1) // as another sender would, at a moment that a test cannot otherwise choose
	size := 0
	check(t, p.frames.body(func(data []byte) error { size += len(data); return nil }))
	a.conn.waiting.Add(-1)
	equal(t, "the first chunk", fmt.Sprintf("%v %d %c", first.span, size, p.frames.flag), fmt.Sprintf("1-*/%d %d +", 4*sliceSize, sliceSize))
	rest := p.read()
	equal(t, "where it resumes", rest.span.first, sliceSize+1)
	p.acknowledge(first)
	p.acknowledge(rest)
}

func TestRefusalsCostOnlyTheirMessage(t *testing.T) {
	in := newInbox()
	a, b := connect(t, client(t, Config{}), server(t, Config{}), Media{Direction: ReceiveOnly, AcceptTypes: []string{"text/*"}, MaxSize: 1 << 20}, nil,
		func(contentType string, size int64) (Sink, error) {
			if contentType == "text/html" {
				return nil, &Refusal{Status: statusForbidden}
			}
			return in.take(contentType, size)
		})
	refusedWith(t, b.Send(t.Context(), text("x")), statusForbidden)
	refusedWith(t, a.Send(t.Context(), Message{"image/png", 1, endless{}, false}), statusWrongType)
	refusedWith(t, a.Send(t.Context(), Message{"text/html", 1 << 20, endless{}, true}), statusForbidden)
	refusedWith(t, a.Send(t.Context(), Message{"text/plain", unknown, endless{}, false}), statusStop)
	refusedWith(t, (<-in).err, statusStop)
	if a.Send(t.Context(), Message{"text/plain", 1 << 20, strings.NewReader(noise(chunkSize + 9)), false}) == nil {
		t.Error("a body that is too short is sent")
	}
	is(t, (<-in).err, ErrAborted)
	if a.Send(t.Context(), Message{"text/plain\r\nX: y", 1, endless{}, false}) == nil {
		t.Error("a content type can add a header")
	}
	check(t, a.Send(t.Context(), text("fine")))
	in.next(t, "fine")
}

// A closer ends its session as soon as it has a message, as standalone SDS may.
type closer struct {
	drain
	session **Session
}

func (c closer) End(error) error { (*c.session).Close(); return nil }

func TestLastMessageIsAnsweredThoughTheSessionCloses(t *testing.T) {
	var a, b *Session
	a, b = negotiate(client(t, Config{}), server(t, Config{}), Media{}, nil, func(string, int64) (Sink, error) { return closer{session: &b}, nil })
	check(t, link(t, a, b, a.SDP(), b.SDP()))
	check(t, a.Send(t.Context(), Message{"text/plain", 1, endless{}, true}))
}

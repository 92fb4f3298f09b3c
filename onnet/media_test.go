package onnet_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// A tap keeps what passes on each of a client's connections. The first is for SIP.
type tap struct {
	mu    sync.Mutex
	conns []*tappedConn
}

type direction int

const (
	up direction = iota
	down
)

type tappedConn struct {
	net.Conn
	tap    *tap
	passed [2][]byte
}

func (c *tappedConn) note(d direction, b []byte) {
	c.tap.mu.Lock()
	defer c.tap.mu.Unlock()
	c.passed[d] = append(c.passed[d], b...)
}

func (c *tappedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.note(down, b[:n])
	return n, err
}

func (c *tappedConn) Write(b []byte) (int, error) {
	c.note(up, b)
	return c.Conn.Write(b)
}

func (t *tap) option(c *onnet.Config) {
	c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		t.conns = append(t.conns, &tappedConn{Conn: conn, tap: t})
		return t.conns[len(t.conns)-1], nil
	}
}

// take returns what has passed since it was last called: on the first connection, and on all others.
func (t *tap) take(d direction) (signalling, media string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, c := range t.conns {
		if i == 0 {
			signalling = string(c.passed[d])
		} else {
			media += string(c.passed[d])
		}
		c.passed[d] = nil
	}
	return signalling, media
}

// heard returns all that has come since the last take.
func (t *tap) heard() string {
	signalling, media := t.take(down)
	return signalling + media
}

// large is over the default limit of the signalling plane, and outweighs all the SIP that goes with it.
var large = strings.Repeat("all units, ", 1400)

// inMedia checks that large has passed once, and not by SIP.
func (t *tap) inMedia(test testing.TB, d direction, transport onnet.Transport) {
	test.Helper()
	signalling, media := t.take(d)
	if len(signalling) >= len(large) || len(media) < len(large) || transport != onnet.TLS && !strings.HasPrefix(media, "MSRP ") {
		test.Errorf("direction %d: %d octets by SIP, and %d by others: %.20q", d, len(signalling), len(media), media)
	}
}

func Test7_4_2_3_And_7_4_2_6_LargeSDSTakesTheMediaPlane(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, protected bool, mode option) {
		w := newWorld(t)
		for _, transport := range []onnet.Transport{onnet.TLS, onnet.TCP, onnet.UDP} {
			for _, limit := range []int{0, 4000} {
				var from, to tap
				a := w.join(ada, mode, w.over(transport), from.option, func(c *onnet.Config) { c.SignallingSize = limit })
				b := w.join(ben, mode, w.over(transport), to.option)
				for i, target := range []mcdata.ID{ben, crew} {
					a.say(target, "short")
					b.hears("short")
					if _, media := from.take(up); media != "" {
						t.Errorf("a short message has a call: %.40q", media)
					}
					to.take(down)
					a.say(target, large)
					m, arrival := next[*mcdata.SDS](b)
					if text, _ := m.Payloads[0].Text(); text != large || m.Sender != ada || m.Target() != target || arrival.Protected != protected {
						t.Errorf("%s: got %d octets from %s to %s", transport, len(text), m.Sender, m.Target())
					}
					to.inMedia(t, down, transport)
					if limit > 0 || i > 0 { // one refusal is enough to learn the limit
						from.inMedia(t, up, transport)
					} else if _, media := from.take(up); len(media) < len(large) {
						t.Errorf("%s: %d octets of media", transport, len(media))
					} else if answers, _ := from.take(down); transport != onnet.TLS && !strings.Contains(answers, `"203 `) {
						t.Errorf("%s: no warning 203", transport)
					}
					must(t, b.report(m, onnet.Options{}))
					next[*mcdata.Notification](a)
					a.say(ben, "and that is all") // the lane goes on only once the call has ended
					b.hears("and that is all")
					from.take(up)
				}
				a.stop()
				b.stop()
			}
		}
	})
}

func byMedia(c *onnet.Config) { c.SignallingSize = 1 }

func Test7_4_2_6_RefusalKeepsItsWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { crewIn(c).MessageSize, c.Delivery.MessageSize = 100, 200 })
	a, d := w.join(ada, plain, byMedia), w.join(dan, plain, byMedia)
	refused(t, d.send(d.compose(crew, "no member")), 403, 116, onnet.Stop)
	refused(t, a.send(a.compose("sip:nobody@fire.example", "no user")), 403, 204, onnet.Stop)
	// These are known only once the message has come.
	refused(t, a.send(a.compose(crew, large[:101])), 403, 217, onnet.Stop)
	refused(t, a.send(a.compose(ben, large[:201])), 403, 218, onnet.Stop)
	refused(t, a.send(a.compose(crew, "nobody is affiliated")), 480, 198, onnet.Retry)
}

func Test7_4_2_3_LargeSDSWaitsForItsRecipient(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.join(ada, plain).say(ben, large)
	w.stop()
	w.start()
	var to tap
	b := w.device(ben, plain, w.over(onnet.TCP), to.option)
	b.refusals.Store(2)
	b.cover(true)
	if _, arrival := next[*mcdata.SDS](b); arrival.Age <= 0 {
		t.Errorf("its age is %v", arrival.Age)
	}
	if signalling, media := to.take(down); strings.Contains(signalling, large) || strings.Count(media, large) != 3 {
		t.Errorf("it came %d times by SIP and %d by MSRP", strings.Count(signalling, large), strings.Count(media, large))
	}
}

// The server's SDP has the first name in its certificate, and the port that it listens on. A client may know neither.
func TestMediaGoesTheWayOfTheSignalling(t *testing.T) {
	t.Parallel()
	const forwarded = "127.0.0.1:1"
	w := newWorld(t)
	w.stop()
	var err error
	w.config.TLS, err = w.ca.Issue("post.fire.example", "127.0.0.1")
	must(t, err)
	w.start()
	elsewhere := func(c *onnet.Config) {
		c.Server, c.Dial = forwarded, func(ctx context.Context, network, address string) (net.Conn, error) {
			routes := map[string]string{forwarded: w.addr(onnet.TLS), w.server.Addr.String(): w.server.Addr.String()}
			if routes[address] == "" {
				return nil, errors.New("no route to " + address)
			}
			return new(net.Dialer).DialContext(ctx, network, routes[address])
		}
	}
	a, b := w.join(ada, plain, elsewhere), w.join(ben, plain, elsewhere)
	a.say(ben, large)
	b.hears(large)
	url := a.push(ben, []byte(large))
	b.downloads(url, []byte(large))
	must(t, a.Remove(t.Context(), url))
}

func TestLargeSDSReachesARecipientWithNoMediaPlane(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	b := w.join(ben, plain, w.over(onnet.UDP), func(c *onnet.Config) {
		c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if network != "udp" {
				return nil, errors.New("the firewall drops it")
			}
			return new(net.Dialer).DialContext(ctx, network, address)
		}
	})
	w.join(ada, plain).say(ben, large)
	b.hears(large)
}

func randomBytes(size int) []byte {
	content := make([]byte, size)
	rand.Read(content)
	return content
}

func (d *device) sendFile(to mcdata.ID, content io.Reader, size int) (string, error) {
	f := &mcdata.FDSignalling{About: *d.compose(to, ""), WantReport: true}
	f.About.Payloads = nil
	return d.SendFile(d.t.Context(), f, content, int64(size), onnet.Options{})
}

func (d *device) push(to mcdata.ID, content []byte) string {
	d.t.Helper()
	url, err := d.sendFile(to, bytes.NewReader(content), len(content))
	must(d.t, err)
	return url
}

type pushed struct {
	onnet.Arrival
	content []byte
}

// takesFiles accepts each file, and reads it once pause, if there is one, has returned nil.
func takesFiles(files chan<- pushed, pause func(context.Context) error) option {
	return func(c *onnet.Config) {
		c.ReceiveFile = func(ctx context.Context, a onnet.Arrival, size int64, accept func() (io.Reader, error)) error {
			content, err := accept()
			if err == nil && pause != nil {
				err = pause(ctx)
			}
			if err != nil {
				return err
			}
			data, err := io.ReadAll(content)
			if err != nil || int64(len(data)) != size {
				return fmt.Errorf("%d of %d octets: %w", len(data), size, err)
			}
			files <- pushed{a, data}
			return nil
		}
	}
}

func answersFiles(err error) option {
	return func(c *onnet.Config) {
		c.ReceiveFile = func(context.Context, onnet.Arrival, int64, func() (io.Reader, error)) error { return err }
	}
}

// downloads checks that the next arrival announces the content.
func (d *device) downloads(url string, content []byte) {
	d.t.Helper()
	f, _ := next[*mcdata.FDSignalling](d)
	var got bytes.Buffer
	if _, err := d.Download(d.t.Context(), f.URL, &got, 0, int64(len(content))); err != nil || path.Base(f.URL) != path.Base(url) || !bytes.Equal(got.Bytes(), content) {
		d.t.Errorf("%s gives %d octets, and %s was sent: %v", f.URL, got.Len(), url, err)
	}
}

func Test7_5_2_5_And_7_5_2_7_FileOnTheMediaPlane(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, protected bool, mode option) {
		w, files := newWorld(t), make(chan pushed, 4)
		a, b := w.join(ada, mode), w.join(ben, mode, takesFiles(files, nil))
		a.say(ben, "a file follows") // and brings the key
		b.hears("a file follows")
		for to, size := range map[mcdata.ID]int{ben: 1, crew: 1<<20 + 1} {
			content := randomBytes(size)
			a.push(to, content)
			got := receive(t, files)
			f := got.Message.(*mcdata.FDSignalling)
			if !bytes.Equal(got.content, content) || f.URL != "" || f.About.Sender != ada || f.About.Target() != to || got.Protected != protected || f.Mandatory != (size == 1) {
				t.Errorf("got %d octets with %+v", len(got.content), f)
			}
			n := &mcdata.FDNotification{Status: mcdata.FileCompleted, About: mcdata.Notification{ID: f.About.ID, Sender: ben, Recipient: ada}}
			must(t, b.ReportFile(t.Context(), n, onnet.Options{Group: got.Group}))
			next[*mcdata.FDNotification](a)
		}
		a.say(ben, "nothing was announced")
		b.hears("nothing was announced")
	})
}

func Test7_5_2_7_FileIsDeclinedOrDeferred(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, _ bool, mode option) {
		w, content := newWorld(t), randomBytes(600_000)
		var declining tap
		a, declines := w.join(ada, mode), w.join(ben, mode, w.over(onnet.TCP), declining.option, answersFiles(onnet.ErrDeclined))
		defers, unable := w.join(cat, mode, answersFiles(errors.New("not now"))), w.join(engine, mode)
		fails := w.join(ladder, mode, takesFiles(nil, func(context.Context) error { return errors.New("the disk is full") }))
		url := a.push(crew, content)
		for _, d := range []*device{defers, unable, fails} {
			d.downloads(url, content)
		}
		said := ""
		eventually(t, "warning 110", func() bool {
			signalling, _ := declining.take(up)
			said += signalling
			return strings.Contains(said, `"110 `)
		})
		a.say(crew, "nothing was announced")
		declines.hears("nothing was announced")
	})
}

func Test7_5_2_5_FileWaitsForItsRecipient(t *testing.T) {
	t.Parallel()
	w, files, content := newWorld(t), make(chan pushed, 1), randomBytes(100_000)
	a := w.join(ada, plain)
	a.push(ben, content)
	empty := a.push(ben, nil)
	w.stop()
	w.start()
	b := w.join(ben, plain, takesFiles(files, nil))
	if b.downloads(empty, nil); !bytes.Equal(receive(t, files).content, content) {
		t.Error("the content differs")
	}
}

func Test7_5_2_5_FileIsTooLarge(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { c.Content.FileSize, c.Content.Quota = 4000, 6000 })
	a := w.join(ada, plain)
	send := func(size int) error {
		_, err := a.sendFile(ben, bytes.NewReader(make([]byte, size)), size)
		return err
	}
	refused(t, send(4001), 403, 220, onnet.Stop)
	refused(t, send(1<<20), 403, 220, onnet.Stop)
	must(t, send(4000))
	refused(t, send(4000), 503, 0, onnet.Retry)
}

// files returns the names of what the content server has on its disk.
func (w *world) files() []os.DirEntry {
	entries, err := os.ReadDir(filepath.Join(w.dir, "files", "content"))
	must(w, err)
	return entries
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }

// midway returns content that has something happen once the server is storing its first half.
func (w *world) midway(content []byte, happen func()) io.Reader {
	half := len(content) / 2
	return io.MultiReader(bytes.NewReader(content[:half]), readerFunc(func([]byte) (int, error) {
		eventually(w, "the file to begin", func() bool { return len(w.files()) == 1 })
		happen()
		return 0, io.EOF
	}), bytes.NewReader(content[half:]))
}

func Test7_5_2_5_FileIsCutOff(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	content := randomBytes(size)
	for name, source := range map[string]func(*world, *device) io.Reader{
		"source fails": func(*world, *device) io.Reader {
			return io.MultiReader(bytes.NewReader(content[:size/2]), iotest.ErrReader(errors.New("the card is out")))
		},
		"source is short": func(*world, *device) io.Reader { return bytes.NewReader(content[1:]) },
		"coverage ends": func(w *world, a *device) io.Reader {
			return w.midway(content, func() { a.cover(false); a.cover(true) })
		},
		"server stops": func(w *world, _ *device) io.Reader { return w.midway(content, func() { w.stop(); w.start() }) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, func(c *setup.Config) { c.Content.FileSize, c.Content.Quota = size, size })
			a := w.join(ada, plain)
			_, err := a.sendFile(ben, source(w, a), size)
			if refusal, ok := errors.AsType[*onnet.Refusal](err); err == nil || ok && refusal.Reaction != onnet.Retry {
				t.Fatalf("got %#v", err)
			}
			eventually(t, "the part to go", func() bool { return len(w.files()) == 0 })
			var url string
			eventually(t, "the whole quota", func() bool {
				url, err = a.sendFile(ben, bytes.NewReader(content), size)
				return err == nil
			})
			w.join(ben, plain).downloads(url, content)
		})
	}
}

func TestMessageOvertakesAPushedFile(t *testing.T) {
	t.Parallel()
	w, files, content := newWorld(t), make(chan pushed, 1), randomBytes(8<<20)
	begun, overtaken := make(chan struct{}, 1), make(chan struct{})
	a, b := w.join(ada, plain), w.join(ben, plain, takesFiles(files, func(ctx context.Context) error {
		begun <- struct{}{}
		select {
		case <-overtaken:
		case <-ctx.Done():
		}
		return ctx.Err()
	}))
	a.push(ben, content)
	receive(t, begun)
	for _, text := range []string{"short", large} {
		a.say(ben, text)
		b.hears(text)
	}
	if close(overtaken); !slices.Equal(receive(t, files).content, content) {
		t.Error("the content differs")
	}
}

func TestPushThatLosesCoverageIsAnnounced(t *testing.T) {
	t.Parallel()
	w, content, begun := newWorld(t), randomBytes(8<<20), make(chan struct{}, 1)
	a, b := w.join(ada, plain), w.join(ben, plain, takesFiles(nil, func(ctx context.Context) error {
		begun <- struct{}{}
		<-ctx.Done()
		return ctx.Err()
	}))
	url := a.push(ben, content)
	receive(t, begun)
	b.cover(false)
	b.cover(true)
	b.downloads(url, content)
}

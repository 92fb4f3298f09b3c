package onnet_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// opens returns once the device and the others are in the session.
func (d *device) opens(with mcdata.ID, others ...*device) {
	d.t.Helper()
	_, err := d.OpenSession(d.t.Context(), onnet.SessionRequest{With: with, Group: with == crew})
	must(d.t, err)
	for _, party := range append(others, d) {
		if s := receive(d.t, party.sessions); s.Ended != "" || s.Initiator != d.id || s.Group != (with == crew) {
			d.t.Fatalf("%s has %+v", party.id, s)
		}
	}
}

func (d *device) seesEnd(reason string) {
	d.t.Helper()
	if s := receive(d.t, d.sessions); !strings.Contains(s.Ended, reason) {
		d.t.Fatalf("%s has %+v, and no end for %q", d.id, s, reason)
	}
}

func (d *device) upgrades(with mcdata.ID, priority mcdata.Priority, other *device) {
	d.t.Helper()
	_, err := d.UpgradeSession(d.t.Context(), with, priority)
	must(d.t, err)
	for _, party := range []*device{d, other} {
		if s := receive(d.t, party.sessions); s.Priority != priority || s.Ended != "" {
			d.t.Fatalf("%s has %+v", party.id, s)
		}
	}
}

func (d *device) leaves(with mcdata.ID) {
	d.t.Helper()
	s, err := d.LeaveSession(d.t.Context(), with)
	must(d.t, err)
	if s.Initiator == d.id {
		d.seesEnd("the user has released it")
	} else {
		d.seesEnd("the user has left it")
	}
}

// onlyMedia checks that something has passed each way by MSRP, and no MESSAGE.
func (t *tap) onlyMedia(test testing.TB) {
	test.Helper()
	for _, d := range []direction{up, down} {
		if signalling, media := t.take(d); strings.Contains(signalling, "MESSAGE sip:") || !strings.Contains(media, "Content-Type: application/vnd.3gpp.mcdata-signalling") {
			test.Errorf("direction %d: SIP %.200q, and MSRP %.200q", d, signalling, media)
		}
	}
}

func Test7_4_2_4_And_7_4_2_7_SessionCarriesMessagesAndReports(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, protected bool, mode option) {
		for with, transport := range map[mcdata.ID]onnet.Transport{ben: onnet.UDP, crew: onnet.TCP} {
			var first, second tap
			w := newWorld(t)
			a, b := w.join(ada, mode, w.over(transport), first.option), w.join(ben, mode, w.over(transport), second.option)
			a.opens(with, b)
			for _, text := range []string{"short", large} {
				a.say(with, text)
				must(t, b.report(b.hears(text), onnet.Options{}))
				if n, arrival := next[*mcdata.Notification](a); n.Sender != ben || arrival.Protected != protected {
					t.Errorf("got %+v in %+v", n, arrival)
				}
				first.onlyMedia(t)
				second.onlyMedia(t)
			}
			it := item(t, ada, with, 1, false)
			must(t, a.forward(it))
			got := b.next()
			if signalling, _ := second.take(down); got.Item == nil || !bytes.Equal(got.Item.Data, it.Data) || strings.Contains(signalling, "MESSAGE sip:") {
				t.Errorf("got %+v, and by SIP %.200q", got, signalling)
			}
			a.leaves(with)
			b.seesEnd("its initiator has released it")
			sent := a.say(with, "afterwards")
			// If the release overtakes ben's answer, the server cannot know that he has the item.
			if got = b.next(); got.Item != nil && bytes.Equal(got.Item.Data, it.Data) {
				got = b.next()
			}
			if m, ok := got.Message.(*mcdata.SDS); !ok || m.ID != sent.ID || string(m.Payloads[0].Data) != "afterwards" {
				t.Errorf("after the session, got %+v", got)
			}
		}
	})
}

// An untaggedConn hides our feature tag, so that each end takes the other for another vendor's.
type untaggedConn struct{ net.Conn }

func untag(b []byte) []byte { return bytes.ReplaceAll(b, []byte("+mcagent"), []byte("+another")) }

func (c untaggedConn) Write(b []byte) (int, error) { return c.Conn.Write(untag(b)) }

func (c untaggedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	return copy(b, untag(b[:n])), err
}

func untagged(c *onnet.Config) {
	dial := c.Dial
	c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		return untaggedConn{conn}, err
	}
}

func Test7_4_2_ClientOfAStandardServer(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, _ bool, mode option) {
		var first, second tap
		w := newWorld(t, func(c *setup.Config) { userIn(c, ada).Deny = nil })
		a, b := w.join(ada, mode, w.over(onnet.UDP), first.option, untagged), w.join(ben, mode, w.over(onnet.UDP), second.option, untagged)
		converse := func(with mcdata.ID, priority mcdata.Priority) {
			m := a.compose(with, large)
			m.Extension.Priority = priority
			must(t, a.send(m))
			got := b.hears(large)
			must(t, b.report(got, onnet.Options{}))
			if n, _ := next[*mcdata.Notification](a); got.Sender != ada || got.Target() != with || got.Extension.Priority != priority || n.Sender != ben {
				t.Errorf("from %s to %s at priority %v, and a report from %s", got.Sender, got.Target(), got.Extension.Priority, n.Sender)
			}
			for _, seen := range []*tap{&first, &second} {
				_, sent := seen.take(up)
				if _, got := seen.take(down); !strings.Contains(sent+got, payloadType) || strings.Contains(sent+got, "mcdata-info") || strings.Contains(sent+got, "vnd.mcagent") {
					t.Errorf("MSRP has carried %.900q", sent+got)
				}
			}
		}
		for _, with := range []mcdata.ID{crew, ben} {
			converse(with, mcdata.Normal)
			a.opens(with, b)
			converse(with, mcdata.Normal)
			converse(with, mcdata.Emergency)
		}
	})
}

func Test7_4_2_8_To_11_SessionIsUpgraded(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { userIn(c, ada).Deny, userIn(c, ben).Deny = nil, []setup.Right{setup.Emergency} })
	a, b := w.join(ada, plain), w.join(ben, plain, w.over(onnet.UDP))
	a.opens(crew, b)
	_, err := b.UpgradeSession(t.Context(), crew, mcdata.Emergency)
	refused(t, err, 403, 233, onnet.Stop)
	b.upgrades(crew, mcdata.ImminentPeril, a)
	a.upgrades(crew, mcdata.Emergency, b)
	a.upgrades(crew, mcdata.Normal, b)
}

func Test7_4_2_8_QuickChangesOfPriorityKeepTheirOrder(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { userIn(c, ada).Deny = nil })
	a, b := w.join(ada, plain), w.join(ben, plain)
	a.opens(crew, b)
	for _, priority := range append(slices.Repeat([]mcdata.Priority{mcdata.ImminentPeril, mcdata.Normal}, 20), mcdata.Emergency) {
		_, err := a.UpgradeSession(t.Context(), crew, priority)
		must(t, err)
	}
	for receive(t, b.sessions).Priority != mcdata.Emergency {
	}
	a.say(crew, "afterwards")
	if b.hears("afterwards"); len(b.sessions) > 0 {
		t.Errorf("an earlier change has come last: %+v", <-b.sessions)
	}
}

func Test7_4_2_7_SessionOutlastsALossOfCoverage(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	var again tap
	a, b, c := w.join(ada, plain), w.join(ben, plain, w.over(onnet.TCP), again.option), w.join(cat, plain)
	a.opens(crew, b, c)
	b.cover(false)
	b.seesEnd("its connection was lost")
	a.say(crew, "while ben is away")
	c.hears("while ben is away")
	again.conns = nil
	b.cover(true)
	b.hears("while ben is away")
	if s := receive(t, b.sessions); s.With != crew || s.Initiator != ada || s.Ended != "" {
		t.Fatalf("got %+v", s)
	}
	again.take(down)
	a.say(crew, "welcome back")
	must(t, b.report(b.hears("welcome back"), onnet.Options{}))
	again.onlyMedia(t)
}

func Test7_7_2_ServerReleasesASession(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) {
		userIn(c, cat).ReleaseAnySession, userIn(c, dan).ReleaseAnySession = true, false
	})
	a, b, c, d := w.join(ada, plain), w.join(ben, plain), w.join(cat, plain), w.join(dan, plain)
	a.opens(ben, b)
	b.leaves(ada)
	a.seesEnd("the last other participant has left")
	a.opens(ben, b)
	refused(t, d.ReleaseSessions(t.Context(), ada), 403, 0, onnet.Stop)
	must(t, c.ReleaseSessions(t.Context(), ada))
	a.seesEnd(cat)
	b.seesEnd(cat)
	_, err := a.OpenSession(t.Context(), onnet.SessionRequest{With: engine})
	refused(t, err, 480, 0, onnet.Retry)
}

func TestAbandonedInvitationIsHungUp(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	ctx, abandon := context.WithCancel(t.Context())
	abandoned := make(chan struct{})
	var invited tap
	a := w.join(ada, plain)
	w.join(ben, plain, w.over(onnet.TCP), invited.option, func(c *onnet.Config) {
		first, dial := true, c.Dial
		c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if !first { // ada's INVITE is waiting for this
				abandon()
				<-abandoned
			}
			first = false
			return dial(ctx, network, address)
		}
	})
	if _, err := a.OpenSession(ctx, onnet.SessionRequest{With: ben}); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	close(abandoned)
	heard := "" // the BYE may come before ben has finished joining, and then he is told of no session
	eventually(t, "a BYE", func() bool {
		heard += invited.heard()
		return strings.Contains(heard, "its initiator has released it")
	})
}

// It is not parallel, since it counts for the whole process.
func TestCallsLeaveNothingBehind(t *testing.T) {
	counted := func() (goroutines, descriptors int) {
		open, err := os.ReadDir("/proc/self/fd")
		must(t, err)
		return runtime.NumGoroutine(), len(open)
	}
	backTo := func(spareDescriptors int) func(string) {
		goroutines, descriptors := counted()
		return func(when string) {
			eventually(t, "goroutines and descriptors to go "+when, func() bool {
				g, d := counted()
				return g <= goroutines && d <= descriptors+spareDescriptors
			})
		}
	}
	t.TempDir() // the poller has descriptors of its own from its first use on
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, listener.Close())
	nothing := backTo(2) // the world's held ports
	w, files := newWorld(t), make(chan pushed, 1)
	a, b := w.join(ada, plain), w.join(ben, plain, takesFiles(files, nil))
	idle := backTo(0)
	for range 20 {
		a.say(ben, large)
		b.hears(large)
		a.push(ben, randomBytes(1000))
		receive(t, files)
		a.opens(ben, b)
		a.leaves(ben)
		b.seesEnd("released")
	}
	idle("after the calls")

	a.opens(ben, b)
	b.opens(crew, a)
	w.stop()
	for _, d := range []*device{a, b} {
		d.seesEnd("its connection was lost")
		d.seesEnd("its connection was lost")
		d.stop()
	}
	nothing("after the server")
}

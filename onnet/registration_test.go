package onnet_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

func Test7_2_RegistersAndAuthorisesOverEachTransport(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, transport := range []onnet.Transport{onnet.TLS, onnet.TCP, onnet.UDP} {
		a, b := w.join(ada, w.over(transport)), w.join(ben, w.over(transport))
		text := strings.Repeat(string(transport), 2000)
		a.say(crew, text)
		b.hears(text)
		b.say(ada, "copy")
		a.hears("copy")
		a.stop()
		b.stop()
	}
}

func Test7_3_BadCredentialsAreRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	failure := func(o option) error {
		d := w.device(ada, o)
		defer d.stop()
		d.SetCoverage(true)
		eventually(t, "a refusal", func() bool { return d.Status().Err != nil })
		return d.Status().Err
	}
	refused(t, failure(func(c *onnet.Config) { c.Password = "wrong" }), 403, 0, onnet.Stop)
	refused(t, failure(func(c *onnet.Config) {
		c.Password = fmt.Sprintf("%x", sha256.Sum256([]byte(tokenOf(ada))))
		c.Token = func(context.Context) (string, error) { return tokenOf(ben), nil }
	}), 403, 101, onnet.Authorise)
	other, err := setup.NewCA("other")
	must(t, err)
	if err := failure(func(c *onnet.Config) { c.TrustAnchor = []byte(other.Certificate) }); !strings.Contains(err.Error(), "certificate") {
		t.Error(err)
	}
}

func TestReloadCutsOffAnOldToken(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a := w.join(ada)
	changed := *w.config
	changed.Users = slices.Clone(changed.Users)
	userIn(&changed, ada).TokenHash = setup.HashToken("new")
	must(t, w.server.Reload(&changed))
	eventually(t, "a refusal", func() bool { return errors.As(a.Status().Err, new(*onnet.Refusal)) })
}

// A mutedConn loses what is written once it is muted, as a path does when coverage fades.
type mutedConn struct {
	net.Conn
	muted *atomic.Bool
	lost  chan<- struct{}
}

func (c mutedConn) Write(b []byte) (int, error) {
	if c.muted.Load() {
		c.lost <- struct{}{}
		return len(b), nil
	}
	return c.Conn.Write(b)
}

func TestSendInFlightEndsWithItsContextOrTheCoverage(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	var muted atomic.Bool
	lost := make(chan struct{}, 16)
	b, a := w.join(ben), w.join(ada, w.over(onnet.TCP), func(c *onnet.Config) {
		c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return mutedConn{conn, &muted, lost}, err
		}
	})
	eventually(t, "affiliation", func() bool { return len(a.Status().Groups) == 1 })
	muted.Store(true)
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error)
	go func() { result <- a.Send(ctx, a.compose(crew, "lost"), onnet.Options{}) }()
	<-lost
	cancel()
	if err := <-result; !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	go func() { result <- a.send(a.compose(crew, "lost")) }()
	<-lost
	a.cover(false)
	if err := <-result; !errors.Is(err, onnet.ErrOffline) || !errors.Is(a.send(a.compose(crew, "lost")), onnet.ErrOffline) {
		t.Error(err)
	}
	muted.Store(false)
	a.cover(true)
	a.say(crew, "back")
	b.hears("back")
}

func Test8_2_AffiliationAndDeaffiliation(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b, d := w.join(ada), w.join(ben), w.join(dan, plain)
	eventually(t, "affiliation", func() bool { return slices.Equal(b.Status().Groups, []mcdata.ID{crew}) })
	refused(t, d.send(d.compose(crew, "intruder")), 403, 116, onnet.Stop)
	b.SetGroups(nil)
	eventually(t, "de-affiliation", func() bool { return len(b.Status().Groups) == 0 })
	refused(t, b.send(b.compose(crew, "unaffiliated")), 403, 120, onnet.Retry)
	refused(t, a.send(a.compose(crew, "alone")), 403, 198, onnet.Retry)
	w.join(cat)
	a.say(crew, "not for ben")
	a.say(ben, "for ben")
	b.hears("for ben")
	if groups := d.Status().Groups; len(groups) > 0 {
		t.Errorf("a stranger is affiliated to %v", groups)
	}
}

func Test22_2_FunctionalAlias(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b, c := w.join(ada), w.join(ben), w.device(cat)
	_, err := a.Resolve(t.Context(), chief)
	refused(t, err, 403, 145, onnet.Stop)
	b.SetAliases([]mcdata.ID{chief})
	eventually(t, "activation", func() bool { return len(b.Status().Aliases) == 1 })
	c.SetAliases([]mcdata.ID{chief})
	c.cover(true)

	holder, err := a.Resolve(t.Context(), chief)
	must(t, err)
	must(t, a.Send(t.Context(), a.compose(holder, "to the chief"), onnet.Options{Called: chief}))
	if _, got := next[*mcdata.SDS](b); got.Called != chief {
		t.Errorf("called %q", got.Called)
	}
	for d, want := range map[*device]mcdata.ID{b: chief, c: ""} {
		must(t, d.Send(t.Context(), d.compose(ada, "as the chief"), onnet.Options{As: chief}))
		if _, got := next[*mcdata.SDS](a); got.As != want {
			t.Errorf("%s sent as %q", d.id, got.As)
		}
	}
	b.SetAliases(nil)
	eventually(t, "deactivation", func() bool { return len(b.Status().Aliases) == 0 })
	b.say(crew, "still affiliated")
}

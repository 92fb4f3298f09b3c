package core

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
)

const (
	// MaxPingTimeout is the longest that a ping may be waited for.
	MaxPingTimeout = 15 * time.Second
	maxPings       = 32
)

// An Echo is the outcome of one ping.
type Echo struct {
	ID        mcdata.ID `json:"id"`
	Name      string    `json:"name"`
	Answered  bool      `json:"answered"`
	RoundTrip float64   `json:"round_trip,omitempty"` // seconds
	Out       Route     `json:"out,omitzero"`
	Back      Route     `json:"back,omitzero"`
}

// A Route is the way that a ping or its answer took.
type Route struct {
	Hops int `json:"hops"`
	// Via has the relays in order. One that this device does not know is the empty ID.
	Via []mcdata.ID `json:"via"`
}

type ping struct {
	token         uint64
	to            mcdata.ID
	sent, timeout time.Time
	done          func(Echo)
}

// resolveOther finds a user whose device can be probed now.
func (c *Core) resolveOther(name string) (mcdata.ID, error) {
	id, err := c.resolve("user", name, c.users())
	switch {
	case err != nil:
		return "", err
	case id == c.bundle.User.ID:
		return "", Refuse(Invalid, c.name(id)+" is this device: name another, as mcagent peers lists them")
	case c.bundle.PartnerOf(id) != nil:
		return "", Refuse(Invalid, c.name(id)+" is a partner's user, whom only the network reaches: try mcagent send --wait, which shows whether a message arrives")
	case !c.onAir():
		return "", Refuse(Unavailable, "this device is off the air: mcagent doctor says why")
	}
	return id, nil
}

// Ping sends one ping. Unless it is refused, done is called once, in a later turn.
func (c *Core) Ping(name string, timeout time.Duration, done func(Echo)) error {
	to, err := c.resolveOther(name)
	switch {
	case err != nil:
		return err
	case timeout <= 0 || timeout > MaxPingTimeout:
		return Refuse(Invalid, fmt.Sprintf("a ping's timeout must be above 0 and at most %v", MaxPingTimeout))
	case len(c.pings) >= maxPings:
		return Refuse(Unavailable, fmt.Sprintf("%d pings are under way already: try again in a moment", maxPings))
	}
	p := ping{token: c.random.Uint64(), to: to, sent: c.now, timeout: c.now.Add(timeout), done: done}
	if err := c.offnet.Ping(c.now, to, p.token); errors.Is(err, offnet.ErrBusy) {
		return Refuse(Unavailable, "the sidelink is full of messages: ping again once mcagent status shows no backlog")
	} else if err != nil {
		return err
	}
	c.pings = append(c.pings, p)
	return nil
}

func (c *Core) echoed(echo offnet.Echo) {
	i := slices.IndexFunc(c.pings, func(p ping) bool { return p.token == echo.Token && p.to == echo.From })
	if i < 0 {
		return // it was given up, and counted as lost
	}
	p, owners := c.pings[i], c.owners()
	c.pings = slices.Delete(c.pings, i, i+1)
	route := func(r offnet.Route) Route {
		via := make([]mcdata.ID, len(r.Relays))
		for i, relay := range r.Relays {
			via[i] = owners[relay]
		}
		return Route{r.Hops, via}
	}
	p.done(Echo{ID: p.to, Name: c.name(p.to), Answered: true, RoundTrip: c.now.Sub(p.sent).Round(time.Microsecond).Seconds(),
		Out: route(echo.Out), Back: route(echo.Back)})
}

func (c *Core) expirePings() (next time.Time) {
	c.pings = slices.DeleteFunc(c.pings, func(p ping) bool {
		if !timer.Due(p.timeout, c.now) {
			next = timer.Sooner(next, p.timeout)
			return false
		}
		p.done(Echo{ID: p.to, Name: c.name(p.to)})
		return true
	})
	return next
}

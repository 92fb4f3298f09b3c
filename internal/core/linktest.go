package core

import (
	"bytes"
	"fmt"
	"math"
	"time"

	"mcagent/internal/linktest"
	"mcagent/mcdata"
	"mcagent/prose"
)

// A LinkTest is what the link to a peer was found to carry. Rates are in bits a
// second, with link headers.
type LinkTest struct {
	ID       mcdata.ID `json:"id"`
	Name     string    `json:"name"`
	Sent     int       `json:"sent"` // frames
	Received int       `json:"received"`
	Duration float64   `json:"duration"` // seconds
	Capacity int64     `json:"capacity"` // what arrives
	Rate     int64     `json:"rate"`     // what the daemon paces itself to; 0 if not given
	// Paced means that Rate held the test back, so the channel may carry more.
	Paced     bool  `json:"paced"`
	Suggested int64 `json:"suggested_rate"`
}

// A LinkTestOutcome is a measurement, or why there is none.
type LinkTestOutcome struct {
	LinkTest
	Err error
}

// LinkTest measures the link to a peer in range. Unless it is refused, done is called once, in a later turn.
func (c *Core) LinkTest(name string, done func(LinkTestOutcome)) error {
	id, err := c.resolveOther(name)
	if err != nil {
		return err
	}
	peer, began := c.peerView(id), c.now
	switch {
	case !peer.Present:
		return Refuse(Unavailable, peer.Name+" is not in range, and a link test crosses one hop: choose one that mcagent peers shows in range")
	case c.inDistress():
		return errDistress
	}
	err = c.linkTests.Start(c.now, peer.UserInfo, uint32(c.random.Uint64()), func(r linktest.Result) {
		done(c.judgeLink(LinkTest{ID: id, Name: peer.Name, Duration: c.now.Sub(began).Round(time.Millisecond).Seconds()}, r))
	})
	if err != nil {
		return Refuse(Unavailable, fmt.Sprintf("%v: try again in %v", err, linktest.Limit))
	}
	return nil
}

// A test fills the channel's own queue, in which priority counts for nothing.
var errDistress = Refuse(Unavailable, "an emergency is in progress, and a link test would load the channel: try again once it is over")

func (c *Core) inDistress() bool { return c.inEmergency() || len(c.offnet.ActiveAlerts()) > 0 }

func (c *Core) judgeLink(t LinkTest, r linktest.Result) LinkTestOutcome {
	switch {
	case c.inDistress():
		return LinkTestOutcome{Err: errDistress}
	case r.Crowded:
		return LinkTestOutcome{Err: Refuse(Unavailable, "other traffic left no room for the test: try again once mcagent files list shows no transfer")}
	case r.PerSecond == 0:
		return LinkTestOutcome{Err: Refuse(Unavailable, t.Name+" received too little of the test, or did not answer: run mcagent doctor at both ends")}
	}
	const sealOverhead, ethernetAndUDP = 34, 14 + 8
	ipHeader := 20
	if c.bundle.Sidelink.Address.Is6() {
		ipHeader = 40
	}
	capacity := r.PerSecond * float64(8*(linktest.Size+sealOverhead+ethernetAndUDP+ipHeader))
	t.Sent, t.Received, t.Capacity, t.Rate = r.Sent, r.Received, int64(capacity), int64(c.bundle.Sidelink.Rate)
	// A rate a little too low wastes a little. One too high builds a queue that a mayday must wait in.
	const margin = 0.95
	if t.Paced = t.Rate > 0 && capacity >= margin*margin*float64(t.Rate); t.Paced {
		t.Suggested = t.Rate
	} else {
		unit := math.Pow10(int(math.Log10(margin*capacity)) - 1) // for two significant figures
		t.Suggested = int64(math.Floor(margin*capacity/unit) * unit)
	}
	return LinkTestOutcome{LinkTest: t}
}

func isLinkTest(d prose.Datagram) bool {
	return d.To.Port() != mcdata.Port && bytes.HasPrefix(d.Data, []byte(linktest.Header))
}

func (c *Core) receiveLinkTest(d prose.Datagram) error {
	frame, err := c.ring.Open([]byte(linktest.Header), d.Data[len(linktest.Header):])
	if err != nil {
		return err
	}
	return c.linkTests.Receive(c.now, frame)
}

func (c *Core) pollLinkTest() time.Time {
	if c.linkTests.Running() && c.inDistress() {
		c.linkTests.Stop()
	}
	frames, next := c.linkTests.Poll(c.now, c.link.Backlog(prose.File))
	for _, f := range frames {
		c.transmit([]prose.Packet{{To: fleetAddress(c.bundle), Class: f.Class, Priority: c.bundle.Priority.File,
			Data: c.ring.Seal([]byte(linktest.Header), f.Data)}})
	}
	return next
}

package sim

import (
	"fmt"
	"slices"
	"time"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

// A Post is a message that a user sent, and what became of it.
type Post struct {
	From       *Device
	Recipients []*Device
	Text       string // unique, and so its name whatever the engines do with IDs
	At         time.Duration

	// arrived holds when each device first had it on disk.
	arrived map[*Device]time.Duration
	file    *postedFile // or nil
}

// A ledger is what users did, against which their devices are judged.
type ledger struct {
	posts      []*Post
	byText     map[string]*Post
	requests   int
	fileOctets int
}

// Delay returns how long the post took to reach a device's disk, if it has.
func (p *Post) Delay(d *Device) (time.Duration, bool) {
	at, ok := p.arrived[d]
	return at - p.At, ok
}

// Reached returns how many of the recipients have had the post.
func (p *Post) Reached() (n int) {
	for _, d := range p.Recipients {
		if _, ok := p.arrived[d]; ok {
			n++
		}
	}
	return n
}

// Shows returns a post as the device last showed it from its disk.
func (d *Device) Shows(p *Post) (core.Message, bool) {
	m, ok := d.view.messages[p]
	return m, ok
}

// Member reports whether the device's user is in a group.
func (d *Device) Member(group mcdata.ID) bool { return d.bundle.Group(group) != nil }

// Say sends a text that asks for delivery reports.
func (d *Device) Say(to mcdata.ID) *Post { return d.Send(core.Draft{To: string(to)}) }

// Send sends a draft, whose To is a full ID, with a number before its text.
// A post that the device refused or failed to store never shows at its sender.
func (d *Device) Send(draft core.Draft) *Post {
	p := d.newPost(&draft)
	d.request(fmt.Sprintf("sends %v to %s", p, mcdata.ID(draft.To).User()), func(c *core.Core) error {
		_, err := c.Send(draft)
		return err
	})
	return p
}

func (d *Device) newPost(draft *core.Draft) *Post {
	w, to := d.world, mcdata.ID(draft.To)
	draft.Text = fmt.Sprintf("post %d.%s", len(w.ledger.posts), draft.Text)
	p := &Post{From: d, Text: draft.Text, At: w.now, arrived: map[*Device]time.Duration{}}
	for _, other := range w.Devices {
		if other != d && (other.ID == to || other.Member(to)) {
			p.Recipients = append(p.Recipients, other)
		}
	}
	w.ledger.posts, w.ledger.byText[p.Text] = append(w.ledger.posts, p), p
	return p
}

func (p *Post) String() string { return p.Text[:slices.Index([]byte(p.Text), '.')] }

// Read marks a post as read, if the device has it.
func (d *Device) Read(p *Post) {
	if m, ok := d.Shows(p); ok {
		d.request(fmt.Sprint("reads ", p), func(c *core.Core) error {
			_, err := c.MarkRead(m.ID.String())
			return err
		})
	}
}

// Alert raises the user's alert in a group.
func (d *Device) Alert(group mcdata.ID) {
	d.request("raises an alert in "+group.User(), func(c *core.Core) error {
		a, err := c.RaiseAlert(string(group))
		if err == nil && !slices.Contains(d.raised, a.ID) {
			d.raised = append(d.raised, a.ID)
		}
		return err
	})
}

// Cancel cancels a user's alerts.
func (d *Device) Cancel(of *Device) {
	d.request("cancels the alerts of "+of.String(), func(c *core.Core) error {
		_, err := c.CancelAlert(string(of.ID))
		return err
	})
}

// Alarmed reports whether the device shows an active alert of a user in a group.
func (d *Device) Alarmed(of *Device, group mcdata.ID) bool {
	for _, a := range d.view.alerts {
		if a.User == of.ID && a.Group == group && a.State == core.Active {
			return true
		}
	}
	return false
}

// request takes a refusal as a user would: nothing was promised.
func (d *Device) request(what string, do func(*core.Core) error) {
	d.Do(func(c *core.Core) {
		if err := do(c); err != nil {
			what += ", refused: " + err.Error()
		} else {
			d.world.ledger.requests++
		}
		d.trace(what)
	})
}

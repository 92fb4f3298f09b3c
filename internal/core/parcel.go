package core

import (
	"time"

	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/onnet"
	"mcagent/prose"
)

// sidelinkFirst is how long a neighbour has to confirm a private message, before the network is tried too.
const sidelinkFirst = 2 * time.Second

// A Parcel is what to send the MCData server for one item.
type Parcel struct {
	// Before are items to forward first.
	Before []onnet.Item
	Item   onnet.Item
	// Forms are the standard's, for what is the user's own. The item goes with the
	// first, or alone if there is none.
	Forms   []mcdata.Message
	Options onnet.Options

	lane    *lane
	roll    *heldRoll   // that it brings the server
	key     catchup.Key // zero for a fleeting item
	message uuid.UUID   // of the user's own message that it holds
}

func (c *Core) networkItem(it catchup.Item, target mcdata.ID) onnet.Item {
	n := onnet.Item{Data: it.Signed(), Age: c.now.Sub(it.Born), Hops: it.Hops, Origin: it.Origin, Target: target,
		Group: c.roster.contacts[target] == nil}
	switch {
	case it.Class == prose.Emergency:
		n.Priority = mcdata.Emergency
	case it.Class == prose.ImminentPeril && n.Group:
		n.Priority = mcdata.ImminentPeril
	}
	return n
}

// pack returns a lift's parcel, or when it will have one. With neither, the lift is not needed.
func (c *Core) pack(l store.Lift, it catchup.Item) (*Parcel, time.Time) {
	p := &Parcel{Item: c.networkItem(it, l.Target), key: l.Item}
	p.Item.Message, p.Options.Preconfigured = l.Message, c.preconfiguredOf(l.Target)
	for _, enclosure := range c.offnet.Enclosures(it) {
		p.Before = append(p.Before, c.networkItem(enclosure, l.Target))
	}
	if m, _ := c.lookUp(it.Origin, l.Message); m != nil && m.Out {
		if needed, at := c.needsNetwork(m); !needed {
			return nil, at
		}
		if p.holds(m); m.To == l.Target && m.File == nil {
			p.Forms = []mcdata.Message{m.SDS()}
		}
	}
	switch m := decodePlain(l.Plain).(type) {
	case *mcdata.FDSignalling:
		if offer, _ := c.lookUp(it.Origin, m.About.ID); offer != nil {
			p.holds(offer)
			p.Forms = []mcdata.Message{m}
		}
	case *mcdata.Notification:
		c.packReport(p, m)
	case *mcdata.Alert:
		if m.Group == l.Target && (m.Type == mcdata.TypeAlert || m.Type == mcdata.TypeAlertCancel) {
			p.Forms = []mcdata.Message{m}
		}
	}
	if c.keyed(l.Target) {
		p.Forms = nil
	}
	if len(p.Forms) == 0 && !c.registration.Items {
		return nil, time.Time{}
	}
	return p, time.Time{}
}

func (p *Parcel) holds(m *store.Message) {
	p.message, p.Options.As, p.Options.Called = m.ID, m.FromAlias, m.ToAlias
}

// decodePlain returns nil for a lift that has no plain form.
func decodePlain(plain []byte) (m mcdata.Message) {
	if len(plain) > 0 && mcdata.Type(plain[0]).OnNetwork() {
		m, _ = mcdata.DecodeOnNetwork(plain)
	} else {
		m, _ = mcdata.DecodeMessage(plain)
	}
	return m
}

// needsNetwork is the choice of path. An emergency takes both. Any other message
// stays off the network if the sidelink has reached all its recipients, and a
// private one waits a little for that, until at, if its recipient is a neighbour.
func (c *Core) needsNetwork(m *store.Message) (needed bool, at time.Time) {
	switch at = m.Born.Add(sidelinkFirst); {
	case m.Priority != mcdata.Normal, len(m.Asked) == 0, len(m.ReportFrom) > 0:
	case m.FromAlias != "", m.ToAlias != "": // only the server can vouch for an alias
	case len(m.Unconfirmed()) == 0 && m.File == nil:
		return false, time.Time{}
	case !m.Group && m.File == nil && at.After(c.now) && (host{c}).Locate(m.To).Present:
		return false, at
	}
	return true, time.Time{}
}

// packReport adds the standard's form for each message that came without an item,
// since its sender may take none. The item answers for all the rest at once.
func (c *Core) packReport(p *Parcel, n *mcdata.Notification) {
	for _, id := range append([]uuid.UUID{n.ID}, n.Extension.Also...) {
		m, _ := c.lookUp(n.Recipient, id)
		if m == nil || !m.Vouched {
			continue
		}
		one := *n
		one.ID, one.Conversation, one.Application, one.Extension.Also = id, m.Conversation, m.Application, nil
		if m.Group {
			p.Options.Group = m.To
		}
		if m.File != nil {
			p.Forms = append(p.Forms, &mcdata.FDNotification{About: one, Status: fileStatus(n.Disposition, m.File)})
		} else {
			p.Forms = append(p.Forms, &one)
		}
	}
}

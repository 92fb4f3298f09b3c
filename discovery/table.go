package discovery

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// A table holds the peers. The maps are only for looking up: everything that
// reaches the output goes by the order of a slice.
type table struct {
	entries []*entry
	byID    map[mcdata.ID]*entry
	byUser  map[mcdata.UserInfoID]*entry
	changed []*entry
	present int

	// No peer is due to be lost, or solicited, before these. Hearing a peer
	// leaves them be, and so costs no search.
	expireFrom, askFrom time.Time
}

type entry struct {
	Peer
	announced bool // Device comes from a sealed announcement
	changed   bool // it is in table.changed
	askAfter  time.Time

	goodbyeAt      time.Time
	goodbyeSession uint32
}

func (p *entry) solicitable() bool { return p.Present && p.UserInfo != noUserInfo }

func (p *entry) justLeft(now time.Time) bool {
	return !p.Present && !p.goodbyeAt.IsZero() && now.Sub(p.goodbyeAt) <= reorderWindow
}

func newTable() *table {
	return &table{byID: map[mcdata.ID]*entry{}, byUser: map[mcdata.UserInfoID]*entry{}}
}

// announced takes an announcement or a goodbye, and reports whether it made a
// peer present that was not.
func (t *table) announced(now time.Time, b body) (appeared bool) {
	p := t.entry(b.ID)
	if !b.goodbye && p.justLeft(now) && b.session == p.goodbyeSession {
		return false
	}
	t.bind(p, b.UserInfo)
	if p.Relay != b.Relay {
		t.note(p)
	}
	p.Name, p.Role, p.Relay, p.announced = b.Name, b.Role, b.Relay, true
	if b.goodbye {
		p.Addr, p.LastHeard = b.addr, now
		p.goodbyeAt, p.goodbyeSession = now, b.session
		t.leave(p)
		return false
	}
	appeared = !p.Present
	t.refresh(now, p, b.addr)
	return appeared
}

// heard takes ordinary traffic. It returns nil if d does not say who sent it.
func (t *table) heard(now time.Time, d Device, addr netip.Addr) *entry {
	p := t.byID[d.ID]
	switch {
	case d.ID == "":
		p = t.byUser[d.UserInfo]
	case p == nil && d.ID.Check() == nil:
		p = t.entry(d.ID)
	}
	if p == nil || p.justLeft(now) {
		return p
	}
	if !p.announced {
		p.Name, p.Role = cmp.Or(harmless(d.Name), p.Name), cmp.Or(d.Role, p.Role)
		if d.UserInfo != noUserInfo && t.byUser[d.UserInfo] == nil {
			t.bind(p, d.UserInfo)
		}
	}
	t.refresh(now, p, cmp.Or(addr, p.Addr))
	return p
}

// entry finds or adds a peer.
func (t *table) entry(id mcdata.ID) *entry {
	p := t.byID[id]
	if p == nil {
		if len(t.entries) == maxPeers {
			t.evict()
		}
		p = &entry{Peer: Peer{Device: Device{ID: id}}}
		t.entries = append(t.entries, p)
		t.byID[id] = p
	}
	return p
}

// evict forgets the peer of least worth: absent before present, never announced
// before announced, and then the longest unheard. A present one is seen to leave.
func (t *table) evict() {
	worth := func(p *entry) int {
		switch {
		case !p.Present:
			return 0
		case !p.announced:
			return 1
		}
		return 2
	}
	victim := slices.MinFunc(t.entries, func(a, b *entry) int {
		return cmp.Or(cmp.Compare(worth(a), worth(b)), a.LastHeard.Compare(b.LastHeard))
	})
	t.leave(victim)
	delete(t.byID, victim.ID)
	delete(t.byUser, victim.UserInfo)
	t.entries = slices.DeleteFunc(t.entries, func(p *entry) bool { return p == victim })
}

// bind gives p a user info ID. A peer that held it has been provisioned anew
// as p, and so is gone.
func (t *table) bind(p *entry, user mcdata.UserInfoID) {
	if p.UserInfo == user {
		return
	}
	if former := t.byUser[user]; former != nil {
		t.leave(former)
		former.UserInfo, former.announced = noUserInfo, false
	}
	delete(t.byUser, p.UserInfo)
	if p.UserInfo = user; user != noUserInfo {
		t.byUser[user] = p
	}
}

func (t *table) refresh(now time.Time, p *entry, addr netip.Addr) {
	if !p.Present || p.Addr != addr {
		t.note(p)
	}
	if !p.Present {
		t.present++
	}
	p.Present, p.Addr, p.LastHeard, p.askAfter = true, addr, now, now.Add(quietAfter)
	t.askFrom = timer.Sooner(t.askFrom, p.askAfter)
	t.expireFrom = timer.Sooner(t.expireFrom, now.Add(lostAfter))
}

func (t *table) leave(p *entry) {
	if p.Present {
		p.Present = false
		t.present--
		t.note(p)
	}
}

func (t *table) note(p *entry) {
	if !p.changed {
		p.changed = true
		t.changed = append(t.changed, p)
	}
}

func (t *table) takeChanged() []Peer {
	var peers []Peer
	for _, p := range t.changed {
		p.changed = false
		peers = append(peers, p.Peer)
	}
	t.changed = nil
	return peers
}

func (t *table) expire(now time.Time) {
	if !timer.Due(t.expireFrom, now) {
		return
	}
	t.expireFrom = time.Time{}
	for _, p := range t.entries {
		if deadline := p.LastHeard.Add(lostAfter); timer.Due(deadline, now) {
			t.leave(p)
		} else if p.Present {
			t.expireFrom = timer.Sooner(t.expireFrom, deadline)
		}
	}
}

// introduced returns the present users whose announcement we have.
func (t *table) introduced() []mcdata.UserInfoID {
	var users []mcdata.UserInfoID
	for _, p := range t.entries {
		if p.solicitable() && p.announced {
			users = append(users, p.UserInfo)
		}
	}
	return users
}

func (t *table) list() []Peer {
	peers := make([]Peer, len(t.entries))
	for i, p := range t.entries {
		peers[i] = p.Peer
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) })
	return peers
}

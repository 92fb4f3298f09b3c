// Package discovery finds the devices of a fleet that are in proximity. It
// carries ProSe model A (announce and monitor) and model B (solicit and
// respond) of TS 23.303 over multicast DNS, as the service _mcdata._udp.local.
//
// An [Engine] does no I/O and starts no goroutine. Its owner gives it the time
// and what arrives, and sends what [Engine.Poll] returns. docs/discovery.md
// specifies the records and the timers.
package discovery

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/prose"
)

// ErrMalformed marks a datagram that is not DNS, or an announcement of our
// service that cannot be read.
var ErrMalformed = errors.New("malformed discovery packet")

// A Device is what a device says of itself.
type Device struct {
	UserInfo mcdata.UserInfoID
	ID       mcdata.ID
	Name     string // at most 255 octets are announced
	Role     mcdata.Role
	Relay    RelayCode // 0 unless it leads to the network now
}

// A RelayCode is a relay service code (TS 23.303 4.6.4.3). It has 24 bits.
type RelayCode uint32

// A Peer is another device that has been heard since the engine was made.
type Peer struct {
	Device
	Addr      netip.Addr // the last one known, with no zone
	Present   bool
	LastHeard time.Time
}

// A Sealer encrypts and authenticates under the fleet's key.
type Sealer interface {
	// Seal is called anew for each packet.
	Seal(body []byte) []byte
	// Open refuses anything forged, foreign or replayed.
	Open(sealed []byte) ([]byte, error)
}

// Config is what an engine needs. Self.ID must pass [mcdata.ID.Check], and
// Sealer and Rand must be set.
type Config struct {
	Self   Device
	IPv6   bool
	Sealer Sealer
	Rand   *rand.Rand
}

// Output is what [Engine.Poll] asks of its caller, who may keep the slices.
type Output struct {
	Packets []prose.Packet
	Changed []Peer    // those that appeared, left, or changed address or relay code, as they are now
	Next    time.Time // when to poll again if nothing comes first; zero for never
}

// Group returns the mDNS group and port.
func Group(ipv6 bool) netip.AddrPort {
	if ipv6 {
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0: 0xff, 1: 0x02, 15: 0xfb}), mdnsPort)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{224, 0, 0, 251}), mdnsPort)
}

// An Engine is one device's part in discovery. It is not safe for concurrent
// use, and the times given to it must be monotonic.
type Engine struct {
	group     netip.AddrPort
	peers     *table
	records   records
	announcer announcer
	solicitor solicitor
	browser   browser
}

// New returns an engine whose link is down.
func New(c Config) *Engine {
	peers := newTable()
	return &Engine{
		group:     Group(c.IPv6),
		peers:     peers,
		records:   records{self: c.Self, sealer: c.Sealer, session: c.Rand.Uint32()},
		announcer: announcer{rand: c.Rand},
		solicitor: solicitor{rand: c.Rand, peers: peers, lag: c.Rand.Float64()},
		browser:   browser{rand: c.Rand},
	}
}

// SetAddr says that the link has come up, flapped or changed address. The
// engine announces itself in a short burst and solicits everybody. The zero
// address means that the link is down: nothing is sent, and peers time out.
func (e *Engine) SetAddr(now time.Time, addr netip.Addr) {
	e.records.setAddr(bare(addr))
	if e.records.up() {
		e.announcer.start(now)
		e.browser.start(now)
	}
}

// SetRelay announces in a short burst that this device leads to the network, or with 0 that it no longer does.
func (e *Engine) SetRelay(now time.Time, code RelayCode) {
	if code == e.records.self.Relay {
		return
	}
	if e.records.self.Relay = code; e.records.up() {
		e.announcer.start(now)
	}
}

// Heard says that fresh traffic came directly from d at addr, which makes or
// keeps it present. If d holds only the UserInfo of a stranger, that device is
// solicited, and listed once it answers. Name and Role may be empty, and never
// replace those that the device announced. Traffic within a second of a
// goodbye is taken to have been sent before it.
func (e *Engine) Heard(now time.Time, d Device, addr netip.Addr) {
	if e.records.isSelf(d) {
		return
	}
	p := e.peers.heard(now, d, bare(addr))
	if p == nil || p.Present && p.Role == "" && !p.announced {
		e.Solicit(now, d.UserInfo)
	}
}

// Spoke says that we have just multicast something that peers count as being
// heard, which makes the next periodic announcement needless.
func (e *Engine) Spoke(now time.Time) { e.announcer.spoke(now) }

// Solicit asks one user to announce itself (model B), up to three times. It may
// be called as often as is convenient: the engine limits the rate.
func (e *Engine) Solicit(now time.Time, user mcdata.UserInfoID) {
	if user != noUserInfo && user != e.records.self.UserInfo {
		e.solicitor.want(now, user)
	}
}

// Goodbye returns the packets that withdraw this device, none if the link is
// down. The engine is then silent until the next [Engine.SetAddr].
func (e *Engine) Goodbye(now time.Time) []prose.Packet {
	if !e.records.up() {
		return nil
	}
	var packets []prose.Packet
	for range goodbyeCopies {
		packets = e.appendPackets(packets, e.records.goodbye())
	}
	e.announcer.sent(now)
	e.records.session++
	e.records.setAddr(netip.Addr{})
	return packets
}

// Poll returns what is due. Call it after each batch of inputs, and at the
// Next time that it gave. It takes constant time when nothing is due.
func (e *Engine) Poll(now time.Time) Output {
	var out Output
	e.peers.expire(now)
	out.Changed = e.peers.takeChanged()
	out.Next = e.peers.expireFrom
	if !e.records.up() {
		return out
	}

	fleet := e.peers.present
	if timer.Due(e.announcer.next(fleet), now) && e.announcer.settle(now, fleet) {
		out.Packets = e.appendPackets(out.Packets, e.records.announcement(e.announcer.enumerate))
		e.announcer.sent(now)
	}
	if timer.Due(e.browser.next(fleet), now) {
		var known []mcdata.UserInfoID
		if !e.browser.blank {
			known = append(e.peers.introduced(), e.records.self.UserInfo) // or we would answer our own echo
		}
		out.Packets = e.appendPackets(out.Packets, browseQuery(known)...)
		e.browser.sent(now)
	}
	if timer.Due(e.solicitor.next(), now) {
		out.Packets = e.appendPackets(out.Packets, userQuery(e.solicitor.take(now))...)
	}

	out.Next = timer.Sooner(out.Next, e.announcer.next(fleet), e.browser.next(fleet), e.solicitor.next())
	return out
}

// Peers returns the peers, present or not, in order of ID. There are at most
// 1024: a newcomer displaces the longest absent.
func (e *Engine) Peers() []Peer { return e.peers.list() }

// Peer returns one peer, present or not.
func (e *Engine) Peer(id mcdata.ID) (Peer, bool) {
	if p := e.peers.byID[id]; p != nil {
		return p.Peer, true
	}
	return Peer{}, false
}

// bare gives each address one form, so that two forms do not look like a move.
func bare(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }

// Package prose is the sidelink: UDP, one-to-one and one-to-many, on one named
// interface that carries IP multicast and needs no network behind it.
//
// A [Queue] decides what may leave and when. It does no I/O, so a simulator
// can run it in virtual time. A [Link] puts a Queue in front of real sockets,
// and follows the interface as it comes, goes and changes address.
package prose

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
)

// MaxDatagram is the most data that a packet holds: all that fits in IPv4.
const MaxDatagram = 65507

var (
	// ErrFull means that the packet's class is at its bound.
	ErrFull = errors.New("the sidelink's queue is full")
	// ErrDown means that the sidelink cannot send now. [State] says why.
	ErrDown = errors.New("the sidelink is down")
)

// Class is a packet's place in the queue. A lower class always leaves first.
type Class uint8

// The classes, most urgent first.
const (
	Emergency Class = iota
	ImminentPeril
	Control
	Message
	CatchUp
	File

	classes = File + 1
)

func (c Class) String() string {
	if c >= classes {
		return "class " + strconv.Itoa(int(c))
	}
	return [classes]string{"emergency", "imminent-peril", "control", "message", "catch-up", "file"}[c]
}

// Priority is a ProSe per-packet priority, from 1 (highest) to 8. Zero leaves
// a packet unmarked. It tells the radio what [Class] tells our own queue.
type Priority uint8

const lowestPriority Priority = 8

// Packet is a datagram to send.
type Packet struct {
	To       netip.AddrPort
	From     uint16 // the local port; 0 means the same as To's
	Data     []byte
	Class    Class
	Priority Priority
}

func (p Packet) check() error {
	switch {
	case p.Class >= classes:
		return fmt.Errorf("unknown %v", p.Class)
	case p.Priority > lowestPriority:
		return fmt.Errorf("priority %d is not from 1 to %d", p.Priority, lowestPriority)
	case len(p.Data) > MaxDatagram:
		return fmt.Errorf("a datagram of %d octets is over the limit of %d", len(p.Data), MaxDatagram)
	}
	return nil
}

func (p Packet) localPort() uint16 {
	if p.From != 0 {
		return p.From
	}
	return p.To.Port()
}

// Datagram is what arrived. The addresses carry no zone, since a sidelink is
// a single interface.
type Datagram struct {
	From, To netip.AddrPort
	Data     []byte
}

package netdev

import (
	"context"
	"net/netip"
	"sync"
	"testing"

	"github.com/vishvananda/netlink"

	"mcagent/hal"
	"mcagent/internal/lab"
	"mcagent/internal/lab/modemtest"
)

// onHost runs a Modem on the first host of a lab.
type onHost struct {
	*Modem
	lab *lab.Lab
}

func (m onHost) Run(ctx context.Context, report func(hal.ModemState)) {
	m.lab.Do(1, func() { m.Modem.Run(ctx, report) })
}

func TestConformance(t *testing.T) {
	modemtest.Conformance(t, modemtest.InterfaceOnly, func(t *testing.T) modemtest.Rig {
		l := lab.New(t, 2, lab.Options{})
		return modemtest.Rig{
			Modem:    onHost{New("wwan0"), l},
			Plug:     func() { l.Wire(1, 2, "wwan0") },
			Unplug:   func() { l.IP(1, "link", "delete", "wwan0") },
			Dial:     func() { l.IP(1, "address", "replace", "198.51.100.1/24", "dev", "wwan0") },
			DropData: func() { l.IP(1, "address", "flush", "dev", "wwan0", "scope", "global") },
			Cover: func(on bool) {
				l.IP(2, "link", "set", "wwan0", map[bool]string{true: "up", false: "down"}[on])
			},
		}
	})
}

func TestAddressesAndNames(t *testing.T) {
	t.Parallel()
	l := lab.New(t, 2, lab.Options{})
	l.Wire(1, 2, "wwan0")
	l.IP(1, "address", "add", "169.254.7.7/16", "dev", "wwan0")
	w := modemtest.Watch(t, onHost{New("wwan0"), l}.Run)
	w.AwaitReason(hal.ReasonNoData)

	l.IP(1, "address", "add", "2001:db8::7/64", "dev", "wwan0", "nodad")
	want := hal.Connection{Connected: true, Interface: "wwan0", IPv6: netip.MustParseAddr("2001:db8::7")}
	if got := w.AwaitReason("").Data; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}

	l.IP(1, "link", "set", "wwan0", "down")
	w.AwaitReason(hal.ReasonRadioOff)
	l.IP(1, "link", "set", "wwan0", "name", "other0")
	w.AwaitReason(hal.ReasonNoModem)
}

// BenchmarkChange times an address going and coming back, each until it is reported.
func BenchmarkChange(b *testing.B) {
	l := lab.New(b, 2, lab.Options{})
	l.Wire(1, 2, "wwan0")
	l.IP(1, "address", "add", "198.51.100.1/24", "dev", "wwan0")
	usable := make(chan bool, 16)
	var running sync.WaitGroup
	b.Cleanup(running.Wait)
	running.Go(func() { onHost{New("wwan0"), l}.Run(b.Context(), func(s hal.ModemState) { usable <- s.Usable() }) })
	await := func(want bool, err error) {
		if err != nil {
			b.Fatal(err)
		}
		for got := !want; got != want; {
			got = <-usable
		}
	}
	l.Do(1, func() {
		address, _ := netlink.ParseAddr("198.51.100.1/24")
		link, err := netlink.LinkByName("wwan0")
		await(true, err)
		for b.Loop() {
			await(false, netlink.AddrDel(link, address))
			await(true, netlink.AddrAdd(link, address))
		}
	})
}

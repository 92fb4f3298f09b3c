package prose

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"mcagent/internal/lab"
)

const symbolSize = 1400

// pour sends numbered File packets as a bulk sender does.
func (n *node) pour(to netip.AddrPort, packets int) {
	n.t.Helper()
	for i := 0; i < packets; {
		data := make([]byte, symbolSize)
		binary.BigEndian.PutUint32(data, uint32(i))
		switch err := n.Send(Packet{To: to, Data: data, Class: File}); {
		case errors.Is(err, ErrFull):
			<-n.Room()
		case err != nil:
			n.t.Fatal(err)
		default:
			i++
		}
	}
}

func TestBulkArrivesWholeAndInOrder(t *testing.T) {
	for name, c := range map[string]struct {
		options lab.Options
		to      netip.AddrPort
		route   []string
	}{
		"cut by the sender":   {lab.Options{}, group4, nil},
		"cut by the receiver": {lab.Options{Offload: true}, group6, nil},
		"unable to segment":   {lab.Options{}, at(lab.IPv4(2)), []string{"route", "add", lab.IPv4(2).String(), "dev", lab.Interface, "mtu", "1000"}},
	} {
		t.Run(name, func(t *testing.T) {
			l, one, two := pair(t, c.options, testConfig())
			if c.route != nil {
				l.IP(1, c.route...)
			}
			one.say(c.to, "first")
			two.hears("first")
			const packets = 1500
			one.pour(c.to, packets)
			lab.Eventually(t, "every packet", func() bool { return two.Counters().Received > packets && len(two.datagrams()) > packets })
			for i, d := range two.datagrams()[1:] {
				if len(d.Data) != symbolSize || binary.BigEndian.Uint32(d.Data) != uint32(i) {
					t.Fatalf("datagram %d has %d octets, starting %x", i, len(d.Data), d.Data[:4])
				}
			}
		})
	}
}

func TestEmergencyOvertakesAFileOnASlowInterface(t *testing.T) {
	for name, to := range map[string]netip.AddrPort{"group": group4, "unicast": at(lab.IPv4(2))} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := lab.New(t, 3, lab.Options{})
			one, two, three := start(t, l, 1, testConfig()).up(), start(t, l, 2, testConfig()).up(), start(t, l, 3, testConfig()).up()
			l.Run(1, "tc", "qdisc", "add", "dev", lab.Interface, "root", "tbf", "rate", "500kbit", "burst", "1600", "limit", "1000000")
			one.say(to, "first")
			two.hears("first")
			lab.Eventually(t, "the file to be metered", func() bool {
				one.pour(to, 4)
				return one.Backlog(File) > 0 && len(two.datagrams()) > 3
			})
			one.pour(to, 300)
			lab.Eventually(t, "the file to flow", func() bool { return len(two.datagrams()) > 15 })

			one.send(Packet{To: to, Data: []byte("mayday"), Class: Emergency})
			// This marks the moment among the arrivals, however late the receiver reads them.
			three.say(group4, "now")
			two.hears("mayday")
			two.hears("now")
			if ahead := two.position("mayday") - two.position("now"); ahead > 10 {
				t.Errorf("%d file packets went ahead of the emergency", ahead)
			}
		})
	}
}

func TestAbsentNeighboursStallNothing(t *testing.T) {
	l, one, two := pair(t, lab.Options{}, testConfig())
	// ARP never gives up, so whatever waited for it would wait for ever.
	l.IP(1, "ntable", "change", "name", "arp_cache", "dev", lab.Interface, "retrans", "600000")
	for host := 100; host < 140; host++ {
		one.pour(at(lab.IPv4(host)), 100)
		one.send(Packet{To: at(lab.IPv4(host)), Data: []byte("report"), Class: Control})
	}
	lab.Eventually(t, "the queue to empty", func() bool { return one.Backlog(File) == 0 })
	one.say(at(lab.IPv4(2)), "to a neighbour not yet resolved")
	two.hears("to a neighbour not yet resolved")
	for class := range classes {
		for _, to := range []netip.AddrPort{group4, at(lab.IPv4(2))} {
			text := class.String() + to.String()
			lab.Eventually(t, text, func() bool {
				one.send(Packet{To: to, Data: []byte(text), Class: class})
				return two.position(text) >= 0
			})
		}
	}
}

// BenchmarkOvertake is the time that an emergency takes to cross a 2 Mbit/s
// channel that a file is filling, and the share of the channel that is used.
func BenchmarkOvertake(b *testing.B) {
	for _, rate := range []Rate{2 * mbit, 0} {
		b.Run(rate.String(), func(b *testing.B) {
			l, config := lab.New(b, 2, lab.Options{Rate: "2mbit"}), testConfig()
			config.Rate = rate
			one, two := start(b, l, 1, config).up(), &node{Link: NewLink(config), t: b}
			var octets atomic.Int64
			arrived := make(chan struct{}, 1)
			two.run(l, 2, func(d Datagram) {
				octets.Add(int64(wireOctets(Packet{To: d.To, Data: d.Data}, ethernetMTU)))
				if len(d.Data) != symbolSize {
					signal(arrived)
				}
			})
			two.up()
			var waited time.Duration
			for b.Loop() {
				one.pour(group4, 20)
				for one.Backlog(File) > 20 {
					<-one.Room()
				}
				sent := time.Now()
				one.send(Packet{To: group4, Data: make([]byte, 200), Class: Emergency})
				<-arrived
				waited += time.Since(sent)
			}
			b.ReportMetric(float64(waited.Milliseconds())/float64(b.N), "ms/emergency")
			b.ReportMetric(100*8*float64(octets.Load())/b.Elapsed().Seconds()/2e6, "%channel")
		})
	}
}

// BenchmarkBulk is the speed of File packets from one host to another, with both
// ends and the channel on this machine's processors.
func BenchmarkBulk(b *testing.B) {
	for name, options := range map[string]lab.Options{"frames": {}, "offload": {Offload: true}} {
		b.Run(name, func(b *testing.B) {
			l := lab.New(b, 2, options)
			one, two := start(b, l, 1, testConfig()).up(), &node{Link: NewLink(testConfig()), t: b}
			var received atomic.Int64
			two.run(l, 2, func(Datagram) { received.Add(1) })
			two.up()
			p := Packet{To: group4, Data: make([]byte, symbolSize), Class: File}
			b.SetBytes(symbolSize)
			b.ReportAllocs()
			for b.Loop() {
				for errors.Is(one.Send(p), ErrFull) {
					<-one.Room()
				}
			}
			b.ReportMetric(100*float64(received.Load())/float64(b.N), "%received")
		})
	}
}

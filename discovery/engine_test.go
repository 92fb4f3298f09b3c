package discovery

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// A bench is one engine, device 0, past its opening burst.
type bench struct {
	*Engine
	t   testing.TB
	now time.Time
}

func newBench(t testing.TB) *bench {
	b := &bench{newEngine(0, 1), t, epoch}
	b.SetAddr(b.now, address(0))
	b.wait(5 * time.Second)
	return b
}

// wait passes time, with the owner speaking so that nothing periodic is due,
// and returns what was sent.
func (b *bench) wait(d time.Duration) (responses, queries []*dns.Msg) {
	for end := b.now.Add(d); ; {
		b.Spoke(b.now)
		out := b.Poll(b.now)
		for _, p := range out.Packets {
			if msg := unpack(b.t, p.Data); msg.Response {
				responses = append(responses, msg)
			} else {
				queries = append(queries, msg)
			}
		}
		if !b.now.Before(end) {
			return responses, queries
		}
		b.now = timer.Sooner(end, out.Next, b.now.Add(time.Second))
	}
}

func (b *bench) receive(from int, msg *dns.Msg) {
	b.t.Helper()
	if err := b.Receive(b.now, datagram(from, pack(b.t, msg))); err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) wantChanged(want ...Peer) {
	b.t.Helper()
	if got := b.Poll(b.now).Changed; !slices.Equal(got, want) {
		b.t.Fatalf("changed: %+v, want %+v", got, want)
	}
}

func pack(t testing.TB, msg *dns.Msg) []byte {
	msg.Compress = true
	data, err := msg.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func unpack(t testing.TB, data []byte) *dns.Msg {
	var msg dns.Msg
	if err := msg.Unpack(data); err != nil {
		t.Fatal(err)
	}
	return &msg
}

// speaker returns device i with its link up, to take announcements from.
func speaker(i int) *Engine {
	e := newEngine(i, 1)
	e.SetAddr(epoch, address(i))
	return e
}

func announce(e *Engine) *dns.Msg { return e.records.announcement(false) }

func ask(name string, qtype uint16, known ...dns.RR) *dns.Msg {
	return &dns.Msg{Question: []dns.Question{question(name, qtype)}, Answer: known}
}

func pointer(user mcdata.UserInfoID, ttl uint32) dns.RR {
	rr := browseQuery([]mcdata.UserInfoID{user})[0].Answer[0]
	rr.Header().Ttl = ttl
	return rr
}

func TestRecords(t *testing.T) {
	data := pack(t, announce(speaker(1)))
	var got []string
	for _, rr := range unpack(t, data).Answer {
		text, _, _ := strings.Cut(strings.Join(strings.Fields(rr.String()), " "), "s0=")
		got = append(got, text)
	}
	want := []string{
		"_mcdata._udp.local. 240 IN PTR f14e00000001._mcdata._udp.local.",
		"f14e00000001._mcdata._udp.local. 240 CLASS32769 SRV 10 1 8809 f14e00000001.local.",
		"f14e00000001.local. 240 CLASS32769 A 169.254.1.1",
		`f14e00000001._mcdata._udp.local. 240 CLASS32769 TXT "v=1" "`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if len(data) > 230 || bytes.Contains(data, []byte("fire.example")) || bytes.Contains(data, []byte("Firefighter")) {
		t.Errorf("the announcement is long, or shows who we are: %q", data)
	}
}

func TestBodyOctets(t *testing.T) {
	b := body{Device{mcdata.UserInfoID{1, 2, 3, 4, 5, 6}, "sip:a@b", "Ada", mcdata.Relay, 0}, address(7), true, 0x0a0b0c0d}
	want := "\x01\x01\x02\x0a\x0b\x0c\x0d\x01\x02\x03\x04\x05\x06\x04\xa9\xfe\x01\x07\x07sip:a@b\x03Ada"
	if got := string(b.marshal()); got != want {
		t.Errorf("got %q", got)
	}
	if got, err := parseBody([]byte(want + "extension")); err != nil || got != b {
		t.Errorf("got %+v, %v", got, err)
	}
	for n := range len(want) {
		if _, err := parseBody([]byte(want[:n])); !errors.Is(err, ErrMalformed) {
			t.Errorf("%d octets: %v", n, err)
		}
	}
}

func TestEveryOctetSurvivesTXT(t *testing.T) {
	sealed := make([]byte, 3*256)
	for i := range sealed {
		sealed[i] = byte(i)
	}
	txt := &dns.TXT{Hdr: dns.RR_Header{Name: serviceName, Rrtype: dns.TypeTXT}, Txt: txtStrings(sealed)}
	back := unpack(t, pack(t, &dns.Msg{Answer: []dns.RR{txt}})).Answer[0].(*dns.TXT)
	if got, err := sealedFrom(back.Txt); err != nil || !bytes.Equal(got, sealed) || !dns.IsDuplicate(txt, back) {
		t.Errorf("got %x, %v", got, err)
	}
}

func TestLongestDeviceOverIPv6(t *testing.T) {
	self := device(1)
	self.ID, self.Name = mcdata.ID(strings.Repeat("i", mcdata.MaxIDLength)), "\x1b\xff"+strings.Repeat("é", 200)
	e := New(Config{Self: self, IPv6: true, Sealer: newSealer(1), Rand: rand.New(rand.NewPCG(1, 1))})
	e.SetAddr(epoch, netip.MustParseAddr("fe80::1%wlan0"))
	packet := e.Poll(epoch.Add(time.Second)).Packets[0]
	if packet.To.String() != "[ff02::fb]:5353" {
		t.Errorf("sent to %v", packet.To)
	}
	b := newBench(t)
	b.receive(1, unpack(t, packet.Data))
	self.Name = "\uFFFD" + strings.Repeat("é", 126)
	b.wantChanged(Peer{self, netip.MustParseAddr("fe80::1"), true, b.now})
}

func TestOnlyTheSealIsBelieved(t *testing.T) {
	b, peer := newBench(t), speaker(1)
	altered := announce(peer)
	for _, rr := range altered.Answer {
		rr.Header().Ttl = 0
		if a, ok := rr.(*dns.A); ok {
			a.A = address(66).AsSlice()
		}
	}
	b.receive(66, altered)
	known := Peer{device(1), address(1), true, b.now}
	b.wantChanged(known)

	foreign := speaker(1)
	foreign.records.sealer = &testSealer{key: 1}
	unsealed := announce(peer)
	unsealed.Answer[3].(*dns.TXT).Txt = []string{versionString}
	future := announce(peer)
	future.Answer[3].(*dns.TXT).Txt[0] = "v=2"
	printer := &dns.TXT{Hdr: dns.RR_Header{Name: "a._ipp._tcp.local.", Rrtype: dns.TypeTXT}, Txt: []string{"x"}}

	b.wait(5 * time.Second)
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"replay":         {pack(t, altered), errReplayed},
		"forged goodbye": {foreign.Goodbye(b.now)[0].Data, errForged},
		"no seal":        {pack(t, unsealed), ErrMalformed},
		"other version":  {pack(t, future), ErrMalformed},
		"cut short":      {pack(t, announce(peer))[:150], ErrMalformed},
		"empty":          {nil, ErrMalformed},
		"our echo":       {pack(t, announce(b.Engine)), nil},
		"a printer":      {pack(t, &dns.Msg{MsgHdr: dns.MsgHdr{Response: true}, Answer: []dns.RR{printer}}), nil},
		"a known answer": {pack(t, ask(serviceName, dns.TypePTR, announce(peer).Answer...)), nil},
	} {
		if err := b.Receive(b.now, datagram(1, c.data)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
		if got := b.Peers(); !slices.Equal(got, []Peer{known}) {
			t.Errorf("%s changed the peers: %+v", name, got)
		}
	}
}

func TestWhatAGoodbyeOvertookDoesNotRevive(t *testing.T) {
	b, peer := newBench(t), speaker(1)
	present := func(want bool, after string) {
		t.Helper()
		if p, _ := b.Peer(device(1).ID); p.Present != want {
			t.Fatalf("after %s, present is %v", after, p.Present)
		}
	}
	goodbye := func() {
		for _, p := range peer.Goodbye(b.now) {
			b.receive(1, unpack(t, p.Data))
		}
		present(false, "a goodbye")
	}
	b.receive(1, announce(peer))
	overtaken := announce(peer)
	goodbye()
	b.wait(500 * time.Millisecond)
	b.Heard(b.now, device(1), address(1))
	b.receive(1, overtaken)
	present(false, "reordered traffic")

	peer.SetAddr(b.now, address(1))
	b.receive(1, announce(peer))
	present(true, "a new announcement")

	goodbye()
	b.wait(1100 * time.Millisecond)
	b.Heard(b.now, device(1), address(1))
	present(true, "later traffic")
}

func TestHeard(t *testing.T) {
	b := newBench(t)
	b.Heard(b.now, device(0), address(0))
	b.Heard(b.now, Device{}, address(9))
	b.Heard(b.now, Device{UserInfo: device(1).UserInfo}, address(1))
	b.wantChanged()
	if _, queries := b.wait(500 * time.Millisecond); len(queries) != 1 || queries[0].Question[0].Name != instanceName(device(1).UserInfo) {
		t.Fatalf("a stranger drew %v", queries)
	}
	b.receive(1, announce(speaker(1)))
	b.wantChanged(Peer{device(1), address(1), true, b.now})
	if _, queries := b.wait(10 * time.Second); len(queries) > 0 {
		t.Errorf("after the answer: %v", queries)
	}

	b.Heard(b.now, Device{ID: device(1).ID, Name: "Impostor"}, address(1))
	b.wantChanged()
	b.Heard(b.now, Device{UserInfo: device(1).UserInfo}, address(2))
	b.wantChanged(Peer{device(1), address(2), true, b.now})

	// Another vendor's device has no user info ID, and so cannot be solicited.
	other := Device{ID: "sip:other@vendor.example"}
	b.Heard(b.now, other, address(3))
	b.wantChanged(Peer{other, address(3), true, b.now})
	_, queries := b.wait(20 * time.Second)
	for _, q := range queries {
		if len(q.Question) != 1 {
			t.Errorf("asked %v", q)
		}
	}
	if peers := b.Peers(); len(peers) != 2 || peers[0].Present || peers[1].Present {
		t.Errorf("after silence: %+v", peers)
	}
}

func TestReprovisionedDeviceReplacesItsFormerSelf(t *testing.T) {
	b, peer := newBench(t), speaker(1)
	b.receive(1, announce(peer))
	peer.records.self.ID = "sip:zoe@fire.example"
	b.receive(1, announce(peer))
	b.wantChanged(
		Peer{Device{ID: device(1).ID, Name: device(1).Name, Role: mcdata.Handset}, address(1), false, b.now},
		Peer{peer.records.self, address(1), true, b.now})
}

func TestNothingIsSentWhileDown(t *testing.T) {
	b := newBench(t)
	b.receive(1, announce(speaker(1)))
	b.SetAddr(b.now, netip.Addr{})
	b.receive(1, ask(serviceName, dns.TypePTR))
	b.Solicit(b.now, device(2).UserInfo)
	if responses, queries := b.wait(2 * time.Minute); len(responses)+len(queries) > 0 || b.Peers()[0].Present {
		t.Errorf("sent %v %v; the peers are %+v", responses, queries, b.Peers())
	}
	if next := b.Poll(b.now).Next; !next.IsZero() {
		t.Errorf("it wants polling at %v", next)
	}
}

func TestTableIsBounded(t *testing.T) {
	b := newBench(t)
	b.receive(1, announce(speaker(1)))
	for i := 2; i < 2*maxPeers; i++ {
		b.now = b.now.Add(time.Millisecond)
		b.Heard(b.now, device(i), address(i))
		b.Solicit(b.now, device(i+2*maxPeers).UserInfo)
	}
	if p, _ := b.Peer(device(1).ID); !p.Present {
		t.Error("unannounced peers displaced an announced one")
	}
	if n := len(b.Peers()); n != maxPeers || b.peers.present != n || len(b.peers.byUser) != n || len(b.solicitor.wanted) != maxWanted {
		t.Errorf("%d peers, %d wanted", n, len(b.solicitor.wanted))
	}
}

func TestIdlePollAllocatesNothing(t *testing.T) {
	b := newBench(t)
	if n := testing.AllocsPerRun(10, func() { b.Poll(b.now) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkIdlePoll(b *testing.B) {
	e := newBench(b)
	for i := range 200 {
		e.Heard(e.now, device(i), address(i))
	}
	for b.Loop() {
		e.Poll(e.now)
	}
}

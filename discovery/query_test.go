package discovery

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"mcagent/internal/timer"
)

func TestRFC6762Section6Answers(t *testing.T) {
	self := device(0).UserInfo
	host := self.String() + ".local."
	for name, c := range map[string]struct {
		query   *dns.Msg
		records int
	}{
		"browse":           {ask(serviceName, dns.TypePTR), 4},
		"upper case":       {ask(strings.ToUpper(instanceName(self)), dns.TypeSRV), 4},
		"text":             {ask(instanceName(self), dns.TypeTXT), 4},
		"address":          {ask(host, dns.TypeA), 4},
		"anything of host": {ask(host, dns.TypeANY), 4},
		"service types":    {ask(enumerationName, dns.TypePTR), 5},
		"other family":     {ask(host, dns.TypeAAAA), 0},
		"another user":     {ask(instanceName(device(1).UserInfo), dns.TypeTXT), 0},
		"another service":  {ask("_ipp._tcp.local.", dns.TypePTR), 0},
		"known":            {ask(serviceName, dns.TypePTR, pointer(self, recordTTL/2)), 0},
		"known but old":    {ask(serviceName, dns.TypePTR, pointer(self, recordTTL/2-1)), 4},
		"another known":    {ask(serviceName, dns.TypePTR, pointer(device(1).UserInfo, recordTTL)), 4},
	} {
		b := newBench(t)
		b.receive(1, c.query)
		responses, _ := b.wait(3 * time.Second)
		records := 0
		for _, r := range responses {
			records += len(r.Answer)
		}
		if records != c.records {
			t.Errorf("%s: %d records, want %d", name, records, c.records)
		}
	}
}

func TestRFC6762Section7_2KnownAnswersInSeveralPackets(t *testing.T) {
	for continuedBy, want := range map[int]int{1: 0, 2: 1} {
		b := newBench(t)
		first := ask(serviceName, dns.TypePTR)
		first.Truncated = true
		b.receive(1, first)
		early, _ := b.wait(300 * time.Millisecond)
		b.receive(continuedBy, &dns.Msg{Answer: []dns.RR{pointer(device(0).UserInfo, recordTTL)}})
		if late, _ := b.wait(3 * time.Second); len(early) > 0 || len(late) != want {
			t.Errorf("continued by %d: %d early and %d late answers", continuedBy, len(early), len(late))
		}
	}
}

func TestFloodOfQuestions(t *testing.T) {
	b := newBench(t)
	answers := 0
	for i := range 6000 {
		query := ask([]string{serviceName, instanceName(device(0).UserInfo)}[i%2], dns.TypeANY)
		query.Truncated = i%3 == 0
		b.receive(1+i%100, query)
		responses, _ := b.wait(20 * time.Millisecond)
		answers += len(responses)
	}
	if want := answerBurst + int(2*time.Minute/answerRefill); answers > want || answers < want-2 {
		t.Errorf("%d answers in two minutes, want about %d", answers, want)
	}

	b.receive(1, announce(speaker(1)))
	b.receive(1, ask(serviceName, dns.TypePTR))
	if responses, _ := b.wait(minAnnounceGap); len(responses) == 0 {
		t.Error("the flood kept a newcomer waiting")
	}
}

func TestSolicitIsRateLimited(t *testing.T) {
	b := newBench(t)
	b.Solicit(b.now, device(1).UserInfo)
	if _, queries := b.wait(time.Minute); len(queries) != solicitTries {
		t.Errorf("one call drew %d queries", len(queries))
	}
	asked := 0
	for range 6000 {
		b.Solicit(b.now, device(1).UserInfo)
		_, queries := b.wait(10 * time.Millisecond)
		asked += len(queries)
	}
	if asked < 15 || asked > 27 {
		t.Errorf("a minute of calls drew %d queries", asked)
	}
}

// An openSealer lets the fuzzer reach what is behind the seal.
type openSealer struct{}

func (openSealer) Seal(body []byte) []byte            { return body }
func (openSealer) Open(sealed []byte) ([]byte, error) { return sealed, nil }

func FuzzReceive(f *testing.F) {
	peer := speaker(1)
	peer.records.sealer = openSealer{}
	announcement := pack(f, announce(peer))
	f.Add(announcement, peer.Goodbye(epoch)[0].Data)
	f.Add(announcement, pack(f, ask(instanceName(device(1).UserInfo), dns.TypeTXT)))
	truncated := ask(serviceName, dns.TypePTR, pointer(device(1).UserInfo, recordTTL))
	truncated.Truncated = true
	f.Add(pack(f, truncated), pack(f, ask(enumerationName, dns.TypePTR, announce(speaker(0)).Answer...)))

	f.Fuzz(func(t *testing.T, first, second []byte) {
		e := speaker(0)
		e.records.sealer = openSealer{}
		for _, data := range [][]byte{first, second} {
			if err := e.Receive(epoch, datagram(1, data)); err != nil && !errors.Is(err, ErrMalformed) {
				t.Fatal(err)
			}
		}
		for _, p := range e.Peers() {
			if p.ID.Check() != nil || !p.Addr.IsValid() || p.Name != harmless(p.Name) || p.ID == device(0).ID {
				t.Fatalf("listed %+v", p)
			}
		}
		for _, d := range []time.Duration{0, time.Second, 13 * time.Second, 20 * time.Second} {
			if now := epoch.Add(d); timer.Due(e.Poll(now).Next, now) {
				t.Fatal("it asks to be polled in the past")
			}
		}
		if e.peers.present != 0 {
			t.Fatalf("%d peers outlived their silence", e.peers.present)
		}
	})
}

package offnet_test

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/keys"
	"mcagent/internal/provision"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// These tests hold one engine to its contracts. Whole devices meet in package agent's.

const (
	ada  mcdata.ID = "sip:ada@fire.example"
	bo   mcdata.ID = "sip:bo@fire.example"
	crew mcdata.ID = "sip:crew@fire.example"
)

var (
	boAddr = netip.MustParseAddr("169.254.1.2")
	fleet  = netip.MustParseAddrPort("239.1.1.1:8810")
)

// A bench is ada's engine in a plain group, and its host.
type bench struct {
	*offnet.Engine
	now     time.Time
	backlog int
	peer    offnet.Peer
}

func (b *bench) Backlog(prose.Class) int          { return b.backlog }
func (b *bench) Wall() time.Time                  { return b.now }
func (b *bench) Position() *mcdata.Position       { return nil }
func (b *bench) Locate(mcdata.ID) offnet.Peer     { return b.peer }
func (b *bench) MayCancelAnyAlert(mcdata.ID) bool { return false }

func (b *bench) GroupState(mcdata.ID) mcdata.Priority { return mcdata.Normal }

func is(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func newBench(t *testing.T) *bench {
	random := rand.NewChaCha8([32]byte{})
	authority, err := provision.NewAuthority(random)
	is(t, "making the authority", err, nil)
	is(t, "enrolling", authority.Enrol([]provision.Member{{ID: ada}}, provision.Options{Plain: true}), nil)
	ring, err := keys.NewRing(authority.Bundles()[0], keys.State{}, random, nil)
	is(t, "making the ring", err, nil)

	b := &bench{now: time.Date(2026, 9, 25, 12, 0, 0, 0, time.UTC)}
	b.Engine = offnet.New(b.now, offnet.Config{User: ada, Storage: store.NewMemory(), Keyring: ring, Host: b, Rand: rand.New(random),
		Settings: offnet.Settings{
			Fleet: fleet, Groups: map[mcdata.ID]offnet.Group{crew: {Address: netip.MustParseAddr("239.1.1.2"), Priority: 3, Members: 2}},
			Priorities: [...]prose.Priority{1, 2, 4, 5, 7, 8}, Limits: catchup.Limits{Retention: time.Hour, Quota: 1 << 20},
			TFS1: 40 * time.Millisecond, TFS2: 40 * time.Millisecond, TFS3: 120 * time.Millisecond, CFS1: 5, CFS2: 5,
			TFE1: 30 * time.Second, TFE2: 5 * time.Second, Transactions: 64,
		}})
	b.SetUp(b.now, true)
	return b
}

// second polls whenever the engine asks, for a second. It returns the standard datagrams, and the reports that left.
func (b *bench) second() (standard []prose.Packet, reported []offnet.Report) {
	for end := b.now.Add(time.Second); b.now.Before(end); {
		out := b.Poll(b.now)
		for _, p := range out.Packets {
			if p.To != fleet {
				standard = append(standard, p)
			}
		}
		if reported, b.now = append(reported, out.Reported...), out.Next; b.now.After(end) {
			b.now = end
		}
	}
	return standard, reported
}

func text(group, recipient mcdata.ID) *mcdata.SDS {
	return &mcdata.SDS{Sender: ada, Group: group, Recipient: recipient, Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte("Hi")}}}
}

func TestTS24282_9_3_2_GroupMessageTakesItsGroupsAddressAndPriority(t *testing.T) {
	b := newBench(t)
	_, err := b.Send(b.now, text(crew, ""), b.now)
	is(t, "sending", err, nil)
	if sent, _ := b.second(); len(sent) != 5 || sent[0].To.String() != "239.1.1.2:8809" || sent[0].Priority != 3 {
		t.Errorf("sent %+v", sent)
	}
}

func TestRefusedRequestLeavesNothingBehind(t *testing.T) {
	b := newBench(t)
	_, err := b.Send(b.now, text("sip:other@fire.example", ""), b.now)
	is(t, "a message to another group", err, offnet.ErrForbidden)
	_, err = b.RaiseAlert(b.now, "sip:other@fire.example")
	is(t, "an alert in another group", err, offnet.ErrForbidden)
	b.backlog = 100
	_, err = b.Send(b.now, text(crew, ""), b.now)
	is(t, "a message on a busy link", err, offnet.ErrBusy)

	b.backlog = 0
	sent, _ := b.second()
	if held, _ := b.CatchUp().Held(); len(sent)+held+len(b.ActiveAlerts()) > 0 {
		t.Errorf("sent %d, holds %d and lists %v", len(sent), held, b.ActiveAlerts())
	}
}

func TestPlainMessageToAnAbsentUserIsSentAgain(t *testing.T) {
	b := newBench(t)
	absent, err := b.Send(b.now, text("", bo), b.now)
	if sent, _ := b.second(); err != nil || !absent || len(sent) > 0 {
		t.Fatalf("absent is %v, and %d were sent: %v", absent, len(sent), err)
	}
	b.peer = offnet.Peer{Addr: boAddr, Present: true}
	is(t, "sending again", b.SendAgain(b.now, text("", bo)), nil)
	if sent, _ := b.second(); len(sent) != 5 || sent[0].To.Addr() != boAddr {
		t.Errorf("sent %+v", sent)
	}
}

func TestReportsOfAStreamShareItems(t *testing.T) {
	b := newBench(t)
	for n := range byte(100) {
		b.Report(b.now, offnet.Report{To: bo, Group: crew, Message: uuid.UUID{n}, Disposition: mcdata.Delivered})
	}
	_, reported := b.second()
	if held, _ := b.CatchUp().Held(); len(reported) != 100 || held != 3 {
		t.Errorf("%d reports left in %d items", len(reported), held)
	}
}

func TestOnlyReadingJoinsAHeldReportOfDelivery(t *testing.T) {
	for next, want := range map[mcdata.Disposition]mcdata.Disposition{mcdata.Read: mcdata.DeliveredAndRead, mcdata.Undelivered: mcdata.Undelivered} {
		b := newBench(t)
		b.Report(b.now, offnet.Report{To: bo, Disposition: mcdata.Delivered, AwaitMore: true})
		b.Report(b.now, offnet.Report{To: bo, Disposition: next})
		if _, reported := b.second(); len(reported) != 1 || reported[0].Disposition != want {
			t.Errorf("with %d next, it reported %+v", next, reported)
		}
	}
}

func TestReceiveSaysWhyItDrops(t *testing.T) {
	b := newBench(t)
	encode := func(m mcdata.Message) []byte {
		data, err := mcdata.Encode(m)
		is(t, "encoding", err, nil)
		return data
	}
	for _, c := range []struct {
		port uint16
		data []byte
		want error
	}{
		{mcdata.Port, []byte{0x11, 0}, mcdata.ErrOtherService},
		{mcdata.Port, []byte{0x15, 0x07, 0}, mcdata.ErrTruncated},
		{mcdata.Port, encode(text("", bo)), offnet.ErrNotForUs},
		{mcdata.Port, encode(&mcdata.Protected{Type: mcdata.TypeSDS, Ciphertext: []byte{1}}), offnet.ErrForged},
		{mcdata.Port, encode(&mcdata.Alert{Type: mcdata.TypeAlertCancel, Group: crew, User: ada, Sender: bo}), offnet.ErrForbidden},
		{fleet.Port(), nil, catchup.ErrMalformed},
		{fleet.Port(), []byte{2, 1}, offnet.ErrNewerFrame},
		{fleet.Port(), append([]byte{1, 1}, make([]byte, 40)...), offnet.ErrUnknownKey},
	} {
		is(t, "receiving", b.Receive(b.now, prose.Datagram{From: netip.AddrPortFrom(boAddr, c.port), To: netip.AddrPortFrom(fleet.Addr(), c.port), Data: c.data}), c.want)
	}
	if out := b.Poll(b.now); len(out.Arrivals)+len(out.Sightings)+len(out.Alerts) > 0 {
		t.Errorf("the engine put out %+v", out)
	}
}

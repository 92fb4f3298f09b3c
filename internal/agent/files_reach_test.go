package agent_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func TestTS23282_7533_TransferResumes(t *testing.T) {
	for name, interrupt := range map[string]func(s *scene, sender, recipient *daemon){
		"the sender restarts":    func(_ *scene, d, _ *daemon) { d.stop(); time.Sleep(time.Minute); d.start() },
		"the recipient restarts": func(_ *scene, _, d *daemon) { d.stop(); time.Sleep(time.Minute); d.start() },
		"they are out of range":  func(s *scene, d, _ *daemon) { s.ranges([]*daemon{d}); time.Sleep(20 * time.Minute); s.ranges() },
	} {
		t.Run(name, func(t *testing.T) {
			inScene(t, protected(), func(s *scene) {
				ada, bo := s.join("ada"), s.join("bo")
				p := s.impose(ada, "bo", planSize)
				p.halfWay(bo)
				interrupt(s, ada, bo)
				s.sent()
				p.arrives(bo)
				p.reported(core.ReceiptDownloaded, bo)
				if moved := s.moved(); moved > planSize*2/3 {
					s.t.Errorf("%d octets moved after the break", moved)
				}
			})
		})
	}
}

func TestTS23282_7534_LateJoinerGetsItFromWhoeverHasIt(t *testing.T) {
	inBothFleets(t, func(s *scene) {
		ada := s.join("ada")
		p := s.impose(ada, "crew", planSize)
		time.Sleep(time.Minute)
		equal(s.t, "content sent to nobody", s.moved(), 0)
		bo := s.join("bo")
		p.arrives(bo)
		ada.stop()
		bo.stop()
		bo.start()
		cy := s.join("cy")
		p.arrives(cy)
		ada.start()
		p.reported(core.ReceiptDownloaded, bo, cy)
	})
}

// carriesUnread checks that a device holds one file, and cannot read it.
func carriesUnread(d *daemon, p parcel) {
	d.t.Helper()
	if held := d.onDisk(); len(held) != 1 || len(held[0]) != len(p.data) || bytes.Contains(held[0], p.data[:32]) {
		d.t.Errorf("%s does not hold just the ciphertext", d.user())
	}
}

func TestTS23282_7534_HandsetsPassOnWhatTheyHaveNotAccepted(t *testing.T) {
	inBothFleets(t, func(s *scene) {
		ada, member, stranger, bo := s.join("ada"), s.join("cy"), s.join("eli"), s.join("bo")
		s.chain(ada, member, stranger, bo)
		p := s.offer(ada, "crew", 200*kib)
		p.becomes(core.FileOffered, bo)
		p.do(bo.AcceptFile)
		p.arrives(bo)
		p.reported(core.ReceiptDownloaded, bo)
		p.reported(core.ReceiptDelivered, member)
		carriesUnread(member, p)
		carriesUnread(stranger, p)
		equal(s.t, "a stranger's messages", stranger.status().Messages, 0)

		s.ranges([]*daemon{member})
		p.do(member.AcceptFile)
		p.arrives(member)
		equal(s.t, "copies", len(member.onDisk()), 1)
	})
}

func TestTS23282_7533_RelayCarriesUnreadAcrossAGap(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, truck, bo := s.join("ada"), s.join("eli", asRelay), s.join("bo")
		s.ranges([]*daemon{ada, truck})
		p := s.impose(ada, "bo", 200*kib)
		time.Sleep(time.Minute)
		carriesUnread(truck, p)
		truck.stop()
		s.ranges([]*daemon{truck, bo})
		truck.start()
		p.arrives(bo)
		time.Sleep(5 * time.Second)
		s.ranges([]*daemon{ada, truck})
		p.reported(core.ReceiptDownloaded, bo)
	})
}

func TestRelayKeepsWithinItsQuota(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada, bo, truck := s.t, s.join("ada"), s.join("bo"), s.join("eli", asRelay, quota(250*kib))
		step := func(from *daemon, priority mcdata.Priority, size int64, want ...int) {
			t.Helper()
			s.post(from, core.Draft{To: "cy", Priority: priority}, core.FileDraft{Name: "a", Size: size * kib})
			time.Sleep(10 * time.Second)
			for i := range want {
				want[i] *= kib
			}
			equal(t, "carried", truck.sizesOnDisk(), want)
		}
		step(bo, mcdata.Emergency, 100, 100)
		step(ada, mcdata.Normal, 101, 100, 101)
		step(ada, mcdata.Normal, 102, 100, 102)
		step(ada, mcdata.Normal, 251, 100, 102)
		drops := truck.status().Drops
		equal(t, "evicted and not carried", []uint64{drops["file-evicted"], drops["file-not-carried"]}, []uint64{1, 1})

		truck.reload(s, asRelay, quota(150*kib))
		equal(t, "carried under a lower quota", truck.sizesOnDisk(), []int{100 * kib})
	})
}

func TestPartsExpireAndWholeFilesStay(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada, bo, truck := s.t, s.join("ada", keepAMinute), s.join("bo", keepAMinute), s.join("eli", asRelay, keepAMinute)
		whole := s.offer(ada, "crew", kib)
		whole.arrives(bo)
		p := s.impose(ada, "crew", planSize)
		p.halfWay(bo)
		s.ranges([]*daemon{bo, truck})
		time.Sleep(2 * time.Minute)
		equal(t, "state", p.at(bo).State, core.FileFailed)
		names(t, "the problem", p.at(bo).Problem, "carry.retention")
		equal(t, "held", [][]int{bo.sizesOnDisk(), truck.sizesOnDisk()}, [][]int{{kib}, nil})

		s.ranges()
		p.do(bo.AcceptFile)
		p.arrives(bo)
	})
}

func TestCompleteFileOutlivesTheDatabase(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada, bo := s.t, s.join("ada"), s.join("bo")
		whole := s.offer(ada, "crew", kib)
		whole.arrives(bo)
		part := s.impose(ada, "crew", planSize)
		part.halfWay(bo)
		s.ranges([]*daemon{bo})
		bo.stop()
		for _, database := range must(filepath.Glob(filepath.Join(bo.options.StateDir, "*.db"))) {
			check(t, os.Remove(database))
		}
		bo.start()
		equal(t, "held", bo.onDisk(), [][]byte{whole.data})

		s.ranges()
		whole.arrives(bo)
		part.arrives(bo)
	})
}

func TestFilesBeyondTheSimultaneousLimitWaitTheirTurn(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, cy, bo := s.join("ada"), s.join("cy"), s.join("bo", func(b *config.Bundle) { b.Files.Transfers = 1 })
		stalled := s.impose(cy, "bo", planSize)
		stalled.halfWay(bo)
		cy.stop()
		for _, p := range []parcel{s.impose(ada, "bo", 100*kib), s.impose(ada, "bo", 101*kib)} {
			p.arrives(bo)
		}
	})
}

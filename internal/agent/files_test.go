package agent_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	kib = 1 << 10
	// planSize takes about four seconds, and is too large to be fetched unasked.
	planSize = 1000 * kib
)

func inBothFleets(t *testing.T, test func(*scene)) {
	for name, authority := range map[string]*provision.Authority{"protected": protected(), "plain": plain()} {
		t.Run(name, func(t *testing.T) { inScene(t, authority, test) })
	}
}

func names(t *testing.T, what, text, naming string) {
	t.Helper()
	if !strings.Contains(text, naming) {
		t.Errorf("%s is %q, which does not name %q", what, text, naming)
	}
}

func TestTS23282_7533_OneToOneFileIsOfferedAcceptedAndReported(t *testing.T) {
	inBothFleets(t, func(s *scene) {
		t, ada, bo, cy := s.t, s.join("ada"), s.join("bo"), s.join("cy")
		p := s.post(ada, core.Draft{To: "bo", Receipt: new(mcdata.RequestBoth)}, core.FileDraft{Name: "plan.pdf", Size: planSize})
		p.reported(core.ReceiptDelivered, bo)
		equal(t, "state before the answer", []string{string(p.at(bo).State), string(p.message(ada).State)}, []string{"offered", "sent"})
		equal(t, "content before the answer", s.moved(), 0)

		p.do(bo.AcceptFile)
		p.halfWay(bo)
		if f := p.at(bo); f.Rate == 0 || f.Left == 0 || f.Path != "" {
			t.Errorf("half way, the file is %+v", f)
		}
		p.arrives(bo)
		p.reported(core.ReceiptDownloaded, bo)
		equal(t, "state", p.message(ada).State, core.Confirmed)
		p.do(bo.MarkRead)
		p.reported(core.ReceiptRead, bo)
		equal(t, "a bystander's files", len(must(cy.Files(t.Context(), core.Page{})))+len(cy.onDisk()), 0)
		for _, frame := range s.sent() {
			if bytes.Contains(frame.Data, p.data[:32]) {
				t.Error("the content is on the air in the clear")
			}
		}
	})
}

func TestTS23282_7534_MembersAcceptRejectOrIgnore(t *testing.T) {
	inBothFleets(t, func(s *scene) {
		t, ada, bo, cy, dee := s.t, s.join("ada"), s.join("bo"), s.join("cy"), s.join("dee")
		p := s.offer(ada, "crew", planSize)
		p.becomes(core.FileOffered, bo, cy, dee)
		p.do(bo.AcceptFile)
		p.do(cy.RejectFile)
		p.arrives(bo)
		p.reported(core.ReceiptDownloaded, bo)
		names(t, "the reason", p.reported(core.ReceiptRefused, cy), "rejected")
		p.reported(core.ReceiptDelivered, dee)
		equal(t, "held by those who did not accept", len(cy.onDisk())+len(dee.onDisk()), 0)
		_, err := bo.RejectFile(t.Context(), p.id)
		refused(t, err, core.Invalid, "complete")

		p.do(cy.AcceptFile)
		p.arrives(cy)
		p.reported(core.ReceiptDownloaded, cy)
	})
}

func TestTS23282_7534_MandatoryDownloadIsOneTransferForAll(t *testing.T) {
	inBothFleets(t, func(s *scene) {
		ada, bo, cy, dee := s.join("ada"), s.join("bo"), s.join("cy"), s.join("dee")
		s.SetLoss(0.1)
		p := s.impose(ada, "crew", planSize)
		p.arrives(bo, cy, dee)
		p.reported(core.ReceiptDownloaded, bo, cy, dee)
		if moved := s.moved(); moved > planSize*3/2 {
			s.t.Errorf("%d octets moved", moved)
		}
	})
}

func TestTS23282_7534_SmallFileIsFetchedUnasked(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, bo, cy := s.join("ada"), s.join("bo"), s.join("cy", func(b *config.Bundle) { b.Files.AutoAccept = 0 })
		small, large := s.offer(ada, "crew", 64*kib-1), s.offer(ada, "crew", 64*kib)
		small.arrives(bo)
		small.becomes(core.FileOffered, cy)
		large.becomes(core.FileOffered, bo, cy)
	})
}

func TestTS23282_7534_OnlyThoseWhoAreAskedReport(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, bo, cy := s.join("ada"), s.join("bo"), s.join("cy")
		p := s.post(ada, core.Draft{To: "crew", ReceiptFrom: []string{"bo"}}, core.FileDraft{Name: "a", Size: kib})
		p.arrives(bo, cy)
		time.Sleep(time.Minute)
		equal(s.t, "receipts", p.message(ada).Receipts, map[mcdata.ID]core.Receipt{bo.user(): core.ReceiptDownloaded})
	})
}

func TestTS23282_7534_SenderCancelsForEverybody(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada, bo, truck := s.t, s.join("ada"), s.join("bo"), s.join("eli", asRelay)
		p := s.impose(ada, "crew", planSize)
		p.halfWay(bo)
		p.do(ada.CancelFile)
		p.becomes(core.FileCancelled, ada, bo)
		time.Sleep(time.Second)
		equal(t, "parts left", len(bo.onDisk())+len(truck.onDisk()), 0)

		ada.stop()
		ada.start()
		cy := s.join("cy")
		p.becomes(core.FileCancelled, cy)
		s.sent()
		for _, d := range []*daemon{bo, cy} {
			_, err := d.AcceptFile(t.Context(), p.id)
			refused(t, err, core.Invalid, "cancelled")
		}
		time.Sleep(time.Minute)
		equal(t, "frames after the cancel", len(s.sent()), 0)
	})
}

func TestTS23282_7534_RecipientCancelsForItselfOnly(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, bo, cy := s.join("ada"), s.join("bo"), s.join("cy")
		p := s.impose(ada, "crew", planSize)
		p.halfWay(bo)
		p.do(bo.CancelFile)
		p.arrives(cy)
		names(s.t, "the reason", p.reported(core.ReceiptRefused, bo), "cancelled")
		equal(s.t, "parts left", len(bo.onDisk()), 0)

		p.do(ada.CancelFile)
		time.Sleep(time.Minute)
		p.arrives(cy)
	})
}

func TestTS23282_7533_FileJoinsItsConversation(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, bo := s.join("ada"), s.join("bo")
		question := bo.send(core.Draft{To: "ada", Text: "Which floor?"})[0]
		time.Sleep(time.Second)
		p := s.post(ada, core.Draft{ReplyTo: question.ID.String(), Text: "This one"}, core.FileDraft{Name: "2.png", Type: "image/png", Size: kib})
		p.arrives(bo)
		m := p.message(bo)
		equal(s.t, "answer", []string{m.Conversation.String(), m.ReplyTo.String(), m.Text, m.File.Type},
			[]string{question.Conversation.String(), question.ID.String(), "This one", "image/png"})
	})
}

func TestTS23282_7534_EmergencyFileOvertakes(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, bo := s.join("ada"), s.join("bo")
		ordinary := s.impose(ada, "crew", planSize)
		ordinary.halfWay(bo)
		urgent := s.post(ada, core.Draft{To: "crew", Priority: mcdata.Emergency}, core.FileDraft{Name: "thermal.png", Size: planSize, Mandatory: true})
		urgent.halfWay(bo)
		equal(s.t, "the earlier file", ordinary.at(bo).State, core.FileReceiving)
		equal(s.t, "priority", urgent.message(bo).Priority, mcdata.Emergency)
		urgent.arrives(bo)
		ordinary.arrives(bo)
	})
}

func TestTS23282_7534_EverySizeArrives(t *testing.T) {
	const symbol, block = 1440, 1440 * 1024
	inScene(t, protected(), func(s *scene) {
		ada, bo := s.join("ada"), s.join("bo")
		s.SetLoss(0.02)
		for _, size := range []int64{0, 1, symbol - 1, symbol, symbol + 1, block - 1, block, block + 1, 2 * block, 2*block + 1} {
			p := s.impose(ada, "crew", size)
			p.arrives(bo)
			p.reported(core.ReceiptDownloaded, bo)
		}
	})
}

func TestTS23282_7534_SenderRefusesBeforeReadingAnything(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada := s.t, s.join("ada")
		try := func(size int64, name string, content io.Reader) error {
			_, err := ada.SendFile(t.Context(), core.Draft{To: "crew"}, core.FileDraft{Name: name, Size: size}, content)
			return err
		}
		unread := iotest.ErrReader(errors.New("the content was read"))
		refused(t, try(1, "", unread), core.Invalid, "name")
		refused(t, try(1, strings.Repeat("x", 1001), unread), core.Invalid, "name")
		refused(t, try(2, "short", strings.NewReader("x")), core.Invalid, "2 bytes")
		ada.reload(s, func(b *config.Bundle) { b.Files.MaxSize = kib })
		refused(t, try(kib+1, "a", unread), core.TooLarge, "files.max_size")
		refused(t, try(-1, "of unknown size", bytes.NewReader(noise(kib+1))), core.TooLarge, "files.max_size")
		ada.reload(s, func(b *config.Bundle) { b.Files.Reserve = 1 << 60 })
		refused(t, try(1, "a", unread), core.Unavailable, "free space")
		ada.reload(s, func(b *config.Bundle) { b.Group(crew).AllowFiles = false })
		refused(t, try(1, "a", unread), core.Forbidden, "allow_files")
		equal(t, "left behind", len(ada.onDisk())+ada.status().Messages, 0)
	})
}

func TestTS23282_7534_RecipientRefusesWithTheReason(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada := s.t, s.join("ada")
		bo := s.join("bo", func(b *config.Bundle) { b.Files.MaxSize = planSize - 1 })
		cy := s.join("cy", func(b *config.Bundle) { b.Files.Reserve = 1 << 60 })
		p := s.offer(ada, "crew", planSize)
		names(t, "the reason", p.reported(core.ReceiptRefused, bo), "files.max_size")
		p.do(cy.AcceptFile)
		names(t, "the reason", p.reported(core.ReceiptRefused, cy), "free space")
		names(t, "the problem", p.at(cy).Problem, "free space")
		equal(t, "content moved", s.moved()+len(bo.onDisk())+len(cy.onDisk()), 0)

		cy.reload(s)
		p.do(cy.AcceptFile)
		p.arrives(cy)
	})
}

func TestTS23282_7533_NameCannotEscapeOrOverwrite(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada, bo := s.t, s.join("ada"), s.join("bo")
		var all []parcel
		hostile := []string{"../../mcagent.db", "/etc/passwd", "..", "same", "same", "a\x00\x1b[2J\n", strings.Repeat("界", 100), strings.Repeat("é", 500)}
		for i, name := range hostile {
			all = append(all, s.post(ada, core.Draft{To: "bo"}, core.FileDraft{Name: name, Size: int64(100 + i)}))
		}
		for i, p := range all {
			p.arrives(bo)
			equal(t, "name", p.at(bo).Name, hostile[i])
			for _, d := range []*daemon{ada, bo} {
				equal(t, "folder", filepath.Dir(filepath.Dir(p.at(d).Path)), d.fileFolder())
			}
		}
	})
}

func TestLostCopyFailsAndCanBeFetchedAgain(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		ada, bo := s.join("ada"), s.join("bo")
		p := s.offer(ada, "bo", kib)
		p.arrives(bo)
		check(s.t, os.Remove(p.at(bo).Path))
		_, _, err := bo.OpenFile(s.t.Context(), p.id)
		refused(s.t, err, core.Unavailable, "accept the file again")
		p.becomes(core.FileFailed, bo)
		p.do(bo.AcceptFile)
		p.arrives(bo)
	})
}

func TestReloadReachesTransfersUnderWay(t *testing.T) {
	inScene(t, protected(), func(s *scene) {
		t, ada, bo := s.t, s.join("ada"), s.join("bo")
		p := s.impose(ada, "crew", planSize)
		p.halfWay(bo)
		ada.reload(s, func(b *config.Bundle) { b.Profile.OffNetwork = false })
		bo.reload(s, func(b *config.Bundle) { b.Profile.OffNetwork = false })
		time.Sleep(time.Second)
		s.sent()
		time.Sleep(time.Minute)
		equal(t, "frames off the air", len(s.sent()), 0)

		const rate = 200_000
		change := []edit{fleetAt("239.9.9.9"), func(b *config.Bundle) { b.Sidelink.Rate, b.Priority.File = rate, 7 }}
		ada.reload(s, change...)
		bo.reload(s, change...)
		time.Sleep(8 * time.Second)
		octets := 0
		for _, frame := range s.sent() {
			if octets += len(frame.Data); frame.To.Addr().String() != "239.9.9.9" || frame.Class == prose.File && frame.Priority != 7 {
				t.Fatalf("a frame went to %v with priority %d", frame.To, frame.Priority)
			}
		}
		if octets == 0 || octets > rate {
			t.Errorf("%d octets were sent in 8 s at %d bit/s", octets, rate)
		}
		p.arrives(bo)
	})
}

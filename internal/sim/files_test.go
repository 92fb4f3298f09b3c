package sim

import (
	"testing"
	"time"

	"mcagent/internal/core"
)

func TestAFileCrossesALossyChainOfHandsetsThatDoNotWantIt(t *testing.T) {
	inBothFleets(t, Config{Devices: 5}, func(t *testing.T, w *World, d []*Device) {
		w.Chain(Loss{Share: 0.2})
		p := d[0].SendFile(core.Draft{To: string(d[4].ID)}, 100_000, true)
		w.Run(time.Second)
		w.Settle()
		if m, _ := d[0].Shows(p); m.Receipts[d[4].ID] != core.ReceiptDownloaded {
			t.Errorf("the receipts are %v", m.Receipts)
		}
	})
}

func TestAWithdrawalFollowsItsFileAcrossAGap(t *testing.T) {
	inBothFleets(t, Config{Devices: 3, Relays: []int{1}}, func(t *testing.T, w *World, d []*Device) {
		p := d[0].SendFile(core.Draft{To: string(Crew)}, 100_000, false)
		w.ferry(0, 1, 2)
		d[0].CancelFile(p)
		w.ferry(0, 1)
		w.Isolate()
		d[2].Accept(p)
		w.ferry(1, 2)
		if m, _ := d[2].Shows(p); !m.File.Withdrawn || len(d[1].contents)+len(d[2].contents) > 0 {
			t.Errorf("the file is %+v, and the relay holds %d", m.File, len(d[1].contents))
		}
	})
}

func TestHoldersThatCannotHearEachOtherDoNotDrownEachOtherForEver(t *testing.T) {
	t.Parallel()
	w := world(t, Config{Devices: 5, Rate: 100_000})
	w.Connect(Loss{}, 1, 2, 3, 4)
	w.Devices[1].SendFile(core.Draft{To: string(Crew)}, 10_000, true)
	w.Run(time.Minute)
	w.Isolate()
	for holder := 1; holder < len(w.Devices); holder++ {
		w.Connect(Loss{}, 0, holder)
	}
	w.Converge(2 * time.Minute)
}

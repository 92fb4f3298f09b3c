package sim

import (
	"bytes"
	"testing"
	"time"
)

func TestAnAlertThatComesAfterItsCancelStaysCancelled(t *testing.T) {
	inBothFleets(t, Config{Devices: 4, Relays: []int{1}}, func(t *testing.T, w *World, d []*Device) {
		d[0].Alert(Crew)
		w.ferry(0, 1)
		w.Isolate()
		d[0].Cancel(d[0])
		w.ferry(0, 2, 1, 3)
		for _, other := range d[2:] {
			if len(other.view.alerts) != 1 || other.Alarmed(d[0], Crew) {
				t.Errorf("%s shows %+v", other, other.view.alerts)
			}
		}
	})
}

// The standard's plain alert and cancel have no ID, and the items that have one come later.
func TestAPlainAlertIsNotRevivedByItsOwnItems(t *testing.T) {
	t.Parallel()
	w := world(t, Config{Devices: 2, Plain: true})
	owner, other := w.Devices[0], w.Devices[1]
	w.Connect(Loss{})
	other.Foreign = true
	owner.Alert(Crew)
	w.Run(time.Second)
	owner.Cancel(owner)
	w.Run(time.Second)
	other.Foreign = false
	if w.RunUntil(20*time.Second, func() bool { return other.Alarmed(owner, Crew) }) || len(other.view.alerts) != 1 {
		t.Fatalf("it shows %+v", other.view.alerts)
	}
	owner.Alert(Crew)
	if w.Run(time.Second); !other.Alarmed(owner, Crew) {
		t.Error("the next alert was taken for the cancelled one")
	}
}

func TestAnAlertThatAnotherCancelledIsNotRevivedByItsOwnersRepeats(t *testing.T) {
	inBothFleets(t, Config{Devices: 2}, func(t *testing.T, w *World, d []*Device) {
		w.Connect(Loss{})
		d[1].Alert(Crew)
		w.Run(time.Second)
		w.Isolate()
		w.Reach(1, 0, Loss{})
		d[0].Cancel(d[1])
		if w.RunUntil(time.Minute, func() bool { return d[0].Alarmed(d[1], Crew) }) {
			t.Fatal("the alert is active again")
		}
		w.Connect(Loss{})
		w.Converge(10 * time.Second)
		d[0].Foreign = true // the next alert must come by the standard's datagram alone
		d[1].Alert(Crew)
		if w.Run(time.Second); !d[0].Alarmed(d[1], Crew) {
			t.Error("the next alert was taken for the cancelled one")
		}
	})
}

func TestAnotherVendorsAlertAndCancelAreCaughtUp(t *testing.T) {
	t.Parallel()
	w := world(t, Config{Devices: 4, Plain: true})
	vendor, far := w.Devices[0], w.Devices[3]
	vendor.Foreign = true
	w.Chain(Loss{})
	w.Run(warmUp)
	vendor.Alert(Crew)
	if w.Run(12 * time.Second); !far.Alarmed(vendor, Crew) {
		t.Error("the alert did not come")
	}
	vendor.Cancel(vendor)
	if w.Run(5 * time.Second); far.Alarmed(vendor, Crew) {
		t.Error("the cancel did not come")
	}
}

// loseCancel has the owner's cancel go on the air, and then be lost to it in a power cut.
func loseCancel(w *World, owner *Device) {
	owner.CrashInCommit()
	owner.Cancel(owner)
	w.Run(5 * time.Second)
}

func TestAnOwnerThatLostItsCancelDoesNotReviveTheAlert(t *testing.T) {
	inBothFleets(t, Config{Devices: 2}, func(t *testing.T, w *World, d []*Device) {
		w.Connect(Loss{})
		d[0].Alert(Crew)
		w.Run(time.Second)
		loseCancel(w, d[0])
		d[0].Start()
		if w.RunUntil(time.Minute, func() bool { return d[1].Alarmed(d[0], Crew) }) || d[0].Alarmed(d[0], Crew) {
			t.Error("the alert is active again")
		}
	})
}

// Nothing can tell the owner that its alert is over, since no item of the cancel is left.
func TestANewCallForHelpIsNotTakenForAnAlertWhoseCancelWasLost(t *testing.T) {
	t.Parallel()
	w := world(t, Config{Devices: 2})
	owner, other := w.Devices[0], w.Devices[1]
	w.Connect(Loss{})
	owner.Alert(Crew)
	w.Run(time.Second)
	owner.Foreign = true
	loseCancel(w, owner)
	owner.Foreign = false
	owner.Start()
	if w.Run(10 * time.Second); !owner.Alarmed(owner, Crew) || other.Alarmed(owner, Crew) {
		t.Fatal("the two do not disagree")
	}
	owner.Alert(Crew)
	if w.Run(time.Second); !other.Alarmed(owner, Crew) {
		t.Error("the call for help was ignored")
	}
}

func TestAnAlertWhoseItemsHaveComeIsNotWitnessed(t *testing.T) {
	t.Parallel()
	w := world(t, Config{Devices: 2, Plain: true})
	owner, other := w.Devices[0], w.Devices[1]
	w.Connect(Loss{})
	other.Foreign = true
	owner.Alert(Crew)
	w.Run(20 * time.Millisecond)
	other.Foreign = false
	owner.Cancel(owner)
	w.Run(5 * time.Second)
	other.store.Items(func(record []byte) {
		const toBody, witnessed = 1 + 8 + 1, 1 // the generation, the epoch and a small number
		if _, rest, own := bytes.Cut(record[:40], []byte(other.ID)); own && record[40-len(rest)+toBody] == witnessed {
			t.Error("it has put the alert into an item of its own")
		}
	})
}

func TestALastCopyThatFollowsItsCancelIsNoSecondAlert(t *testing.T) {
	t.Parallel()
	w := world(t, Config{Devices: 2, Plain: true})
	owner, other := w.Devices[0], w.Devices[1]
	owner.Alert(Crew)
	w.Run(100 * time.Millisecond)
	owner.Cancel(owner)
	w.Run(10 * time.Millisecond)
	w.Connect(Loss{})
	other.Foreign = true
	w.Run(time.Second)
	other.Foreign = false
	if w.Run(10 * time.Second); len(other.view.alerts) != 1 || other.Alarmed(owner, Crew) {
		t.Errorf("it shows %+v", other.view.alerts)
	}
}

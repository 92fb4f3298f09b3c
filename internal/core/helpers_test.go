package core_test

import (
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/hal"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// ask makes a request of a device in a turn of its own.
func ask[A, R any](d *device, request func(A) (R, error), argument A) (result R, err error) {
	d.turn(func() { result, err = request(argument) })
	return result, err
}

func (d *device) try(draft core.Draft) error {
	_, err := ask(d, d.Send, draft)
	return err
}

func (d *device) send(draft core.Draft) uuid.UUID { return must(ask(d, d.Send, draft)) }

func (d *device) say(to, text string) uuid.UUID { return d.send(core.Draft{To: to, Text: text}) }

func (d *device) read(m uuid.UUID) { must(ask(d, d.MarkRead, m.String())) }

func (d *device) raise() { must(ask(d, d.RaiseAlert, "")) }

func (d *device) cancel(user string) { must(ask(d, d.CancelAlert, user)) }

func (d *device) moveTo(latitude float64) {
	must(ask(d, d.SetFix, hal.Fix{Latitude: latitude, Longitude: 11}))
}

func (d *device) message(m uuid.UUID) core.Message {
	d.w.t.Helper()
	message, err := d.Message(m.String())
	check(d.w.t, err)
	return message
}

func (d *device) history() []core.Message { return must(d.Messages(core.Page{Limit: 1000})) }

// shows checks the texts of the device's whole history.
func (d *device) shows(want ...string) {
	d.w.t.Helper()
	var got []string
	for _, m := range d.history() {
		got = append(got, m.Text)
	}
	if !slices.Equal(got, want) {
		d.w.t.Errorf("%s shows %q, want %q (drops: %v)", d.id().User(), got, want, d.Status().Drops)
	}
}

// hasReceipts checks all the receipts of a message, each given as "user outcome".
func (d *device) hasReceipts(m uuid.UUID, want ...string) {
	d.w.t.Helper()
	var got []string
	for user, receipt := range d.message(m).Receipts {
		got = append(got, user.User()+" "+string(receipt))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		d.w.t.Errorf("%s has the receipts %q, want %q (drops: %v)", d.id().User(), got, want, d.Status().Drops)
	}
}

// lists checks all the device's alerts, each given as "user state", the active ones first.
func (d *device) lists(want ...string) {
	d.w.t.Helper()
	var got []string
	for _, a := range d.Alerts(true) {
		got = append(got, a.User.User()+" "+string(a.State))
	}
	if !slices.Equal(got, want) {
		d.w.t.Fatalf("%s lists the alerts %q, want %q (drops: %v)", d.id().User(), got, want, d.Status().Drops)
	}
}

func (d *device) dropped(reason string) {
	d.w.t.Helper()
	if drops := d.Status().Drops; drops[reason] == 0 {
		d.w.t.Errorf("%s counted nothing as %s: %v", d.id().User(), reason, drops)
	}
}

// warning returns the message of a warning, or "" if it does not stand.
func (d *device) warning(code string) string { return warningIn(d.Status(), code) }

func (d *device) sees(other *device) bool {
	return slices.ContainsFunc(d.Peers(), func(p core.Peer) bool { return p.ID == other.id() && p.Present })
}

// An aired is a message that went to the standard port.
type aired[M mcdata.Message] struct {
	frame
	m M
}

// sentBy returns a device's standard messages of one kind in a recording.
func sentBy[M mcdata.Message](d *device, recording []frame) (list []aired[M]) {
	for _, f := range recording {
		if f.from == d && f.standard() {
			if m, ok := must(mcdata.Decode(f.Data)).(M); ok {
				list = append(list, aired[M]{f, m})
			}
		}
	}
	return list
}

// repeats checks the number of copies and the time between them, which pacing may shift a little.
func repeats[M mcdata.Message](t *testing.T, list []aired[M], copies int, interval time.Duration) {
	t.Helper()
	if len(list) != copies {
		t.Fatalf("%d copies went on the air, want %d", len(list), copies)
	}
	for i := 1; i < copies; i++ {
		if gap := list[i].at.Sub(list[i-1].at); (gap - interval).Abs() > 5*time.Millisecond {
			t.Errorf("copy %d came after %v, want %v", i+1, gap, interval)
		}
	}
}

func onlyStandard(f frame, _ *device) bool { return !f.standard() }
func onlyItems(f frame, _ *device) bool    { return f.standard() }

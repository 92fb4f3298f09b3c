package offnet

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	// keepEvery is how often a repeat of an alert is kept for catch-up. The
	// others are only passed on, so a long alert does not fill the fleet's quotas.
	keepEvery = time.Minute
	// A cancel is repeated every TFE2 at first, and later once in slowCancel.
	slowCancel = time.Minute
	ackSlot    = 20 * time.Millisecond
)

// An Alert is an emergency alert (TS 23.282 7.10). Its times are on the steady
// clock. Unlike the standard's, it is never cleared by silence.
type Alert struct {
	ID           uuid.UUID        `json:"id"`
	Wire         uuid.UUID        `json:"wire"` // its ID on the air; zero from a device that sends none
	User         mcdata.ID        `json:"user"`
	Group        mcdata.ID        `json:"group"`
	Organization string           `json:"organization,omitempty"`
	Raised       time.Time        `json:"raised"`
	Heard        time.Time        `json:"heard"` // when its latest transmission was made
	Repeat       uint32           `json:"repeat"`
	Silent       bool             `json:"silent,omitempty"` // not heard for TFE1
	Position     *mcdata.Position `json:"position,omitempty"`
	Located      time.Time        `json:"located,omitzero"` // when Position had the age that it states
	Acknowledged []mcdata.ID      `json:"acknowledged,omitempty"`

	CancelledBy        mcdata.ID   `json:"cancelled_by,omitempty"` // "" while it is active
	Cancelled          time.Time   `json:"cancelled,omitzero"`
	CancelAcknowledged []mcdata.ID `json:"cancel_acknowledged,omitempty"`
	Cancelling         bool        `json:"cancelling,omitempty"` // this device is repeating the cancel
}

// Active reports whether the alert has not been cancelled.
func (a Alert) Active() bool { return a.CancelledBy == "" }

// Open reports whether the engine still has work to do for the alert.
func (a Alert) Open() bool { return a.Active() || a.Cancelling }

// An openAlert is an alert and its timers.
type openAlert struct {
	Alert
	repeatAt time.Time // TFE2, for our own alert or cancel
	keptAt   time.Time
	ackAt    time.Time
}

type alerts struct {
	open  []*openAlert
	ended endings
}

func (e *Engine) loadAlerts(now time.Time) {
	e.alerts.ended = endings{}
	e.cfg.Storage.OpenAlerts(func(a Alert) {
		e.alerts.open = append(e.alerts.open, &openAlert{Alert: a, keptAt: now})
	})
}

// resumeAlerts speaks up at once when the sidelink comes.
func (e *Engine) resumeAlerts(now time.Time) {
	e.transactions.next = now
	for _, a := range e.alerts.open {
		if a.Cancelling || a.User == e.cfg.User {
			a.repeatAt = now
		} else if !slices.Contains(a.Acknowledged, e.cfg.User) {
			a.ackAt = now
		}
	}
}

// ActiveAlerts returns the alerts that have not been cancelled, oldest first.
func (e *Engine) ActiveAlerts() []Alert {
	var active []Alert
	for _, a := range e.alerts.open {
		if a.Active() {
			active = append(active, a.Alert)
		}
	}
	return active
}

// RaiseAlert raises the user's alert in a group. If one stands there, it is sent again at once.
func (e *Engine) RaiseAlert(now time.Time, group mcdata.ID) (Alert, error) {
	if _, member := e.cfg.Settings.Groups[group]; !member {
		return Alert{}, ErrForbidden
	}
	a := e.activeAlert(e.cfg.User, group)
	// Whoever has acknowledged a cancel of it, which we have lost, would ignore that one.
	if a == nil || len(a.CancelAcknowledged) > 0 {
		wire := e.newID()
		a = e.openAlert(Alert{ID: alertID(e.cfg.User, wire), Wire: wire, User: e.cfg.User, Group: group,
			Organization: e.cfg.Settings.Organization, Raised: now})
	}
	a.keptAt = time.Time{}
	err := e.repeatAlert(now, a, e.cfg.Settings.CFS1)
	return a.Alert, err
}

// CancelAlerts cancels a user's active alerts and returns them.
func (e *Engine) CancelAlerts(now time.Time, user mcdata.ID) []Alert {
	var cancelled []Alert
	for _, a := range e.alerts.open {
		if a.User == user && a.Active() {
			e.endAlert(a, e.cfg.User, now)
			a.Cancelling, a.repeatAt = true, now.Add(e.cfg.Settings.TFE2)
			e.fail(e.speak(now, a, mcdata.TypeAlertCancel, true, e.cfg.Settings.CFS1))
			e.saveAlert(a)
			cancelled = append(cancelled, a.Alert)
		}
	}
	return cancelled
}

// alertID binds an alert to its user, so that nobody can take the ID of another's.
func alertID(user mcdata.ID, wire uuid.UUID) uuid.UUID { return uuid.NewSHA1(wire, []byte(user)) }

func (e *Engine) newID() (id uuid.UUID) {
	for i := range id {
		id[i] = byte(e.cfg.Rand.Uint32())
	}
	return id
}

func (e *Engine) activeAlert(user, group mcdata.ID) *openAlert {
	for _, a := range slices.Backward(e.alerts.open) {
		if a.User == user && a.Group == group && a.Active() {
			return a
		}
	}
	return nil
}

// openAlert lists a new alert. The standard's cancel has no ID, so repeating an
// older one would now cancel this alert at other vendors' devices.
func (e *Engine) openAlert(alert Alert) *openAlert {
	for _, old := range e.alerts.open {
		if old.Cancelling && old.User == alert.User && old.Group == alert.Group {
			old.Cancelling = false
			e.saveAlert(old)
		}
	}
	a := &openAlert{Alert: alert}
	e.alerts.open = append(e.alerts.open, a)
	return a
}

func (e *Engine) endAlert(a *openAlert, by mcdata.ID, at time.Time) {
	a.CancelledBy, a.Cancelled, a.Silent, a.repeatAt, a.ackAt = by, at, false, time.Time{}, time.Time{}
	end := ending{at: at}
	if a.Wire == uuid.Nil {
		end.nameless = a
	} else if by != a.User {
		end.overruled = a.Wire
	}
	e.alerts.ended.note(userInGroup{a.User, a.Group}, end)
}

func (e *Engine) saveAlert(a *openAlert) {
	e.cfg.Storage.PutAlert(a.Alert)
	e.out.Alerts = append(e.out.Alerts, a.Alert)
}

func (e *Engine) repeatAlert(now time.Time, a *openAlert, copies int) error {
	a.Repeat = max(a.Repeat+1, uint32(min(now.Sub(a.Raised)/time.Second, math.MaxUint32)))
	a.Heard, a.repeatAt = now, now.Add(e.cfg.Settings.TFE2)
	if position := e.cfg.Host.Position(); position != nil {
		a.Position, a.Located = position, now
	}
	keep := a.keptAt.IsZero() || now.Sub(a.keptAt) >= keepEvery
	if keep {
		a.keptAt = now
	}
	e.saveAlert(a)
	return e.speak(now, a, mcdata.TypeAlert, keep, copies)
}

// speak sends one of the four messages about an alert: as an item, and in some
// copies to the group's address.
func (e *Engine) speak(now time.Time, a *openAlert, t mcdata.Type, keep bool, copies int) error {
	m := &mcdata.Alert{Type: t, Group: a.Group, User: a.User, Sender: e.cfg.User,
		Extension: mcdata.Extension{Alert: a.Wire, Repeat: a.Repeat}}
	class := prose.Emergency
	switch t {
	case mcdata.TypeAlert:
		m.Organization = a.Organization
		if a.Position != nil {
			position := *a.Position
			position.Age += now.Sub(a.Located)
			m.Extension.Position = &position
		}
	case mcdata.TypeAlertAck, mcdata.TypeAlertCancelAck:
		class = prose.Control
		if e.protects(a.Group, true) {
			copies = 0
		}
	}
	v, err := e.enclose(m, a.Group, true, class)
	if err != nil {
		return err
	}
	if copies > 0 {
		// Copies wait out a loss of the link. Having no ID, they could then revive an alert, or cancel the next.
		e.start(now, v, netip.Addr{}, transaction{copies: copies, interval: e.cfg.Settings.TFS1, outdated: func() bool {
			return t == mcdata.TypeAlert && !a.Active() || t == mcdata.TypeAlertCancel && e.activeAlert(a.User, a.Group) != nil
		}})
	}
	return e.publish(now, v, now, !keep)
}

// cancelHeard reports whether everybody known to have the alert has acknowledged its cancel.
func (e *Engine) cancelHeard(a *Alert) bool {
	return len(a.CancelAcknowledged) > 0 && !slices.ContainsFunc(append([]mcdata.ID{a.User}, a.Acknowledged...),
		func(id mcdata.ID) bool { return id != e.cfg.User && !slices.Contains(a.CancelAcknowledged, id) })
}

func (e *Engine) pollAlerts(now time.Time) (next time.Time) {
	e.alerts.open = slices.DeleteFunc(e.alerts.open, func(a *openAlert) bool {
		if timer.Due(a.ackAt, now) {
			e.acknowledge(now, a)
		}
		switch {
		case !a.Open():
			a.repeatAt = time.Time{}
		case a.Active() && a.User != e.cfg.User:
			if silentAt := a.Heard.Add(e.cfg.Settings.TFE1); silentAt.After(now) {
				next = timer.Sooner(next, silentAt)
			} else if !a.Silent {
				a.Silent = true
				e.saveAlert(a)
			}
		case !timer.Due(a.repeatAt, now):
		case a.Active():
			e.fail(e.repeatAlert(now, a, 1))
		default:
			e.repeatCancel(now, a)
		}
		next = timer.Sooner(next, a.repeatAt, a.ackAt)
		return !a.Open() && a.ackAt.IsZero()
	})
	return next
}

func (e *Engine) repeatCancel(now time.Time, a *openAlert) {
	age := now.Sub(a.Cancelled)
	a.repeatAt = now.Add(e.cfg.Settings.TFE2)
	if age > slowCancel {
		a.repeatAt = now.Add(slowCancel)
	}
	e.fail(e.speak(now, a, mcdata.TypeAlertCancel, false, 1))
	if age > e.cfg.Settings.Limits.Retention {
		a.Cancelling = false
		e.saveAlert(a)
	}
}

func (e *Engine) acknowledge(now time.Time, a *openAlert) {
	t, list := mcdata.TypeAlertAck, &a.Acknowledged
	if !a.Active() {
		t, list = mcdata.TypeAlertCancelAck, &a.CancelAcknowledged
	}
	a.ackAt = time.Time{}
	e.fail(e.speak(now, a, t, true, 1))
	if enlist(list, e.cfg.User) {
		e.saveAlert(a)
	}
}

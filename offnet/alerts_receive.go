package offnet

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

const (
	maxOpenAlerts       = 1024
	maxOpenAlertsOfUser = 32
	maxAcknowledgements = 4096
	// straggle is how long after a cancel a copy of an alert without an ID is
	// taken to be of the alert that was cancelled.
	straggle = time.Second
)

// enlist adds a user to a list of acknowledgements, and reports whether that changed it.
func enlist(list *[]mcdata.ID, user mcdata.ID) bool {
	if slices.Contains(*list, user) || len(*list) >= maxAcknowledgements {
		return false
	}
	*list = append(slices.Clip(*list), user)
	return true
}

// findAlert returns the alert that a message is about, or nil. One that had been
// closed is listed again, until the next poll finds nothing to do for it.
func (e *Engine) findAlert(m *mcdata.Alert) *openAlert {
	wire := m.Extension.Alert
	for _, a := range slices.Backward(e.alerts.open) {
		same := wire != uuid.Nil && a.Wire == wire
		if wire == uuid.Nil {
			same = a.Active() != (m.Type == mcdata.TypeAlertCancelAck)
		}
		if same && a.User == m.User && a.Group == m.Group {
			return a
		}
	}
	if wire == uuid.Nil {
		return nil
	}
	if stored, ok := e.cfg.Storage.Alert(m.User, wire); ok && !stored.Open() {
		a := &openAlert{Alert: stored}
		e.alerts.open = append(e.alerts.open, a)
		return a
	}
	// In a plain group the standard's form, which has no ID, may have come first.
	if a := e.activeAlert(m.User, m.Group); a != nil && a.Wire == uuid.Nil && m.Type != mcdata.TypeAlertCancelAck {
		a.Wire = wire
		if slices.Contains(a.Acknowledged, e.cfg.User) {
			a.ackAt = a.Heard
		}
		return a
	}
	return nil
}

func (e *Engine) receiveAlert(now time.Time, m *mcdata.Alert, arrival Arrival) error {
	if m.Type == mcdata.TypeAlertCancel && m.Sender != m.User && !e.cfg.Host.MayCancelAnyAlert(m.Sender) {
		return ErrForbidden
	}
	// Only catch-up gives us back what we said before losing the store. Anything else is a replay.
	if m.Sender == e.cfg.User && (m.Extension.Alert == uuid.Nil || arrival.Addr.IsValid()) {
		return nil
	}
	if stored, ok := e.cfg.Storage.Alert(m.User, m.Extension.Alert); ok && stored.Group != m.Group {
		return ErrForged
	}
	if m.Extension.Alert != uuid.Nil && (m.Type == mcdata.TypeAlert || m.Type == mcdata.TypeAlertCancel) {
		// The user makes items, so a witness would only add a copy that no cancel names.
		e.witnesses.cancel(alertSubject(&mcdata.Alert{Type: mcdata.TypeAlert, Group: m.Group, User: m.User}))
	}
	a := e.findAlert(m)
	switch {
	case m.Type == mcdata.TypeAlert:
		return e.hearAlert(now, a, m, arrival)
	case m.Type == mcdata.TypeAlertCancel:
		return e.hearCancel(now, a, m, arrival)
	case a == nil:
	case m.Type == mcdata.TypeAlertAck && enlist(&a.Acknowledged, m.Sender),
		m.Type == mcdata.TypeAlertCancelAck && (!a.Active() || a.User == e.cfg.User) && enlist(&a.CancelAcknowledged, m.Sender):
		// A late acknowledgement shows that somebody still takes the alert for active.
		if a.CancelledBy == e.cfg.User {
			superseded := a.Wire == uuid.Nil || !e.protects(a.Group, true) && e.activeAlert(a.User, a.Group) != nil
			if a.Cancelling = (a.Cancelling || !superseded) && !e.cancelHeard(&a.Alert); a.Cancelling {
				a.repeatAt = timer.Sooner(a.repeatAt, now.Add(e.cfg.Settings.TFE2))
			}
		}
		e.saveAlert(a)
	}
	return nil
}

// listAlert opens an alert that we hear of for the first time.
func (e *Engine) listAlert(m *mcdata.Alert, born time.Time) (*openAlert, error) {
	ofUser := 0
	for _, a := range e.alerts.open {
		if a.User == m.User && a.Active() {
			ofUser++
		}
	}
	// An alert with an ID is signed, so no flood in another's name may take its place.
	wire, full := m.Extension.Alert, len(e.alerts.open) >= maxOpenAlerts
	if m.Type == mcdata.TypeAlert {
		full = ofUser >= maxOpenAlertsOfUser || full && wire == uuid.Nil
	}
	if full {
		return nil, ErrOverload
	}
	alert := Alert{ID: alertID(m.User, wire), Wire: wire, User: m.User, Group: m.Group, Heard: born,
		Raised: born.Add(-time.Duration(max(m.Extension.Repeat, 1)-1) * time.Second)}
	if wire == uuid.Nil {
		alert.ID = e.newID()
	}
	return e.openAlert(alert), nil
}

// unaware reports whether a user may still be repeating an alert that another has cancelled.
func (e *Engine) unaware(user mcdata.ID, overruled uuid.UUID) bool {
	a, ok := e.cfg.Storage.Alert(user, overruled)
	return ok && !slices.Contains(a.CancelAcknowledged, user)
}

func (e *Engine) hearAlert(now time.Time, a *openAlert, m *mcdata.Alert, arrival Arrival) (err error) {
	numbered, first := m.Extension.Alert != uuid.Nil, a == nil
	key := userInGroup{m.User, m.Group}
	switch last := e.alerts.ended[key]; {
	case first && last.nameless != nil && arrival.Born.Before(last.nameless.Cancelled):
		return nil // its ID is not tied to that cancel, so an alert that stands shows with its next repeat
	case first && !numbered && e.unaware(m.User, last.overruled):
		return nil // should it be a new alert after all, its item will say
	case first && !numbered && arrival.Born.Before(last.at.Add(straggle)):
		return nil
	case first:
		if a, err = e.listAlert(m, arrival.Born); err != nil {
			return err
		}
		if m.User == e.cfg.User { // we have lost our store, and the alert still stands
			a.repeatAt = now.Add(e.cfg.Settings.TFE2) // unless its cancel is about to come back too
		} else {
			a.ackAt = now.Add(e.spread(m.Group, ackSlot))
		}
	case !a.Active():
		// Its user has yet to learn of the cancel, and a copy with no ID is about to follow.
		if m.Extension.Repeat > a.Repeat {
			e.alerts.ended.note(key, ending{at: arrival.Born})
		}
		return nil
	case numbered && m.Extension.Repeat <= a.Repeat:
		return nil
	}
	e.witness(now, arrival, m.Group, alertSubject(m), catchup.Item{Class: prose.Emergency, Fleeting: !first})
	a.Repeat, a.Organization = max(a.Repeat, m.Extension.Repeat), m.Organization
	a.Heard = timer.Later(a.Heard, arrival.Born)
	a.Silent = m.User != e.cfg.User && now.Sub(a.Heard) >= e.cfg.Settings.TFE1
	if m.Extension.Position != nil {
		a.Position, a.Located = m.Extension.Position, arrival.Born
	}
	e.saveAlert(a)
	return nil
}

func (e *Engine) hearCancel(now time.Time, a *openAlert, m *mcdata.Alert, arrival Arrival) (err error) {
	numbered, key := m.Extension.Alert != uuid.Nil, userInGroup{m.User, m.Group}
	switch nameless := e.alerts.ended[key].nameless; {
	case a == nil && numbered && nameless != nil && nameless.Wire == uuid.Nil && arrival.Born.Add(straggle).After(nameless.Raised):
		nameless.Wire = m.Extension.Alert
		e.saveAlert(nameless)
		return nil
	case a == nil && !numbered:
		e.alerts.ended.note(key, ending{at: arrival.Born})
		return nil
	case a == nil: // the cancel has overtaken its alert, which must then stay cancelled
		if a, err = e.listAlert(m, arrival.Born); err != nil {
			return err
		}
	case !a.Active():
		// We cancelled it too, or restarted before answering, and the sender is still waiting.
		if m.Sender != e.cfg.User && a.ackAt.IsZero() && !slices.Contains(a.CancelAcknowledged, e.cfg.User) {
			a.ackAt = now.Add(e.spread(m.Group, ackSlot))
		}
		return nil
	case !numbered && (arrival.Born.Before(a.Raised) || a.Wire != uuid.Nil && e.native(m.Sender)):
		return nil // it may be of an earlier alert; the sender's item will say
	}
	e.witness(now, arrival, m.Group, alertSubject(m), catchup.Item{Class: prose.Emergency})
	e.endAlert(a, m.Sender, arrival.Born)
	if m.Sender != e.cfg.User {
		a.ackAt = now.Add(e.spread(m.Group, ackSlot))
	}
	e.saveAlert(a)
	return nil
}

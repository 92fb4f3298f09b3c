package archive

import (
	"cmp"
	"encoding/json"
	"errors"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet"
)

// alertType is ours: no media type is registered for the alert messages of TS 24.282 15.1.
const alertType = "application/vnd.mcagent.alert"

func (d *draft) alert(a offnet.Alert, cancelled bool) error {
	m := &mcdata.Alert{Type: mcdata.TypeAlert, Group: a.Group, User: a.User, Organization: a.Organization}
	a.Cancelling = false
	if cancelled {
		m.Type, m.Sender = mcdata.TypeAlertCancel, a.CancelledBy
		d.setDate(a.Cancelled)
		d.set(Text, "alert cancelled")
	} else {
		a.CancelledBy, a.Cancelled, a.CancelAcknowledged = "", time.Time{}, nil
		d.setDate(a.Raised)
		d.set(Text, "alert raised")
	}
	d.set(From, string(a.User))
	d.set(To, string(a.Group))
	d.set(Group, string(a.Group))
	d.set(Priority, mcdata.Emergency.String())
	// An alert that was heard is kept even if its standard form would break a rule.
	if standard, err := m.AppendBinary(nil); err == nil {
		d.add(alertType, standard)
	}
	return addRecord(d, a)
}

func (r *Record) readAlert(parts map[string][]byte) error {
	a := new(offnet.Alert)
	if err := json.Unmarshal(parts[recordType], a); err != nil {
		return err
	}
	if r.Filing.ID != AlertID(*a, !a.Active()) {
		return errors.New("its correlation ID is that of another alert")
	}
	a.Cancelling = false
	r.Alert, r.Filing.Cancelled = a, !a.Active()
	return cmp.Or(a.User.Check(), a.Group.Check())
}

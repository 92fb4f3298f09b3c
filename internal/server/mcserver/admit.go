package mcserver

import (
	"cmp"
	"errors"
	"slices"

	"github.com/google/uuid"

	"mcagent/internal/adhoc"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// A submission is a message being checked, from either plane. What the recipients get is built up in
// message from the parts that passed, so that nothing goes down unchecked.
type submission struct {
	*directory
	*message
	in                   onwire.Body
	submitter            *setup.User
	origin               *setup.User  // the submitter, unless that is a gateway
	group                *setup.Group // nil if the target is a user
	as                   mcdata.ID    // the alias that it is sent as, if that is active
	fromPartner, byMedia bool

	id       uuid.UUID // of a message or a file's announcement
	answers  uuid.UUID // the ID of the message that a report is about
	item     string    // the key under which its item is remembered
	fleeting bool
	file     *mcdata.FDSignalling
	roll     *adhoc.Roll
}

var (
	errRequestType = onwire.Forbidden("the server does not support this request-type")
	errSeveral     = onwire.Malformed("a request carries one signalling message")
)

// admit makes the checks that need only the configuration.
func (sub *submission) admit() (err error) {
	info := sub.in.Info
	switch {
	case len(sub.in.Items) > 1 || len(sub.in.Full) > 1:
		return onwire.Malformed("a request carries one message")
	case info == nil && len(sub.in.Items) == 1:
		return sub.admitLoneItem()
	case info == nil:
		return onwire.BodyMissing.Fault()
	case cmp.Or(info.CallingUser, sub.Origin) != sub.Origin:
		return errImpersonation
	}
	sub.Body = onwire.Body{Info: &onwire.Info{Type: info.Type, CallingUser: sub.Origin, Alias: sub.as}, Full: sub.in.Full}
	switch info.Type {
	case onwire.PrivateSDS, onwire.GroupSDS, onwire.AdhocSDS:
		err = sub.admitSDS()
	case onwire.PrivateFD, onwire.GroupFD, onwire.AdhocFD:
		err = sub.admitFile()
	case "":
		if info.Alert != onwire.Absent {
			err = sub.admitAlert()
		} else {
			err = sub.admitReport()
		}
	default:
		err = errRequestType
	}
	if errors.Is(err, errItemOnly) {
		sub.Body, sub.file = onwire.Body{}, nil
		return sub.admitLoneItem()
	} else if err != nil {
		return err
	}
	for _, full := range sub.in.Full {
		// Aggregated reports name their own senders, so this is the only check that a plain one gets.
		if m, err := mcdata.DecodeOnNetwork(full); err != nil {
			return onwire.Malformed(err.Error())
		} else if _, signed := m.(*mcdata.Signed); !signed && mcdata.Sender(m) != sub.Origin {
			return errImpersonation
		}
	}
	return sub.admitAttachedItem()
}

// address is what a message and a file's announcement have in common.
func (sub *submission) address(about *mcdata.SDS, kind setup.Right, unknown onwire.Warning) (err error) {
	in, out := sub.in.Info, sub.Body.Info
	switch err = sub.aim(kind, unknown); {
	case err != nil:
		return err
	case about.ID == uuid.Nil:
		return onwire.Malformed("the message has no ID")
	case cmp.Or(about.Sender, sub.Origin) != sub.Origin:
		return errImpersonation
	case in.StandsDown() && sub.denies(setup.StandDown):
		return onwire.MayNotSendEmergency.Fault()
	}
	if alias := sub.aliases[in.CalledAlias]; alias != nil && slices.Contains(alias.Users, sub.Target) {
		out.CalledAlias = alias.ID
	}
	if sub.Group {
		out.CallingGroup = sub.Target
	}
	if g := sub.adhoc[sub.Target]; g != nil {
		out.Type = map[setup.Right]onwire.RequestType{setup.Messages: onwire.AdhocSDS, setup.Files: onwire.GroupFD}[kind]
		g.introduce(out)
	}
	out.Emergency, out.Peril = in.Emergency, in.Peril
	sub.id, sub.Urgent, sub.Body.Signalling = about.ID, out.Priority() != mcdata.Normal || out.StandsDown(), sub.in.Signalling
	return nil
}

// signalling returns the one signalling message of a request.
func (sub *submission) signalling(several *onwire.Fault) (mcdata.Message, error) {
	if len(sub.in.Signalling) == 0 {
		return nil, onwire.BodyMissing.Fault()
	} else if len(sub.in.Signalling) > 1 {
		return nil, several
	}
	m, err := mcdata.DecodeOnNetwork(sub.in.Signalling[0])
	switch m.(type) {
	case nil:
		return nil, onwire.Malformed("the signalling part: " + err.Error())
	case *mcdata.Signed, *mcdata.Protected:
		return nil, onwire.CannotDecrypt.Fault()
	}
	return m, nil
}

// admitSDS follows TS 24.282 9.2.2.3.1 and 9.2.2.4.2.
func (sub *submission) admitSDS() error {
	m, err := sub.signalling(errSeveral)
	if err != nil {
		return err
	}
	header, ok := m.(*mcdata.SDSSignalling)
	if !ok || sub.in.Payload == nil {
		return onwire.BodyMissing.Fault()
	}
	size, err := payloadSize(sub.in.Payload, sub.in.ReportFrom)
	if err == nil {
		err = sub.address((*mcdata.SDS)(header), setup.Messages, onwire.SDSTargetUnknown)
	}
	switch {
	case err != nil:
		return err
	case sub.Group && size > int(cmp.Or(sub.group.MessageSize, sub.Delivery.MessageSize)):
		return onwire.GroupSDSTooLarge.Fault()
	case !sub.Group && size > int(sub.Delivery.MessageSize):
		return onwire.SDSTooLarge.Fault()
	}
	if sub.Large = size > int(sub.Delivery.SignallingSize); sub.Large && !sub.byMedia && !sub.fromPartner {
		return onwire.OverSignallingLimit.Fault()
	}
	sub.Service, sub.Body.Payload = onwire.SDS, sub.in.Payload
	if sub.Group && len(sub.in.ReportFrom) > 0 {
		header.Request, sub.ReportFrom = mcdata.RequestNone, sub.in.ReportFrom
		if sub.Unasked, err = header.AppendBinary(nil); err != nil {
			return onwire.Malformed(err.Error())
		}
	}
	return nil
}

// payloadSize counts a message's data. Ciphertext also holds IDs and a tag, for which it is given an allowance.
func payloadSize(payload []byte, reportFrom []mcdata.ID) (size int, err error) {
	allowance := 1024
	for _, id := range reportFrom[:min(len(reportFrom), 128)] {
		allowance += 2 + len(id)
	}
	m, err := mcdata.DecodeOnNetwork(payload)
	switch m := m.(type) {
	case nil:
		return 0, onwire.Malformed("the payload part: " + err.Error())
	case *mcdata.Signed:
		return len(m.Payload.Ciphertext) - allowance, nil
	case *mcdata.Protected:
		return len(m.Ciphertext) - allowance, nil
	case *mcdata.DataPayload:
		for _, p := range m.Payloads {
			size += len(p.Data)
		}
		return size + max(len(m.Security)-allowance, 0), nil
	}
	return 0, onwire.Malformed("the payload part holds no DATA PAYLOAD")
}

// admitFile follows TS 24.282 10.2.4.4.2.
func (sub *submission) admitFile() error {
	m, err := sub.signalling(onwire.NotOneFDMessage.Fault())
	if err != nil {
		return err
	}
	f, ok := m.(*mcdata.FDSignalling)
	switch {
	case !ok:
		return onwire.NotOneFDMessage.Fault()
	case sub.byMedia && f.URL == "" && len(f.About.Payloads) == 0:
	case f.URL == "" && len(f.About.Payloads) == 1:
		return onwire.NotAFileURL.Fault()
	case f.URL == "" || len(f.About.Payloads) > 0:
		return onwire.NotOneURL.Fault()
	}
	sub.Service, sub.file = onwire.FD, f
	return sub.address(&f.About, setup.Files, onwire.FDTargetUnknown)
}

func (sub *submission) setSignalling(m mcdata.Message) error {
	data, err := m.AppendBinary(nil)
	if err != nil {
		return onwire.Malformed(err.Error())
	}
	sub.Body.Signalling = [][]byte{data}
	return nil
}

// admitReport follows TS 24.282 12.2.3. Whether it answers anything is for [Server.correlate].
func (sub *submission) admitReport() error {
	m, err := sub.signalling(errSeveral)
	if err != nil {
		return err
	}
	var about *mcdata.Notification
	switch m := m.(type) {
	case *mcdata.SDSNotification:
		sub.Service, about = onwire.SDS, (*mcdata.Notification)(m)
	case *mcdata.FDNotification:
		sub.Service, about = onwire.FD, &m.About
	default:
		return onwire.BodyMissing.Fault()
	}
	if cmp.Or(about.Sender, sub.Origin) != sub.Origin {
		return errImpersonation
	} else if about.ID == uuid.Nil {
		return onwire.NoSuchMessage.Fault()
	}
	about.Sender, sub.answers, sub.Body.Info.CallingGroup = sub.Origin, about.ID, sub.in.Info.CallingGroup
	return cmp.Or(sub.toUser(sub.in.Recipients, onwire.TargetUnknown), sub.setSignalling(m))
}

// admitAlert follows TS 24.282 16.2.3.
func (sub *submission) admitAlert() error {
	in, out := sub.in.Info, sub.Body.Info
	if err := sub.toGroup(in.RequestURI); err != nil {
		return err
	}
	allowed := !sub.denies(setup.CancelAlert)
	if in.Alert == onwire.True {
		allowed = !sub.denies(setup.Alerts) && !slices.Contains(sub.group.Deny, setup.Alerts)
	} else if cmp.Or(in.OriginatedBy, sub.Origin) != sub.Origin {
		allowed, out.OriginatedBy = sub.origin.CancelAnyAlert, in.OriginatedBy
	}
	if !allowed {
		return onwire.Forbidden("the user may not raise or cancel this alert")
	}
	out.Alert, out.CallingGroup, out.Organization = in.Alert, sub.Target, in.Organization
	sub.Service, sub.Urgent, sub.Body.Position = onwire.Core, true, sub.in.Position
	return nil
}

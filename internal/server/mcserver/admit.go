package mcserver

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"mcagent/internal/adhoc"
	"mcagent/internal/onwire"
	"mcagent/internal/server/content"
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

func (s *Server) message(c *call) (*sip.Response, error) {
	s.mu.Lock()
	from, err := s.caller(c)
	holder := mcdata.ID("")
	if len(c.body.Recipients) == 1 && from.binding != nil {
		holder = s.holder(c.body.Recipients[0])
	}
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	info := cmp.Or(c.body.Info, new(onwire.Info))
	switch info.Type {
	case onwire.AdhocForm, onwire.AdhocAdd, onwire.AdhocRemove, onwire.AdhocRelease, onwire.AdhocState, onwire.AdhocUserlist:
		return s.adhocRequest(c, from)
	case onwire.ReleaseSession:
		return s.releaseSession(c, from)
	}
	if info.Type == onwire.Situation || c.body.Info == nil && c.body.Position != nil {
		return s.situation(c, from)
	} else if info.ToAlias == onwire.True {
		return redirect(c, holder)
	}
	sub, err := s.newSubmission(from, c.body)
	if err == nil {
		err = sub.admit()
	}
	if err == nil && sub.file != nil {
		err = s.announce(sub)
	}
	if err != nil {
		return nil, err
	}
	deferred, err := s.accept(sub)
	switch {
	case err != nil:
		return nil, err
	case info.Alert != onwire.Absent && from.binding != nil:
		c.after = func() { s.confirmAlert(from.binding, info) }
		return onwire.Respond(c.Request, sip.StatusOK), nil
	case deferred:
		return onwire.StoredForLater.Fault().Response(c.Request), nil
	}
	return onwire.Respond(c.Request, sip.StatusAccepted), nil
}

func (s *Server) newSubmission(from caller, body onwire.Body) (*submission, error) {
	info := cmp.Or(body.Info, new(onwire.Info))
	named := info.CallingUser
	if body.Info == nil && len(body.Items) > 0 {
		named = body.Items[0].Origin
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	user, err := s.speaker(from, named)
	if err != nil {
		return nil, err
	}
	sub := &submission{directory: s.dir, in: body, submitter: user, origin: user, fromPartner: from.binding == nil,
		message: &message{Submitter: user.ID, Origin: user.ID}}
	if sub.fromPartner && info.Alias.Domain() == user.ID.Domain() || !sub.fromPartner && slices.Contains(from.binding.aliases, info.Alias) {
		sub.as = info.Alias
	}
	return sub, nil
}

// redirect names the user to send to in place of an alias (TS 24.282 9.2.2.4.2).
func redirect(c *call, holder mcdata.ID) (*sip.Response, error) {
	if holder == "" {
		return nil, onwire.TargetUnknown.Fault()
	}
	response := onwire.Respond(c.Request, onwire.StatusMultipleChoices)
	(&onwire.Body{Info: &onwire.Info{RequestURI: holder}}).Attach(response)
	return response, nil
}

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

var errImpersonation = onwire.Forbidden("only a gateway may send in another's name, and only that user's signed item")

func (sub *submission) denies(r setup.Right) bool { return slices.Contains(sub.origin.Deny, r) }

var (
	errRequestType = onwire.Forbidden("the server does not support this request-type")
	// errItemOnly says that only the item of a request may go on, for its recipients to judge.
	errItemOnly = errors.New("only the item is admitted")
)

func (sub *submission) toGroup(id mcdata.ID) error {
	g := sub.adhoc[id]
	sub.Target, sub.group, sub.Group, sub.Adhoc = id, sub.directory.group(id), true, g != nil
	switch {
	case sub.group == nil && adhoc.IsID(id): // its roll, or the partner's word of it, may be on its way
		return onwire.AdhocUnknown.Fault()
	case sub.group == nil:
		return onwire.NoSuchGroup.Fault()
	case slices.Contains(sub.group.Members, sub.Origin) && (g == nil || !g.ended()):
		return nil
	case g != nil && len(sub.in.Items) == 1: // it may have been sent while its sender was a member
		return errItemOnly
	case g != nil && g.ended():
		return errEnded
	}
	return onwire.NotMember.Fault()
}

func (sub *submission) toUser(list []mcdata.ID, unknown onwire.Warning) error {
	if len(list) != 1 || !sub.reaches(sub.Origin, list[0]) {
		return unknown.Fault()
	}
	sub.Target = list[0]
	return nil
}

// aim settles the target that a request's mcdata-info names, and checks the right to send to it.
func (sub *submission) aim(kind setup.Right, unknown onwire.Warning) (err error) {
	in := sub.in.Info
	switch {
	case cmp.Or(in.CallingUser, sub.Origin) != sub.Origin:
		return errImpersonation
	case in.Emergency == onwire.True && in.Peril == onwire.True:
		return onwire.BadIndicators.Fault()
	case in.Type.ForGroup():
		err = sub.toGroup(in.RequestURI)
	default:
		err = sub.toUser(sub.in.Recipients, unknown)
	}
	if err != nil {
		return err
	}
	return sub.permit(kind, in.Priority())
}

// permit makes the checks of TS 24.282 11.1 on a message or a file whose target is known.
func (sub *submission) permit(kind setup.Right, priority mcdata.Priority) error {
	var w onwire.Warning
	switch g := sub.group; {
	case sub.denies(kind):
		w = onwire.MayNotTransmit
	case priority == mcdata.Emergency && sub.denies(setup.Emergency):
		w = onwire.MayNotSendEmergency
	case priority == mcdata.ImminentPeril && g == nil:
		w = onwire.BadIndicators
	case priority == mcdata.ImminentPeril && sub.denies(setup.Peril):
		w = onwire.MayNotSendPeril
	case g == nil:
		if sub.denies(setup.OneToOne) || len(sub.origin.OneToOne) > 0 && !slices.Contains(sub.origin.OneToOne, sub.Target) {
			w = onwire.TargetNotAllowed
		}
	case slices.Contains(g.Deny, kind) && kind == setup.Files:
		w = onwire.FDNotAllowed
	case slices.Contains(g.Deny, kind):
		w = onwire.SDSNotAllowed
	case len(g.Transmitters) > 0 && !slices.Contains(g.Transmitters, sub.Origin):
		w = onwire.MayNotTransmitInGroup
	}
	if w != 0 {
		return w.Fault()
	}
	return nil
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

var errSeveral = onwire.Malformed("a request carries one signalling message")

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

func (s *Server) announce(sub *submission) error {
	f := sub.file
	if sub.fromPartner && !sub.byMedia { // the file stays at the partner's content server
		return nil
	}
	mandatory, err := s.parts.Content.Announce(f.URL, content.Announcement{Sender: sub.Origin, Target: sub.Target, Conversation: f.About.Conversation, ID: f.About.ID})
	if errors.Is(err, content.ErrNoFile) {
		return onwire.NoSuchFile.Fault()
	} else if err != nil {
		return fmt.Errorf("announcing a file: %w", err)
	}
	f.Mandatory = f.Mandatory || mandatory
	return sub.setSignalling(f)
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

package onnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
)

// An Arrival is a message, an item, or both forms of the same thing; or else news of an
// ad hoc group. The same one may arrive again.
type Arrival struct {
	// Message is an *SDS, a *Notification, an *Alert, an *FDSignalling, an
	// *FDNotification or an *FDNetworkNotification of package mcdata, with its
	// sender and target filled in. It is nil if an item came alone, or came with
	// a message that cannot be opened.
	Message mcdata.Message
	// Protected says that its sender signed it. Otherwise the server vouches for
	// the sender. Where protection is required, no message or file arrives
	// without it, but reports and alerts do: the standard does not protect them.
	Protected bool
	Group     mcdata.ID     // the group that it belongs to, or ""
	As        mcdata.ID     // the functional alias that it was sent as, or ""
	Called    mcdata.ID     // the functional alias that it was sent to, or ""
	Age       time.Duration // how long the server held it, if it says
	// Item is nil if none came. The client has not verified it.
	Item *Item
	// Adhoc is how a group stood Age ago. It comes alone.
	Adhoc *AdhocGroup
}

var errUnprotected = onwire.Forbidden("a plain message where protection is required")

func (l *link) receive(ctx context.Context, r *sip.Request, reply func(*sip.Response)) {
	body, err := onwire.BodyOf(r)
	age, _ := onwire.ParseAge(onwire.Header(r, onwire.AgeHeader))
	switch {
	case r.Method == sip.OPTIONS:
		reply(onwire.Respond(r, sip.StatusOK))
		return
	case r.Method != sip.MESSAGE && r.Method != sip.NOTIFY && !r.IsInvite():
		response := onwire.Respond(r, sip.StatusMethodNotAllowed)
		onwire.Add(response, "Allow", "MESSAGE, NOTIFY, OPTIONS, INVITE, ACK, BYE, CANCEL")
		reply(response)
		return
	case err != nil:
	case r.Method == sip.NOTIFY:
		reply(onwire.Respond(r, l.notified(r, body)))
	case r.IsInvite():
		err = l.invited(ctx, r, body, age, reply)
	default:
		if err = l.deliver(ctx, body, age); err == nil {
			reply(onwire.Respond(r, sip.StatusOK))
		}
	}
	if fault, failed := errors.AsType[*onwire.Fault](faultOf(err)); failed {
		l.cfg.Log.Info("a request from the server was not taken", "status", fault.Status, "error", err)
		reply(fault.Response(r))
	}
}

// faultOf returns what to tell the server of an error: by default, to try again. It returns nil for nil.
func faultOf(err error) error {
	if err == nil {
		return nil
	}
	fault := &onwire.Fault{Status: sip.StatusTemporarilyUnavailable}
	if errors.Is(err, ErrForged) {
		fault = onwire.Forbidden(ErrForged.Error())
	}
	errors.As(err, &fault)
	return fault
}

func (c *Client) hand(ctx context.Context, a Arrival) error {
	if err := c.cfg.Handle(ctx, a); err != nil {
		return fmt.Errorf("storing it: %s", err.Error()) // not wrapped: no error of the owner's is final
	}
	return nil
}

// deliver hands over all that can be opened. Of several errors it returns one
// that asks for a repeat, if there is one.
func (c *Client) deliver(ctx context.Context, body onwire.Body, age time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, onwire.Timeout*4/5) // to answer while the server still listens
	defer cancel()
	if err := c.noteAdhoc(ctx, body, age); err != nil || body.Info != nil && (body.Info.Type == onwire.AdhocState || body.Info.Type == onwire.AdhocRelease) {
		return err
	}
	arrivals, unopened := c.open(body, false)
	for i, it := range body.Items {
		if i == 0 && len(arrivals) == 1 && len(body.Signalling) <= 1 {
			arrivals[0].Item = new(Item(it))
		} else {
			arrivals = append(arrivals, Arrival{Item: new(Item(it))})
		}
	}
	for _, a := range arrivals {
		a.Age = age
		if err := c.hand(ctx, a); err != nil {
			return err
		}
	}
	if len(body.Items) >= max(len(body.Signalling), 1) {
		return nil // the items say all that the messages do
	}
	return unopened
}

// open takes pushed for the INVITE of a file, which has no URL.
func (c *Client) open(body onwire.Body, pushed bool) (arrivals []Arrival, err error) {
	switch info := body.Info; {
	case info == nil:
		return nil, onwire.BodyMissing.Fault()
	case info.AlertReceived != onwire.Absent:
		return nil, nil // says no more than the response to the alert did
	case info.Alert != onwire.Absent && len(body.Signalling) == 0:
		body.Signalling = [][]byte{nil}
	case len(body.Signalling) == 0:
		return nil, onwire.BodyMissing.Fault()
	}
	for i, signalling := range body.Signalling {
		o := opening{Client: c, body: &body, pushed: pushed, sender: body.Info.CallingUser,
			Arrival: Arrival{Group: body.Info.CallingGroup, As: body.Info.Alias, Called: body.Info.CalledAlias}}
		if len(body.Full) == len(body.Signalling) {
			o.full = body.Full[i]
		}
		var fault *onwire.Fault
		if failed := o.open(signalling); failed == nil {
			arrivals = append(arrivals, o.Arrival)
		} else if err == nil || !errors.As(failed, &fault) && !errors.Is(failed, ErrForged) {
			err = failed
		}
	}
	return arrivals, err
}

// An opening turns one signalling part, and what goes with it, into an arrival.
type opening struct {
	*Client
	Arrival
	body   *onwire.Body
	sender mcdata.ID
	full   []byte
	pushed bool
}

// decode removes the protection, if there is any.
func (o *opening) decode(data []byte) (mcdata.Message, error) {
	m, err := mcdata.DecodeOnNetwork(data)
	if err != nil {
		return nil, onwire.Malformed(err.Error())
	}
	switch signed := m.(type) {
	case *mcdata.Protected:
		return nil, ErrForged // a group key proves membership only
	case *mcdata.Signed:
		if o.cfg.Keyring == nil {
			return nil, onwire.CannotDecrypt.Fault()
		}
		var group mcdata.ID
		if m, group, err = o.cfg.Keyring.Reveal(signed, o.sender); err != nil {
			return nil, err
		}
		if claimed := mcdata.Sender(m); group != o.Group || claimed != "" && claimed != o.sender {
			return nil, ErrForged
		}
		o.Protected = true
	}
	return m, nil
}

// fuller returns our own form of a message, or the standard's if that came alone.
func fuller[M mcdata.Message](o *opening, standard M) (M, error) {
	if len(o.full) == 0 {
		return standard, nil
	}
	o.Protected = false
	m, err := o.decode(o.full)
	if full, ok := m.(M); err != nil || ok && mcdata.Sender(m) == o.sender {
		return full, err
	}
	return standard, ErrForged
}

func (o *opening) open(signalling []byte) error {
	if signalling == nil {
		return o.alert()
	}
	m, err := o.decode(signalling)
	if err != nil {
		return err
	}
	// Aggregated reports have no calling user: each names its own sender.
	o.sender = cmp.Or(o.sender, mcdata.Sender(m))
	if _, network := m.(*mcdata.FDNetworkNotification); network {
		o.Message = m
		return nil
	} else if o.sender == "" {
		return onwire.Malformed("the request names no sender")
	}
	switch m := m.(type) {
	case *mcdata.SDSSignalling:
		return o.sds(m)
	case *mcdata.FDSignalling:
		return o.file(m)
	case *mcdata.SDSNotification:
		full, err := fuller(o, m)
		if err != nil {
			return err
		}
		o.Message = (*mcdata.Notification)(full)
		return o.addressReport((*mcdata.Notification)(full))
	case *mcdata.FDNotification:
		full, err := fuller(o, m)
		if err != nil {
			return err
		}
		o.Message = full
		return o.addressReport(&full.About)
	}
	return onwire.Malformed("the signalling part holds no signalling message")
}

func (o *opening) addressReport(n *mcdata.Notification) error {
	if n.Recipient != "" && n.Recipient != o.cfg.User {
		return ErrForged
	}
	n.Sender, n.Recipient = o.sender, o.cfg.User
	return nil
}

func (o *opening) sds(standard *mcdata.SDSSignalling) error {
	header, err := fuller(o, standard)
	if err != nil {
		return err
	}
	o.Protected = false // only the payload's protection counts
	m, err := o.decode(o.body.Payload)
	if err != nil {
		return err
	}
	data, ok := m.(*mcdata.DataPayload)
	if !ok {
		return onwire.Malformed("the payload part holds no DATA PAYLOAD")
	}
	sds, signed := (*mcdata.SDS)(data), o.Protected && data.Sender != ""
	if !signed {
		sds = (*mcdata.SDS)(header)
		sds.Payloads, sds.Security, sds.Request = data.Payloads, data.Security, standard.Request
	}
	o.Message = sds
	return o.address(sds, standard.ID, signed)
}

func (o *opening) file(standard *mcdata.FDSignalling) error {
	f, err := fuller(o, standard)
	if err != nil {
		return err
	} else if (standard.URL == "") != o.pushed || cmp.Or(f.URL, standard.URL) != standard.URL {
		return onwire.NotAFileURL.Fault()
	}
	f.URL = standard.URL                            // one that was sent on the media plane had none to sign
	f.Mandatory = f.Mandatory || standard.Mandatory // the server makes small files so
	o.Message = f
	return o.address(&f.About, standard.About.ID, o.Protected && f.About.Sender != "")
}

// address checks a signed message against the request that brought it, and gives
// any other the sender, target and urgency that the server checked.
func (o *opening) address(m *mcdata.SDS, id uuid.UUID, signed bool) error {
	target := cmp.Or(o.Group, o.cfg.User)
	switch {
	case !o.Protected && o.protects(cmp.Or(o.Group, o.sender), o.Group != ""):
		return errUnprotected
	case m.ID != id, signed && (m.Group != o.Group || m.Target() != target):
		return ErrForged
	case signed:
		return nil
	}
	if m.Sender, m.Group, m.Recipient = o.sender, o.Group, ""; o.Group == "" {
		m.Recipient = target
	}
	if len(o.full) == 0 {
		m.Extension = mcdata.Extension{} // in a standard part those elements are somebody else's
	}
	if o.body.Info.StandsDown() && o.Group != "" {
		m.Extension.Purpose = mcdata.StandDown
		return nil
	}
	if m.Extension.Priority = o.body.Info.Priority(); m.Extension.Purpose == mcdata.StandDown {
		m.Extension.Purpose = mcdata.Ordinary
	}
	return nil
}

func (o *opening) alert() error {
	info := o.body.Info
	standard := &mcdata.Alert{Type: mcdata.TypeAlert, Group: o.Group, User: o.sender, Sender: o.sender,
		Organization: info.Organization, Extension: mcdata.Extension{Position: o.body.Position}}
	if info.Alert == onwire.False {
		standard.Type, standard.User = mcdata.TypeAlertCancel, cmp.Or(info.OriginatedBy, o.sender)
	}
	if o.Group == "" || o.sender == "" {
		return onwire.Malformed("an alert names no group or no user")
	}
	a, err := fuller(o, standard)
	if err != nil {
		return err
	} else if a.Type != standard.Type || a.Group != standard.Group || a.User != standard.User {
		return ErrForged
	}
	o.Message = a
	return nil
}

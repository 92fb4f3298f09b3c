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

// An Item is something that a device of the fleet originated and signed, in the
// form that off-network devices carry. It lets a gateway pass it on with the
// sender's own signature. The client does not look inside.
type Item struct {
	Data []byte        // the signed octets
	Age  time.Duration // the server adds the time for which it holds the item
	Hops int           // passed on unchanged

	// The rest routes it. In [Options] it is filled in from the message.
	Origin   mcdata.ID
	Target   mcdata.ID
	Group    bool // Target is a group
	Priority mcdata.Priority
	Message  uuid.UUID // the ID of the message or file offer that it holds, if it is one and that is known
}

// Options are what a request may carry beside its message.
type Options struct {
	// Item is the same message as an item. It is left out if the server takes none.
	Item *Item
	// As is an active functional alias to send as. The server removes any other.
	As mcdata.ID
	// Called is the functional alias that [Client.Resolve] turned into the recipient.
	Called mcdata.ID
	// Group is, for a report, the group of the message that it answers.
	Group mcdata.ID
	// Preconfigured is, for a message or a file to an [AdhocGroup], that group's.
	Preconfigured mcdata.ID
}

// A draft is a MESSAGE being put together. It remembers its first error.
type draft struct {
	*link
	body      onwire.Body
	to        mcdata.ID // whose key protects it
	group     bool
	protected bool
	err       error
}

func (c *Client) newDraft(group, user mcdata.ID, o Options) (*draft, error) {
	c.mu.Lock()
	l, covered := c.link, c.covered.Err() == nil
	c.mu.Unlock()
	d := &draft{link: l, to: cmp.Or(group, user), group: group != "",
		body: onwire.Body{Info: &onwire.Info{Alias: o.As, CalledAlias: o.Called, Preconfigured: o.Preconfigured}}}
	if err := d.to.Check(); err != nil {
		return nil, unsendable("the target: " + err.Error())
	} else if l == nil || !covered {
		return nil, ErrOffline
	}
	d.protected = c.protects(d.to, d.group)
	return d, nil
}

func (c *Client) protects(to mcdata.ID, group bool) bool {
	return c.cfg.Protects != nil && c.cfg.Protects(to, group)
}

func (d *draft) encode(m mcdata.Message) []byte {
	data, err := m.AppendBinary(nil)
	if err != nil && d.err == nil {
		d.err = unsendable(err.Error())
	}
	return data
}

// conceal encodes m under protection, if the draft has any.
func (d *draft) conceal(m mcdata.Message) []byte {
	if plain := d.encode(m); !d.protected || d.err != nil {
		return plain
	}
	signed, err := d.cfg.Keyring.Conceal(m, time.Now(), d.to, d.group)
	if err != nil {
		d.err = fmt.Errorf("protecting a message for %s: %w", d.to, err)
		return nil
	}
	return d.encode(signed)
}

func (d *draft) addFull(m mcdata.Message) {
	if d.extended {
		d.body.Full = [][]byte{d.conceal(m)}
	}
}

func (d *draft) addItem(it *Item, target mcdata.ID, group bool, priority mcdata.Priority, message uuid.UUID) {
	if it != nil {
		d.body.Items = []onwire.Item{{Data: it.Data, Age: it.Age, Hops: it.Hops,
			Origin: d.cfg.User, Target: target, Group: group, Priority: priority, Message: message}}
	}
}

// address fills in what a message and a file's announcement share, and returns
// the part of m that is both standard and for the server to see.
func (d *draft) address(m *mcdata.SDS, o Options, private, group onwire.RequestType) mcdata.SDS {
	info := d.body.Info
	if d.group {
		info.Type, info.RequestURI, info.ClientID = group, m.Group, d.clientID()
	} else {
		info.Type, d.body.Recipients = private, []mcdata.ID{m.Recipient}
	}
	if info.SetPriority(m.Extension.Priority); m.Extension.Purpose == mcdata.StandDown {
		info.Emergency, info.Peril = onwire.False, onwire.False
	}
	if m.Sender != d.cfg.User {
		d.err = unsendable("another user's message can only be forwarded, as an item")
	}
	d.addItem(o.Item, d.to, d.group, m.Extension.Priority, m.ID)
	visible := mcdata.SDS{Time: m.Time, Conversation: m.Conversation, ID: m.ID, ReplyTo: m.ReplyTo, Application: m.Application}
	if !d.protected {
		visible.Location, visible.Metadata = m.Location, m.Metadata
	}
	return visible
}

// post sends the draft as a MESSAGE.
func (d *draft) post(ctx context.Context, service onwire.Service) (*sip.Response, error) {
	if d.err != nil {
		return nil, d.err
	}
	if !d.extended {
		d.body = d.body.Standard()
	}
	r := d.request(sip.MESSAGE, service)
	onwire.Require(r, service)
	d.body.Attach(r)
	response, err := d.do(ctx, r)
	return response, d.react(err)
}

// postShort sends short data, in a session if there is one.
func (d *draft) postShort(ctx context.Context) (err error) {
	if !d.postInSession(ctx) {
		_, err = d.post(ctx, onwire.SDS)
	}
	return err
}

// react does the client's own part about a refusal, and returns err.
func (d *draft) react(err error) error {
	var refusal *Refusal
	switch {
	case !errors.As(err, &refusal):
	case refusal.Reaction == Authorise:
		d.end(err)
	case refusal.Warning == int(onwire.NotAffiliated):
		d.mu.Lock()
		d.groupSet.current = false
		d.mu.Unlock()
		signal(d.rewished)
	}
	return err
}

// Send sends a message to a user or a group (TS 24.282 9.2.2.2.1). Enhanced status
// is a payload; emergency, imminent peril, their cancel and selective reports are
// in m.Extension. One that is too large for SIP takes the media plane (9.2.3). Our
// server passes on a message that is sent again only once.
func (c *Client) Send(ctx context.Context, m *mcdata.SDS, o Options) error {
	d, err := c.newDraft(m.Group, m.Recipient, o)
	if err != nil {
		return err
	}
	visible := d.address(m, o, onwire.PrivateSDS, onwire.GroupSDS)
	if o.Preconfigured != "" {
		d.body.Info.Type = onwire.AdhocSDS
	}
	visible.Request, d.body.ReportFrom = m.Request, m.Extension.ReportFrom
	d.body.Signalling = [][]byte{d.encode((*mcdata.SDSSignalling)(&visible))}
	if d.protected {
		d.body.Payload = d.conceal((*mcdata.DataPayload)(m))
	} else {
		d.body.Payload = d.encode(&mcdata.DataPayload{Payloads: m.Payloads, Security: m.Security})
		d.addFull((*mcdata.SDSSignalling)(m))
	}
	if d.err != nil || d.postInSession(ctx) {
		return d.err
	}
	size := 0
	for _, p := range m.Payloads {
		size += len(p.Data)
	}
	if refused := d.tooLarge.Load(); (refused == 0 || int64(size) < refused) && (c.cfg.SignallingSize == 0 || size <= c.cfg.SignallingSize) {
		_, err := d.post(ctx, onwire.SDS)
		if refusal, ok := errors.AsType[*Refusal](err); !ok || refusal.Warning != int(onwire.OverSignallingLimit) {
			return err
		}
		d.tooLarge.Store(int64(size))
	}
	return d.postLarge(ctx)
}

// Report tells n.Recipient what became of their message (TS 24.282 12.2.1.1). The
// server refuses a report on a message that it never saw, unless it has an item.
func (c *Client) Report(ctx context.Context, n *mcdata.Notification, o Options) error {
	return c.report(ctx, onwire.SDS, n, o, func(n mcdata.Notification) mcdata.Message { return (*mcdata.SDSNotification)(&n) })
}

// ReportFile is [Client.Report] for a file (TS 24.282 12.2.1.1).
func (c *Client) ReportFile(ctx context.Context, n *mcdata.FDNotification, o Options) error {
	return c.report(ctx, onwire.FD, &n.About, o, func(about mcdata.Notification) mcdata.Message {
		return &mcdata.FDNotification{About: about, Status: n.Status}
	})
}

func (c *Client) report(ctx context.Context, service onwire.Service, n *mcdata.Notification, o Options, form func(mcdata.Notification) mcdata.Message) error {
	if n.Recipient == "" || n.Sender != c.cfg.User {
		return unsendable("a report needs its recipient, and this user as its sender")
	}
	d, err := c.newDraft(o.Group, n.Recipient, o)
	if err != nil {
		return err
	}
	d.body.Info.CallingGroup, d.body.Recipients = o.Group, []mcdata.ID{n.Recipient}
	d.body.Signalling = [][]byte{d.encode(form(*mcdata.Standard(n).(*mcdata.Notification)))}
	d.addFull(form(*n))
	d.addItem(o.Item, n.Recipient, false, mcdata.Normal, uuid.Nil)
	if service == onwire.SDS {
		return d.postShort(ctx)
	}
	_, err = d.post(ctx, service)
	return err
}

// Alert raises or cancels an emergency alert (TS 24.282 16.2.1). On-network has no
// form for the two acknowledgements: [Client.Forward] carries them.
func (c *Client) Alert(ctx context.Context, a *mcdata.Alert, o Options) error {
	if a.Type != mcdata.TypeAlert && a.Type != mcdata.TypeAlertCancel || a.Sender != c.cfg.User {
		return unsendable("only this user's own raising or cancelling of an alert has a standard form")
	}
	d, err := c.newDraft(a.Group, "", o)
	if err != nil {
		return err
	}
	info := d.body.Info
	info.RequestURI, info.ClientID, info.Alert = a.Group, c.clientID(), onwire.False
	if a.Type == mcdata.TypeAlert {
		info.Alert = onwire.True
	} else if a.User != a.Sender {
		info.OriginatedBy = a.User
	}
	if !d.protected {
		info.Organization, d.body.Position = a.Organization, a.Extension.Position
	}
	d.addFull(a)
	d.addItem(o.Item, a.Group, true, mcdata.Emergency, uuid.Nil)
	_, err = d.post(ctx, onwire.Core)
	return err
}

// Forward sends an item alone: this user's own that is no message, or, from a
// gateway, anybody's. The server passes on each item once, whoever brings it.
func (c *Client) Forward(ctx context.Context, it Item) error {
	d, err := c.newDraft("", it.Target, Options{})
	if err != nil {
		return err
	} else if !d.extended {
		return unsendable("the server does not take mcagent's items")
	}
	d.body = onwire.Body{Items: []onwire.Item{onwire.Item(it)}}
	return d.postShort(ctx)
}

// Resolve returns a user who holds a functional alias (TS 24.282 9.2.2.4.2).
//
// The standard sends the message itself, and again after the server's 300. A
// protected one needs its recipient first, so this sends one with no content.
func (c *Client) Resolve(ctx context.Context, alias mcdata.ID) (mcdata.ID, error) {
	d, err := c.newDraft("", alias, Options{})
	if err != nil {
		return "", err
	}
	d.body.Info.Type, d.body.Info.ToAlias, d.body.Recipients = onwire.PrivateSDS, onwire.True, []mcdata.ID{alias}
	d.body.Signalling = [][]byte{d.encode(&mcdata.SDSSignalling{Time: time.Now(), Conversation: uuid.New(), ID: uuid.New()})}
	d.body.Payload = d.encode(&mcdata.DataPayload{Payloads: []mcdata.Payload{{Type: mcdata.Binary, Data: []byte{0}}}})
	response, err := d.post(ctx, onwire.SDS)
	if response == nil || err != nil && response.StatusCode != onwire.StatusMultipleChoices {
		return "", err
	}
	body, err := onwire.BodyOf(response)
	if err == nil && body.Info != nil && body.Info.RequestURI != "" {
		return body.Info.RequestURI, nil
	}
	return "", &Refusal{Status: response.StatusCode, Reason: "the server names no holder of the alias"}
}

// Announce tells a user or a group of a file that [Client.Upload] has stored (TS 24.282 10.2.4.2.1).
// Where traffic is protected, the server sees only its IDs and its URL.
func (c *Client) Announce(ctx context.Context, f *mcdata.FDSignalling, o Options) error {
	d, err := c.draftFile(f, o)
	if err == nil {
		_, err = d.post(ctx, onwire.FD)
	}
	return err
}

func (c *Client) draftFile(f *mcdata.FDSignalling, o Options) (*draft, error) {
	d, err := c.newDraft(f.About.Group, f.About.Recipient, o)
	if err != nil {
		return nil, err
	}
	visible := *f
	visible.About = d.address(&f.About, o, onwire.PrivateFD, onwire.GroupFD)
	if d.protected {
		visible.Description = ""
	}
	if d.protected && !d.extended {
		d.body.Signalling = [][]byte{d.conceal(f)}
	} else {
		d.body.Signalling = [][]byte{d.encode(&visible)}
		d.addFull(f)
	}
	return d, d.err
}

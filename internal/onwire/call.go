package onwire

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"mcagent/onnet/msrp"
)

// maxCalls bounds the calls on one flow, which may be a partner's or a SIP core's.
const maxCalls = 4096

// Why an INVITE is not taken.
var (
	ErrNoMedia = &Fault{Status: sip.StatusNotAcceptableHere, Detail: "the media plane is not available on these terms"}
	ErrBusy    = &Fault{Status: sip.StatusBusyHere, Detail: "too many sessions and transfers are open"}
)

// A Call is an INVITE dialog and its MSRP session (TS 24.282 9.2.3, 9.2.4, 10.2.5).
// It ends with its media or its flow. Its owner then calls [Call.Hang], as for any end.
type Call struct {
	Media *msrp.Session
	// Contact is this end's.
	Contact string
	// Do, if set, stands in for [Flow.Do]. It may answer challenges, and have its own error for a refusal.
	Do func(context.Context, *sip.Request) (*sip.Response, error)
	// Changed takes a re-INVITE's indicators. If it is nil, they have no effect.
	Changed func(*Info) error

	flow     *Flow
	sequence atomic.Uint32
	changing chan struct{} // holds a token during a re-INVITE
	// connecting is the goroutine of [Inflow.Await], which ends with the media.
	connecting sync.WaitGroup

	mu       sync.Mutex
	dialog   dialog
	formed   chan struct{} // closed once the INVITE has had its answer
	over     bool          // there is nobody to send a BYE to
	released bool          // by the peer
	reason   string
	fault    *Fault
	location string
}

func (f *Flow) addCall(id *sip.CallIDHeader, c *Call) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.calls == nil || len(f.calls) >= maxCalls || f.calls[id.Value()] != nil {
		c.Media.Close()
		return ErrBusy
	}
	c.formed, c.changing = make(chan struct{}), make(chan struct{}, 1)
	if c.flow, c.dialog.id, f.calls[id.Value()] = f, *id, c; c.Do == nil {
		c.Do = f.Do
	}
	return nil
}

// call returns the call that has an ID, or nil.
func (f *Flow) call(id *sip.CallIDHeader) *Call {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.calls[id.Value()]
}

func (f *Flow) dropCalls() {
	f.mu.Lock()
	calls := f.calls
	f.calls = nil
	f.mu.Unlock()
	for _, c := range calls {
		c.Media.Close()
	}
}

func (c *Call) form(d dialog, over bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dialog, c.over = d, over
	close(c.formed)
}

// Place sends an INVITE with c's offer, and connects the media. It returns the
// answer's body. A refusal is a [*Fault], unless Do has its own error for it.
func (c *Call) Place(ctx context.Context, f *Flow, invite *sip.Request, body Body) (answer Body, err error) {
	if err := f.addCall(invite.CallID(), c); err != nil {
		return answer, err
	}
	body.SDP = c.Media.SDP()
	Add(invite, "Contact", c.Contact)
	body.Attach(invite)
	response, err := c.Do(ctx, invite)
	if c.sequence.Store(invite.CSeq().SeqNo); err != nil {
		c.form(dialog{id: *invite.CallID()}, true)
		c.Hang(ctx, "")
		return answer, err
	}
	c.form(dialogOf(invite, response), false)
	var remote msrp.Media
	if answer, err = BodyOf(response); err == nil {
		if remote, err = msrp.ParseSDP(answer.SDP); err != nil {
			err = ErrNoMedia
		} else {
			err = c.Media.Connect(ctx, remote)
		}
	}
	if err != nil {
		c.Hang(ctx, "the media plane could not be connected")
	}
	return answer, err
}

// OfferIn returns the media that an INVITE offers.
func OfferIn(invite *sip.Request, body Body) (msrp.Media, error) {
	offer, err := msrp.ParseSDP(body.SDP)
	switch {
	case invite.Contact() == nil:
		return offer, Malformed("an INVITE needs a Contact")
	case body.Info == nil:
		return offer, BodyMissing.Fault()
	case err != nil:
		return offer, ErrNoMedia
	}
	return offer, nil
}

// Accept returns the 200 for an INVITE. Send it, and then connect the media.
func (c *Call) Accept(f *Flow, invite *sip.Request, body Body) (*sip.Response, error) {
	if err := f.addCall(invite.CallID(), c); err != nil {
		return nil, err
	}
	response := c.answer(invite, body)
	c.form(answeredDialog(invite, response), false)
	return response, nil
}

func (c *Call) answer(invite *sip.Request, body Body) *sip.Response {
	response := Respond(invite, sip.StatusOK)
	Add(response, "Contact", c.Contact)
	body.SDP = c.Media.SDP()
	body.Attach(response)
	return response
}

// unawaited answers a 2xx to an INVITE that nobody waits for. It is a repeat, or
// sets up a call that has been given up, and is to end at once (RFC 3261 13.2.2.4).
func (f *Flow) unawaited(response *sip.Response) {
	sequence := response.CSeq()
	if sequence == nil || sequence.MethodName != sip.INVITE || !response.IsSuccess() ||
		response.From() == nil || response.To() == nil || response.CallID() == nil || response.Contact() == nil {
		return
	}
	d := dialog{*response.CallID(), *response.From(), *response.To(), response.Contact().Address, routesIn(response)}
	c := f.call(&d.id)
	if c != nil {
		c.mu.Lock()
		if c.dialog.routes != nil { // the answer to a re-INVITE records none
			d.routes = c.dialog.routes
		}
		c.mu.Unlock()
	}
	if f.post(d.request(sip.ACK, sequence.SeqNo)); c == nil {
		f.post(d.request(sip.BYE, sequence.SeqNo+1))
	}
}

func withinCall(r *sip.Request) bool {
	return r.Method == sip.BYE || r.Method == sip.CANCEL || (r.IsInvite() || r.Method == sip.UPDATE) && r.To().Params.Has("tag")
}

// continueCall handles a request within a call. A CANCEL finds nothing: an INVITE is answered too soon for one.
func (f *Flow) continueCall(r *sip.Request, reply func(*sip.Response)) {
	c := f.call(r.CallID())
	if c != nil && r.Method != sip.CANCEL {
		<-c.formed // a request can overtake the handling of the 200
	}
	if c == nil || r.Method == sip.CANCEL || !c.dialog.holds(r) {
		reply(Respond(r, sip.StatusCallTransactionDoesNotExists))
		return
	}
	if r.Method == sip.BYE {
		reply(c.takeBye(r))
		c.Media.Close()
		return
	}
	body, err := BodyOf(r)
	if err == nil && body.Info != nil && c.Changed != nil {
		err = c.Changed(body.Info)
	}
	if err != nil {
		reply(AsFault(err, sip.StatusInternalServerError).Response(r))
	} else if r.IsInvite() || body.SDP != nil {
		reply(c.answer(r, Body{}))
	} else {
		reply(Respond(r, sip.StatusOK))
	}
}

func (c *Call) takeBye(r *sip.Request) *sip.Response {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, text, _ := strings.Cut(Header(r, "Reason"), `text="`)
	c.over, c.released, c.reason = true, true, printable(text)
	response := Respond(r, sip.StatusOK)
	if c.fault != nil {
		c.fault.explain(response)
	}
	if c.location != "" {
		Add(response, "Content-Location", c.location)
	}
	return response
}

// SetOutcome says, in the answer to the peer's BYE, what MSRP has no room for:
// where its file has been put, or why its message was refused.
func (c *Call) SetOutcome(location string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.location = location
	c.fault, _ = errors.AsType[*Fault](err)
}

// Released reports whether the peer has sent a BYE, and the reason in it.
func (c *Call) Released() (reason string, released bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.reason, c.released
}

func (c *Call) do(ctx context.Context, r *sip.Request) (*sip.Response, error) {
	response, err := c.Do(ctx, r)
	if r.CSeq().SeqNo > c.sequence.Load() { // a challenge was answered
		c.sequence.Store(r.CSeq().SeqNo)
	}
	return response, err
}

// Change sends a re-INVITE with new indicators (TS 24.282 6.2.8). Changes take turns (RFC 3261 14.1).
func (c *Call) Change(ctx context.Context, info *Info) error {
	select {
	case c.changing <- struct{}{}:
		defer func() { <-c.changing }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	r := c.dialog.request(sip.INVITE, c.sequence.Add(1))
	Add(r, "Contact", c.Contact)
	(&Body{SDP: c.Media.SDP(), Info: info}).Attach(r)
	_, err := c.do(ctx, r)
	return err
}

// Hang ends the call, with a BYE unless there has been one. It returns the answer to that, or nil.
func (c *Call) Hang(ctx context.Context, reason string) (response *sip.Response) {
	c.mu.Lock()
	over := c.over
	c.over = true
	c.mu.Unlock()
	if !over {
		r := c.dialog.request(sip.BYE, c.sequence.Add(1))
		Add(r, "Reason", `SIP;cause=200;text="`+printable(cmp.Or(reason, "done"))+`"`) // RFC 3326
		if ctx.Err() != nil {
			c.flow.post(r)
		} else {
			response, _ = c.do(ctx, r) // the end of the media tells the peer as well
		}
	}
	c.Media.Close()
	c.connecting.Wait()
	c.flow.mu.Lock()
	defer c.flow.mu.Unlock()
	if c.flow.calls[c.dialog.id.Value()] == c {
		delete(c.flow.calls, c.dialog.id.Value())
	}
	return response
}

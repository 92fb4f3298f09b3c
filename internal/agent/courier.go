package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/internal/onwire"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/onnet"
)

// This file makes the SIP requests that the core decides on, and brings it what arrives.

// addCourier gives an uplink its on-network client, if the bundle names a server.
func (a *Agent) addCourier(ctx context.Context, u *uplink) {
	s := a.settings
	if s.server.Address == "" {
		return
	}
	u.restated = make(chan struct{}, 1)
	var err error
	u.courier, err = onnet.New(onnet.Config{User: a.core.Bundle().User.ID, Server: s.server.Address, Transport: onnet.Transport(s.server.Transport),
		TrustAnchor: []byte(s.network.TrustAnchor), ContentURL: s.server.ContentURL, Token: u.client.Token, Dial: u.dial, Log: a.log,
		PublicID: s.server.PublicID, PSI: s.server.PSI, Username: s.server.Username, Password: s.server.Password,
		Keyring: engineRing{a, ctx}, Handle: a.arrived, Changed: func(onnet.Status) { signal(u.restated) },
		SignallingSize: int(s.server.SignallingSize), ReceiveFile: a.receiveFile,
		SessionChanged: func(session onnet.Session) { a.postFrom(ctx, u, func(c *core.Core) { c.SessionChanged(session) }) },
		Protects: func(to mcdata.ID, group bool) bool {
			protected, err := view(ctx, a, func(c *core.Core) bool { return c.Protects(to, group) })
			return protected || err != nil
		}})
	a.core.Warn(health.NotRegistered, errorText(err))
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (a *Agent) followCourier(ctx context.Context, u *uplink) {
	for {
		select {
		case <-u.restated:
			a.postFrom(ctx, u, func(c *core.Core) { c.RegistrationChanged(u.courier.Status()) })
		case <-ctx.Done():
			return
		}
	}
}

func (a *Agent) arrived(ctx context.Context, arrival onnet.Arrival) error {
	_, err := exchange(ctx, a, func(c *core.Core) error { return c.Arrived(arrival) }, func(c *core.Core) (bool, error) { return true, c.Failure() })
	return err
}

// dispatchParcels runs after a turn's last commit, and returns when it must run again.
func (a *Agent) dispatchParcels(ctx context.Context) time.Time {
	u := a.uplink
	if u == nil || u.courier == nil {
		return time.Time{}
	}
	parcels, next := a.core.Parcels()
	for _, p := range parcels {
		a.tasks.Go(func() {
			err := u.post(ctx, p)
			_ = a.post(ctx, func(c *core.Core) { c.Posted(p, err) }) // else we are stopping, and send it again at the next start
		})
	}
	return next
}

// state tells the client what the user wants of the server, when that has changed.
func (u *uplink) state(c *core.Core) {
	groups, aliases := c.Wishes()
	if !slices.Equal(groups, u.groups) {
		u.courier.SetGroups(groups)
	}
	if !slices.Equal(aliases, u.aliases) {
		u.courier.SetAliases(aliases)
	}
	situation := c.Situation()
	if situation != u.situation {
		u.courier.SetSituation(situation)
	}
	u.groups, u.aliases, u.situation = groups, aliases, situation
}

func (u *uplink) post(ctx context.Context, p *core.Parcel) (err error) {
	defer func() {
		if _, refused := errors.AsType[*onnet.Refusal](err); err != nil && !refused {
			u.answered(false)
		}
	}()
	for _, it := range p.Before {
		if err := u.courier.Forward(ctx, it); err != nil {
			return err
		}
	}
	if len(p.Forms) == 0 {
		return u.courier.Forward(ctx, p.Item)
	}
	o := p.Options
	for _, form := range p.Forms {
		switch m := form.(type) {
		case *mcdata.SDS:
			err = u.courier.Send(ctx, m, o)
		case *mcdata.Notification:
			err = u.courier.Report(ctx, m, o)
		case *mcdata.Alert:
			err = u.courier.Alert(ctx, m, o)
		case *mcdata.FDSignalling:
			err = u.courier.Announce(ctx, m, o)
		case *mcdata.FDNotification:
			err = u.courier.ReportFile(ctx, m, o)
		}
		if o.Item = nil; err != nil {
			return err
		}
	}
	return nil
}

// engineRing implements [onnet.Keyring] with the key ring, which belongs to the engine's goroutine.
type engineRing struct {
	agent *Agent
	ctx   context.Context
}

func (r engineRing) Conceal(m mcdata.Message, wall time.Time, to mcdata.ID, group bool) (*mcdata.Signed, error) {
	return change(r.ctx, r.agent, func(c *core.Core) (*mcdata.Signed, error) { return c.Keyring().Conceal(m, wall, to, group) })
}

func (r engineRing) Reveal(s *mcdata.Signed, sender mcdata.ID) (mcdata.Message, mcdata.ID, error) {
	type revealed struct {
		message mcdata.Message
		group   mcdata.ID
	}
	// A first private message needs a pairing. Without waiting for it, only its item would be taken, and its aliases lost.
	const tries, pause = 50, 20 * time.Millisecond
	for try := 1; ; try++ {
		v, err := change(r.ctx, r.agent, func(c *core.Core) (v revealed, err error) {
			v.message, v.group, err = c.Keyring().Reveal(s, sender)
			return v, err
		})
		if !errors.Is(err, offnet.ErrKeyPending) || try == tries {
			return v.message, v.group, err
		}
		select {
		case <-time.After(pause):
		case <-r.ctx.Done():
		}
	}
}

// askServer makes a request that plan has prepared in a turn. What names it in a refusal, as in "form the group".
func askServer[T any](ctx context.Context, a *Agent, what string, plan func(*core.Core) (func(*onnet.Client) (T, error), error)) (result T, err error) {
	var courier *onnet.Client
	request, err := change(ctx, a, func(c *core.Core) (func(*onnet.Client) (T, error), error) {
		request, err := plan(c)
		if err != nil {
			return nil, err
		} else if !c.Registered() {
			return nil, core.Refuse(core.Unavailable, "it takes the MCData server to "+what+", and the device is not registered: see mcagent doctor")
		}
		courier = a.uplink.courier
		return request, nil
	})
	if err != nil {
		return result, err
	}
	result, err = request(courier)
	if refusal, refused := errors.AsType[*onnet.Refusal](err); refused {
		code, remedy := remedyFor(refusal)
		return result, core.Refuse(code, fmt.Sprintf("the server does not %s, because %v: %s", what, refusal, remedy))
	} else if err != nil {
		return result, core.Refuse(core.Unavailable, fmt.Sprintf("the server has not said whether it could %s (%v): try again", what, err))
	}
	return result, nil
}

func remedyFor(r *onnet.Refusal) (core.ErrorCode, string) {
	switch onwire.Warning(r.Warning) {
	case onwire.AdhocTooLarge:
		return core.TooLarge, "name fewer members, or narrow the criteria"
	case onwire.AdhocMembersUnknown:
		return core.NotFound, "name other members, or widen the criteria"
	case onwire.NoSuchGroup, onwire.NoSuchSession:
		return core.NotFound, "see mcagent adhoc list and mcagent session list"
	}
	if r.Reaction != onnet.Stop {
		return core.Unavailable, "try again, or just send: a message needs no session"
	}
	return core.Forbidden, "change the request, or ask the server's operator"
}

package onnet

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
)

// An AdhocGroup is a group that the server forms, for a limited time (TS 23.282 7.17).
type AdhocGroup struct {
	ID      mcdata.ID
	Creator mcdata.ID
	// Preconfigured is the group whose key and settings it takes. In a request, "" lets the server choose.
	Preconfigured mcdata.ID
	Name          string
	// A request has either Members or Criteria. docs/adhoc.md has the vocabulary of our server.
	Members  []mcdata.ID
	Criteria string
	// Lifetime is what is left of the time to live, or 0 if that is not said.
	Lifetime time.Duration
	// Nonce, unless 0, makes a request to our server safe to repeat. It is never sent to other members.
	Nonce uint64
	// Revision rises with each change. It is 0 where Members may be only some of them.
	Revision uint64
	Released bool
}

// FormAdhoc asks for a group of the user and others (TS 24.282 24.2.7.2). The group
// is given to [Config.Handle] before it is returned, as each later change of it is.
func (c *Client) FormAdhoc(ctx context.Context, g AdhocGroup) (AdhocGroup, error) {
	return c.askAdhoc(ctx, onwire.AdhocForm, g)
}

// AddToAdhoc adds members (TS 23.282 7.17.3.1.4).
func (c *Client) AddToAdhoc(ctx context.Context, group mcdata.ID, users []mcdata.ID) (AdhocGroup, error) {
	return c.askAdhoc(ctx, onwire.AdhocAdd, AdhocGroup{ID: group, Members: users})
}

// RemoveFromAdhoc removes members. A user who removes only themselves leaves, which needs no right.
func (c *Client) RemoveFromAdhoc(ctx context.Context, group mcdata.ID, users []mcdata.ID) (AdhocGroup, error) {
	return c.askAdhoc(ctx, onwire.AdhocRemove, AdhocGroup{ID: group, Members: users})
}

// ReleaseAdhoc ends a group (TS 23.282 7.17.3.1.2a).
func (c *Client) ReleaseAdhoc(ctx context.Context, group mcdata.ID) (AdhocGroup, error) {
	return c.askAdhoc(ctx, onwire.AdhocRelease, AdhocGroup{ID: group, Released: true})
}

func (c *Client) askAdhoc(ctx context.Context, kind onwire.RequestType, g AdhocGroup) (AdhocGroup, error) {
	d, err := c.newDraft("", c.cfg.User, Options{})
	if err != nil {
		return g, err
	}
	d.body = c.adhocRequest(kind, g)
	response, err := d.post(ctx, onwire.SDS)
	if err != nil {
		return g, err
	}
	answer, _ := onwire.BodyOf(response) // one that does not parse names no group
	return c.takeAdhoc(ctx, g, answer)
}

func (c *Client) adhocRequest(kind onwire.RequestType, g AdhocGroup) onwire.Body {
	body := (*onwire.Adhoc)(&g).Request(kind)
	if body.Info.ClientID = c.clientID(); g.ID == "" && c.protects(g.Preconfigured, true) {
		body.Info.EndToEnd = onwire.True
	}
	return body
}

// takeAdhoc hands over the answer to a request. Another server's may say no more than the ID.
func (c *Client) takeAdhoc(ctx context.Context, asked AdhocGroup, answer onwire.Body) (AdhocGroup, error) {
	answer.Info = cmp.Or(answer.Info, new(onwire.Info))
	told, err := onwire.AdhocIn(answer)
	g := AdhocGroup(told)
	if g.Revision == 0 {
		g.ID, g.Preconfigured, g.Released = cmp.Or(asked.ID, g.ID), cmp.Or(g.Preconfigured, asked.Preconfigured), asked.Released
	}
	if g.Revision == 0 && asked.ID == "" {
		g.Creator, g.Name, g.Criteria, g.Lifetime = c.cfg.User, asked.Name, asked.Criteria, asked.Lifetime
		g.Members = append(slices.Clone(asked.Members), c.cfg.User)
	}
	if g.Nonce = asked.Nonce; err != nil || g.ID == "" {
		return g, &Refusal{Reason: "the server names no ad hoc group"}
	}
	return g, c.cfg.Handle(ctx, Arrival{Adhoc: &g})
}

// noteAdhoc hands over what a request from the server says of an ad hoc group, if anything.
func (c *Client) noteAdhoc(ctx context.Context, body onwire.Body, age time.Duration) error {
	info := body.Info
	if info == nil || info.CallingGroup == "" || info.Preconfigured == "" && info.Type != onwire.AdhocRelease {
		return nil
	}
	told, err := onwire.AdhocIn(body)
	if err != nil {
		return err
	}
	g := AdhocGroup(told)
	if g.Nonce = 0; g.Revision == 0 { // a message or a session is the first that some members hear of it
		g.Creator, g.Members = cmp.Or(g.Creator, info.CallingUser), []mcdata.ID{c.cfg.User, cmp.Or(info.CallingUser, c.cfg.User)}
	}
	return c.hand(ctx, Arrival{Adhoc: &g, Age: age})
}

// A Situation is what the server needs to judge the user by criteria, and cannot read in protected messages.
type Situation struct {
	Status   string           // the name of the user's enhanced status, or ""
	Position *mcdata.Position // nil if it is not known
}

// SetSituation states the user's situation, now and after each registration. Only our server is told.
func (c *Client) SetSituation(s Situation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.situation = s
	signal(c.rewished)
}

func (l *link) stateSituation(ctx context.Context) error {
	l.mu.Lock()
	now := l.situation
	l.mu.Unlock()
	if !l.extended || now == l.stated {
		return nil
	}
	r := l.request(sip.MESSAGE, onwire.Core)
	(&onwire.Body{Info: &onwire.Info{Type: onwire.Situation, Status: now.Status}, Position: now.Position}).Attach(r)
	_, err := l.do(ctx, r)
	if refusal, ok := errors.AsType[*Refusal](err); err == nil || ok && refusal.Reaction == Stop {
		l.stated = now // otherwise the next probe states it again
	}
	return err
}

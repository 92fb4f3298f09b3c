package onnet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
)

// This file is affiliation and functional aliases (TS 24.282 8.2, 22.2).

// A publication is the groups or the aliases as the server knows them.
type publication struct {
	aliases    bool
	tag        string
	subscribed bool

	// These are under Client.mu.
	stated    []mcdata.ID
	current   bool // stated has been accepted
	call      string
	notified  uint32 // the CSeq of the last NOTIFY
	confirmed []mcdata.ID
}

// publish states the groups, the aliases and the situation, where the server's view is out of
// date. A final refusal leaves them unconfirmed: private messages still work.
func (l *link) publish(ctx context.Context) error {
	l.mu.Lock()
	wishes := [][]mcdata.ID{l.groups, l.aliases}
	l.mu.Unlock()
	for i, p := range []*publication{&l.groupSet, &l.aliasSet} {
		err := l.state(ctx, p, wishes[i])
		if refusal := new(Refusal); errors.As(err, &refusal) && refusal.Reaction == Stop {
			l.cfg.Log.Warn("the server refuses an affiliation or an alias", "error", err)
		} else if err != nil {
			return fmt.Errorf("affiliating: %w", err)
		}
	}
	if err := l.stateSituation(ctx); errors.Is(err, ErrOffline) {
		return err
	} else if errors.As(err, new(*Refusal)) {
		l.cfg.Log.Warn("the server refuses the user's situation, so criteria may misjudge them", "error", err)
	}
	return nil
}

func (l *link) state(ctx context.Context, p *publication, ids []mcdata.ID) error {
	l.mu.Lock()
	needless := slices.Equal(p.stated, ids) && (p.current || p.aliases && len(ids) == 0)
	l.mu.Unlock()
	if needless {
		return nil
	}
	info := &onwire.Info{RequestURI: l.cfg.User, ClientID: l.clientID()}
	if !p.subscribed {
		if err := l.subscribe(ctx, p, *info); err != nil {
			return err
		}
	}
	r, body := l.request(sip.PUBLISH, onwire.Core), onwire.Body{Info: info}
	onwire.Add(r, "Event", onwire.EventPresence)
	// An empty set of aliases is stated as such: with no PIDF it would end the affiliations.
	if len(ids) > 0 || p.aliases {
		onwire.Add(r, "Expires", onwire.Forever)
		body.Presence = []onwire.Presence{{User: l.cfg.User, Client: l.clientID(), Aliases: p.aliases, IDs: ids, Request: rand.Text()}}
	} else {
		onwire.Add(r, "Expires", "0")
	}
	body.Attach(r)
	_, err := l.conditionally(ctx, r, &p.tag)
	l.mu.Lock()
	defer l.mu.Unlock()
	p.stated, p.current = ids, err == nil
	return err
}

func (l *link) subscribe(ctx context.Context, p *publication, info onwire.Info) error {
	r := l.request(sip.SUBSCRIBE, onwire.Core)
	onwire.Add(r, "Event", onwire.EventPresence)
	onwire.Add(r, "Accept", onwire.TypePresence)
	onwire.Add(r, "Expires", onwire.Forever)
	onwire.Add(r, "Contact", l.flow.Contact(l.public.User))
	if p.aliases {
		info.Type = onwire.AliasStatus
	}
	(&onwire.Body{Info: &info}).Attach(r)
	l.mu.Lock()
	p.call, p.notified = r.CallID().Value(), 0 // a NOTIFY may overtake the response
	l.mu.Unlock()
	_, err := l.do(ctx, r)
	p.subscribed = err == nil
	return err
}

// notified takes in the outcome of a publication, and returns the status of the response.
func (l *link) notified(r *sip.Request, body onwire.Body) int {
	answer := sip.StatusCallTransactionDoesNotExists
	l.update(func(status *Status) {
		for _, p := range []*publication{&l.groupSet, &l.aliasSet} {
			if p.call != r.CallID().Value() {
				continue
			}
			if answer = sip.StatusOK; r.CSeq().SeqNo < p.notified || len(body.Presence) == 0 {
				continue
			}
			p.notified, p.confirmed = r.CSeq().SeqNo, nil
			for _, tuple := range body.Presence {
				// Aliases belong to the user, and affiliations to one client.
				if p.aliases || tuple.Client == l.clientID() {
					p.confirmed = append(p.confirmed, tuple.IDs...)
				}
			}
		}
		if l.link == l {
			status.Groups, status.Aliases = l.groupSet.confirmed, l.aliasSet.confirmed
		}
	})
	if answer == sip.StatusOK && strings.HasPrefix(onwire.Header(r, "Subscription-State"), "terminated") {
		l.end(errors.New("the server has ended a subscription"))
	}
	return answer
}

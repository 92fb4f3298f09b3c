package onnet

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
)

// This file is registration and service authorisation (TS 24.282 7.2).

const wantedExpiry = 10 * time.Minute

// enter registers and authorises, or refreshes both, and returns how long that lasts.
func (l *link) enter(ctx context.Context) (time.Duration, error) {
	token, err := l.cfg.Token(ctx)
	if err != nil {
		return 0, fmt.Errorf("getting a token: %w", err)
	}
	l.password.Store(new(cmp.Or(l.cfg.Password, fmt.Sprintf("%x", sha256.Sum256([]byte(token))))))
	registered, err := l.register(ctx, wantedExpiry)
	if err != nil {
		return 0, fmt.Errorf("registering: %w", err)
	}
	r := l.request(sip.PUBLISH, onwire.Core)
	onwire.Add(r, "Event", onwire.EventSettings)
	onwire.Add(r, "Expires", onwire.Forever)
	// Behind a SIP core, this is the only Contact that the server sees.
	onwire.Add(r, "Contact", l.contact())
	(&onwire.Body{Info: &onwire.Info{Token: token, ClientID: l.clientID()}, Settings: l.clientID()}).Attach(r)
	response, err := l.conditionally(ctx, r, &l.settingsTag) // TS 24.282 7.2.2
	if err != nil {
		return 0, fmt.Errorf("authorising: %w", err)
	}
	if l.Status().State != Registered {
		l.extended = onwire.Extended(response, "Feature-Caps")
	}
	return max(min(registered, onwire.Seconds(onwire.Header(response, "Expires"), registered)), time.Second), nil
}

func (c *Client) clientID() string { return c.cfg.ClientID.URN() }

func (l *link) contact() string {
	return l.flow.Contact(l.public.User) + onwire.Features() + ";" + onwire.FeatureTag
}

// register returns the expiry that the registrar grants (RFC 3261 10.2.4).
func (l *link) register(ctx context.Context, expiry time.Duration) (time.Duration, error) {
	r := onwire.NewRequest(sip.REGISTER, sip.Uri{Scheme: l.public.Scheme, Host: l.public.Host}, l.public, l.public)
	if last := l.registration; last != nil {
		*r.CallID(), r.CSeq().SeqNo = *last.CallID(), last.CSeq().SeqNo+1
	}
	l.registration = r
	onwire.Add(r, "Contact", l.contact()+`;+sip.instance="<`+l.clientID()+`>"`)
	onwire.Add(r, "Expires", strconv.Itoa(int(expiry.Seconds())))
	response, err := l.do(ctx, r)
	if err != nil {
		return 0, err
	}
	l.direct.Store(onwire.Extended(response, "Feature-Caps"))
	expiry = min(expiry, onwire.Seconds(onwire.Header(response, "Expires"), expiry))
	for _, h := range response.GetHeaders("Contact") {
		if contact, ok := h.(*sip.ContactHeader); ok && strings.Contains(l.contact(), contact.Address.HostPort()+";") {
			expiry = min(expiry, onwire.Seconds(contact.Params.GetOr("expires", ""), expiry))
		}
	}
	return expiry, nil
}

// probe finds a dead path, or a server that has forgotten us. Any other answer will do.
func (l *link) probe(ctx context.Context) error {
	_, err := l.do(ctx, l.request(sip.OPTIONS, onwire.Core))
	if refusal := new(Refusal); errors.As(err, &refusal) && refusal.Reaction != Authorise {
		return nil
	} else if err != nil {
		return err
	}
	// What was withheld, such as an alias that another user held, may be had now.
	l.mu.Lock()
	for _, p := range []*publication{&l.groupSet, &l.aliasSet} {
		p.current = p.current && len(p.confirmed) >= len(p.stated)
	}
	l.mu.Unlock()
	return l.publish(ctx)
}

// conditionally sends a PUBLISH that replaces the one with the entity tag, or stands alone if that is gone (RFC 3903).
func (l *link) conditionally(ctx context.Context, r *sip.Request, tag *string) (*sip.Response, error) {
	if *tag != "" {
		onwire.Add(r, "SIP-If-Match", *tag)
	}
	response, err := l.do(ctx, r)
	if response != nil && response.StatusCode == onwire.StatusConditionFailed && r.RemoveHeader("SIP-If-Match") {
		r.CSeq().SeqNo++
		response, err = l.do(ctx, r)
	}
	if *tag = ""; err == nil && onwire.Header(r, "Expires") != "0" {
		*tag = onwire.Header(response, "SIP-ETag")
	}
	return response, err
}

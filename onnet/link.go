package onnet

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

const (
	wantedExpiry = 10 * time.Minute
	dialTimeout  = 5 * time.Second
	// farewell is how long a client that is stopping waits to deregister.
	farewell = 500 * time.Millisecond
)

// A link is one connection, and the registration on it. It is never repaired:
// whatever goes wrong ends it, and the next starts from the beginning.
type link struct {
	*Client
	flow     *onwire.Flow
	media    *msrp.Endpoint
	ctx      context.Context // ends with the link
	end      context.CancelCauseFunc
	tasks    sync.WaitGroup
	sessions map[mcdata.ID]*openSession // under Client.mu
	tooLarge atomic.Int64               // the least size that the server has refused for a MESSAGE; 0 before any
	password atomic.Pointer[string]
	direct   atomic.Bool // our own server is the registrar
	extended bool        // the server takes our own parts; set before the link is in use

	// The rest belongs to the goroutine that maintains the link.
	registration *sip.Request // the last one, whose Call-ID and CSeq the next continues
	settingsTag  string
	stated       Situation

	groupSet, aliasSet publication
}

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

func (c *Client) dial(ctx context.Context) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	if c.cfg.Transport == UDP {
		return c.cfg.Dial(ctx, "udp", c.cfg.Server)
	}
	conn, err := c.cfg.Dial(ctx, "tcp", c.cfg.Server)
	if err != nil || c.cfg.Transport == TCP {
		return conn, err
	}
	secure := tls.Client(conn, c.tls)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secure, nil
}

// runLink returns why the link ended.
func (c *Client) runLink(running context.Context) error {
	s := &link{Client: c, aliasSet: publication{aliases: true}, sessions: map[mcdata.ID]*openSession{}}
	media, err := s.newMedia()
	if err != nil {
		return err
	}
	defer media.Close()
	conn, err := c.dial(running)
	if err != nil {
		return fmt.Errorf("connecting to %s: %w", c.cfg.Server, err)
	}
	ctx, end := context.WithCancelCause(running)
	defer end(nil)
	s.flow, s.media, s.ctx, s.end = onwire.NewFlow(conn, strings.ToUpper(string(c.cfg.Transport))), media, ctx, end
	s.tasks.Go(func() { end(s.flow.Serve(context.WithoutCancel(ctx), s.receive)) })
	end(s.maintain(ctx))
	c.mu.Lock()
	registered := c.link == s
	c.link = nil
	c.mu.Unlock()
	if registered && running.Err() != nil && !errors.Is(context.Cause(running), ErrOffline) {
		patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
		_, _ = s.register(patience, 0) // the registration expires anyway
		cancel()
	}
	s.flow.Close()
	s.tasks.Wait()
	return context.Cause(ctx)
}

// spawn runs a task that the link waits for, unless that has ended.
func (s *link) spawn(task func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.tasks.Go(task)
	return true
}

func (s *link) maintain(ctx context.Context) error {
	lifetime, err := s.enter(ctx)
	if err != nil {
		return err
	}
	if err := s.publish(ctx); err != nil {
		return err
	}
	s.update(func(status *Status) {
		s.link = s
		*status = Status{State: Registered, Groups: s.groupSet.confirmed, Aliases: s.aliasSet.confirmed, Items: s.extended}
	})
	refresh, probe := time.NewTimer(lifetime/2), time.NewTicker(onwire.KeepAlive)
	defer probe.Stop()
	for err == nil {
		select {
		case <-refresh.C:
			lifetime, err = s.enter(ctx)
			refresh.Reset(lifetime / 2)
		case <-probe.C:
			err = s.probe(ctx)
		case <-s.rewished:
			err = s.publish(ctx)
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return err
}

// enter registers and authorises, or refreshes both, and returns how long that lasts.
func (s *link) enter(ctx context.Context) (time.Duration, error) {
	token, err := s.cfg.Token(ctx)
	if err != nil {
		return 0, fmt.Errorf("getting a token: %w", err)
	}
	s.password.Store(new(cmp.Or(s.cfg.Password, fmt.Sprintf("%x", sha256.Sum256([]byte(token))))))
	registered, err := s.register(ctx, wantedExpiry)
	if err != nil {
		return 0, fmt.Errorf("registering: %w", err)
	}
	r := s.request(sip.PUBLISH, onwire.Core)
	onwire.Add(r, "Event", onwire.EventSettings)
	onwire.Add(r, "Expires", onwire.Forever)
	// Behind a SIP core, this is the only Contact that the server sees.
	onwire.Add(r, "Contact", s.contact())
	(&onwire.Body{Info: &onwire.Info{Token: token, ClientID: s.clientID()}, Settings: s.clientID()}).Attach(r)
	response, err := s.conditionally(ctx, r, &s.settingsTag) // TS 24.282 7.2.2
	if err != nil {
		return 0, fmt.Errorf("authorising: %w", err)
	}
	if s.Status().State != Registered {
		s.extended = onwire.Extended(response, "Feature-Caps")
	}
	return max(min(registered, onwire.Seconds(onwire.Header(response, "Expires"), registered)), time.Second), nil
}

func (c *Client) clientID() string { return c.cfg.ClientID.URN() }

func (s *link) contact() string {
	return s.flow.Contact(s.public.User) + onwire.Features() + ";" + onwire.FeatureTag
}

// register returns the expiry that the registrar grants (RFC 3261 10.2.4).
func (s *link) register(ctx context.Context, expiry time.Duration) (time.Duration, error) {
	r := onwire.NewRequest(sip.REGISTER, sip.Uri{Scheme: s.public.Scheme, Host: s.public.Host}, s.public, s.public)
	if last := s.registration; last != nil {
		*r.CallID(), r.CSeq().SeqNo = *last.CallID(), last.CSeq().SeqNo+1
	}
	s.registration = r
	onwire.Add(r, "Contact", s.contact()+`;+sip.instance="<`+s.clientID()+`>"`)
	onwire.Add(r, "Expires", strconv.Itoa(int(expiry.Seconds())))
	response, err := s.do(ctx, r)
	if err != nil {
		return 0, err
	}
	s.direct.Store(onwire.Extended(response, "Feature-Caps"))
	expiry = min(expiry, onwire.Seconds(onwire.Header(response, "Expires"), expiry))
	for _, h := range response.GetHeaders("Contact") {
		if contact, ok := h.(*sip.ContactHeader); ok && strings.Contains(s.contact(), contact.Address.HostPort()+";") {
			expiry = min(expiry, onwire.Seconds(contact.Params.GetOr("expires", ""), expiry))
		}
	}
	return expiry, nil
}

// probe finds a dead path, or a server that has forgotten us. Any other answer will do.
func (s *link) probe(ctx context.Context) error {
	_, err := s.do(ctx, s.request(sip.OPTIONS, onwire.Core))
	if refusal := new(Refusal); errors.As(err, &refusal) && refusal.Reaction != Authorise {
		return nil
	} else if err != nil {
		return err
	}
	// What was withheld, such as an alias that another user held, may be had now.
	s.mu.Lock()
	for _, p := range []*publication{&s.groupSet, &s.aliasSet} {
		p.current = p.current && len(p.confirmed) >= len(p.stated)
	}
	s.mu.Unlock()
	return s.publish(ctx)
}

// publish states the groups, the aliases and the situation, where the server's view is out of
// date. A final refusal leaves them unconfirmed: private messages still work.
func (s *link) publish(ctx context.Context) error {
	s.mu.Lock()
	wishes := [][]mcdata.ID{s.groups, s.aliases}
	s.mu.Unlock()
	for i, p := range []*publication{&s.groupSet, &s.aliasSet} {
		err := s.state(ctx, p, wishes[i])
		if refusal := new(Refusal); errors.As(err, &refusal) && refusal.Reaction == Stop {
			s.cfg.Log.Warn("the server refuses an affiliation or an alias", "error", err)
		} else if err != nil {
			return fmt.Errorf("affiliating: %w", err)
		}
	}
	if err := s.stateSituation(ctx); errors.Is(err, ErrOffline) {
		return err
	}
	return nil
}

func (s *link) state(ctx context.Context, p *publication, ids []mcdata.ID) error {
	s.mu.Lock()
	needless := slices.Equal(p.stated, ids) && (p.current || p.aliases && len(ids) == 0)
	s.mu.Unlock()
	if needless {
		return nil
	}
	info := &onwire.Info{RequestURI: s.cfg.User, ClientID: s.clientID()}
	if !p.subscribed {
		if err := s.subscribe(ctx, p, *info); err != nil {
			return err
		}
	}
	r, body := s.request(sip.PUBLISH, onwire.Core), onwire.Body{Info: info}
	onwire.Add(r, "Event", onwire.EventPresence)
	// An empty set of aliases is stated as such: with no PIDF it would end the affiliations.
	if len(ids) > 0 || p.aliases {
		onwire.Add(r, "Expires", onwire.Forever)
		body.Presence = []onwire.Presence{{User: s.cfg.User, Client: s.clientID(), Aliases: p.aliases, IDs: ids, Request: rand.Text()}}
	} else {
		onwire.Add(r, "Expires", "0")
	}
	body.Attach(r)
	_, err := s.conditionally(ctx, r, &p.tag)
	s.mu.Lock()
	defer s.mu.Unlock()
	p.stated, p.current = ids, err == nil
	return err
}

func (s *link) subscribe(ctx context.Context, p *publication, info onwire.Info) error {
	r := s.request(sip.SUBSCRIBE, onwire.Core)
	onwire.Add(r, "Event", onwire.EventPresence)
	onwire.Add(r, "Accept", onwire.TypePresence)
	onwire.Add(r, "Expires", onwire.Forever)
	onwire.Add(r, "Contact", s.flow.Contact(s.public.User))
	if p.aliases {
		info.Type = onwire.AliasStatus
	}
	(&onwire.Body{Info: &info}).Attach(r)
	s.mu.Lock()
	p.call, p.notified = r.CallID().Value(), 0 // a NOTIFY may overtake the response
	s.mu.Unlock()
	_, err := s.do(ctx, r)
	p.subscribed = err == nil
	return err
}

// notified takes in the outcome of a publication, and returns the status of the response.
func (s *link) notified(r *sip.Request, body onwire.Body) int {
	answer := sip.StatusCallTransactionDoesNotExists
	s.update(func(status *Status) {
		for _, p := range []*publication{&s.groupSet, &s.aliasSet} {
			if p.call != r.CallID().Value() {
				continue
			}
			if answer = sip.StatusOK; r.CSeq().SeqNo < p.notified || len(body.Presence) == 0 {
				continue
			}
			p.notified, p.confirmed = r.CSeq().SeqNo, nil
			for _, tuple := range body.Presence {
				// Aliases belong to the user, and affiliations to one client.
				if p.aliases || tuple.Client == s.clientID() {
					p.confirmed = append(p.confirmed, tuple.IDs...)
				}
			}
		}
		if s.link == s {
			status.Groups, status.Aliases = s.groupSet.confirmed, s.aliasSet.confirmed
		}
	})
	if answer == sip.StatusOK && strings.HasPrefix(onwire.Header(r, "Subscription-State"), "terminated") {
		s.end(errors.New("the server has ended a subscription"))
	}
	return answer
}

func (s *link) request(method sip.RequestMethod, service onwire.Service) *sip.Request {
	r := onwire.NewRequest(method, s.psi, s.public, s.psi)
	onwire.Add(r, "P-Preferred-Service", service.ICSI())
	return r
}

// conditionally sends a PUBLISH that replaces the one with the entity tag, or stands alone if that is gone (RFC 3903).
func (s *link) conditionally(ctx context.Context, r *sip.Request, tag *string) (*sip.Response, error) {
	if *tag != "" {
		onwire.Add(r, "SIP-If-Match", *tag)
	}
	response, err := s.do(ctx, r)
	if response != nil && response.StatusCode == onwire.StatusConditionFailed && r.RemoveHeader("SIP-If-Match") {
		r.CSeq().SeqNo++
		response, err = s.do(ctx, r)
	}
	if *tag = ""; err == nil && onwire.Header(r, "Expires") != "0" {
		*tag = onwire.Header(response, "SIP-ETag")
	}
	return response, err
}

// do answers challenges. For any final response but a 2xx, it returns that and a [*Refusal].
func (s *link) do(ctx context.Context, r *sip.Request) (*sip.Response, error) {
	const maxChallenges = 2 // a proxy's and a registrar's
	for challenges := 0; ; challenges++ {
		response, err := s.flow.Do(ctx, r)
		switch fault, refused := errors.AsType[*onwire.Fault](err); {
		case errors.Is(err, onwire.ErrTimeout), errors.Is(err, onwire.ErrClosed):
			err = fmt.Errorf("%w: %w", ErrOffline, err)
			s.end(err)
			return nil, err
		case !refused:
			return response, err
		case response == nil:
			return nil, unsendable("the request is too large for SIP over " + string(s.cfg.Transport))
		case challenges == maxChallenges || !s.answerChallenge(r, response):
			return response, refusalOf(fault)
		}
	}
}

// answerChallenge adds credentials to r, if the response asks for some that we can give (RFC 3261 22.2).
func (s *link) answerChallenge(r *sip.Request, response *sip.Response) bool {
	asks, answers := "WWW-Authenticate", "Authorization"
	if response.StatusCode == sip.StatusProxyAuthRequired {
		asks, answers = "Proxy-Authenticate", "Proxy-Authorization"
	} else if response.StatusCode != sip.StatusUnauthorized {
		return false
	}
	for _, h := range response.GetHeaders(asks) {
		challenge, err := digest.ParseChallenge(h.Value())
		if err != nil {
			continue
		}
		credentials, err := digest.Digest(challenge, digest.Options{Method: string(r.Method), URI: r.Recipient.String(),
			Username: cmp.Or(s.cfg.Username, s.public.User), Password: *s.password.Load(), Count: 1})
		if err == nil {
			r.RemoveHeader(answers)
			onwire.Add(r, answers, credentials.String())
			r.CSeq().SeqNo++
			return true
		}
	}
	return false
}

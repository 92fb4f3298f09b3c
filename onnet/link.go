package onnet

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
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
	dialTimeout = 5 * time.Second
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
	l := &link{Client: c, aliasSet: publication{aliases: true}, sessions: map[mcdata.ID]*openSession{}}
	media, err := l.newMedia()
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
	l.flow, l.media, l.ctx, l.end = onwire.NewFlow(conn, strings.ToUpper(string(c.cfg.Transport))), media, ctx, end
	l.tasks.Go(func() { end(l.flow.Serve(context.WithoutCancel(ctx), l.receive)) })
	end(l.maintain(ctx))
	c.mu.Lock()
	registered := c.link == l
	c.link = nil
	c.mu.Unlock()
	if registered && running.Err() != nil && !errors.Is(context.Cause(running), ErrOffline) {
		patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
		_, _ = l.register(patience, 0) // the registration expires anyway
		cancel()
	}
	l.flow.Close()
	l.tasks.Wait()
	return context.Cause(ctx)
}

// spawn runs a task that the link waits for, unless that has ended.
func (l *link) spawn(task func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.tasks.Go(task)
	return true
}

func (l *link) maintain(ctx context.Context) error {
	lifetime, err := l.enter(ctx)
	if err != nil {
		return err
	}
	if err := l.publish(ctx); err != nil {
		return err
	}
	l.update(func(status *Status) {
		l.link = l
		*status = Status{State: Registered, Groups: l.groupSet.confirmed, Aliases: l.aliasSet.confirmed, Items: l.extended}
	})
	refresh, probe := time.NewTimer(lifetime/2), time.NewTicker(onwire.KeepAlive)
	defer probe.Stop()
	for err == nil {
		select {
		case <-refresh.C:
			lifetime, err = l.enter(ctx)
			refresh.Reset(lifetime / 2)
		case <-probe.C:
			err = l.probe(ctx)
		case <-l.rewished:
			err = l.publish(ctx)
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return err
}

func (l *link) request(method sip.RequestMethod, service onwire.Service) *sip.Request {
	r := onwire.NewRequest(method, l.psi, l.public, l.psi)
	onwire.Add(r, "P-Preferred-Service", service.ICSI())
	return r
}

// do answers challenges. For any final response but a 2xx, it returns that and a [*Refusal].
func (l *link) do(ctx context.Context, r *sip.Request) (*sip.Response, error) {
	const maxChallenges = 2 // a proxy's and a registrar's
	for challenges := 0; ; challenges++ {
		response, err := l.flow.Do(ctx, r)
		switch fault, refused := errors.AsType[*onwire.Fault](err); {
		case errors.Is(err, onwire.ErrTimeout), errors.Is(err, onwire.ErrClosed):
			err = fmt.Errorf("%w: %w", ErrOffline, err)
			l.end(err)
			return nil, err
		case !refused:
			return response, err
		case response == nil:
			return nil, unsendable("the request is too large for SIP over " + string(l.cfg.Transport))
		case challenges == maxChallenges || !l.answerChallenge(r, response):
			return response, refusalOf(fault)
		}
	}
}

// answerChallenge adds credentials to r, if the response asks for some that we can give (RFC 3261 22.2).
func (l *link) answerChallenge(r *sip.Request, response *sip.Response) bool {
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
			Username: cmp.Or(l.cfg.Username, l.public.User), Password: *l.password.Load(), Count: 1})
		if err == nil {
			r.RemoveHeader(answers)
			onwire.Add(r, answers, credentials.String())
			r.CSeq().SeqNo++
			return true
		}
	}
	return false
}

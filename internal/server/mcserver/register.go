package mcserver

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

const maxExpiry = time.Hour

// A registration is a SIP identity that has answered a challenge on a link. It
// lets the user ask for service authorisation, and nothing else.
type registration struct {
	user     mcdata.ID
	contact  sip.Uri
	extended bool
	expires  time.Time
}

// A binding is a user who is authorised on a link. A user has one at most.
type binding struct {
	account  *account
	link     *link
	public   sip.Uri // the SIP identity
	contact  sip.Uri // where requests are addressed
	client   string
	extended bool // it takes our own parts
	stop     context.CancelFunc
	wake     [2]chan struct{} // the pump of each lane

	// The rest is under Server.mu.
	since, heard  time.Time
	status        string
	position      *mcdata.Position
	pushes        int // files being sent to it
	aliases       []mcdata.ID
	tag           string // the SIP-ETag of all its publications, each of which states the whole
	subscriptions [2]subscription
}

func (s *Server) isCore(l *link) bool { return slices.Contains(s.dir.SIP.Cores, l.peer) }

// register follows RFC 3261 10.3, for one contact: the connection itself.
func (s *Server) register(req *request) (*sip.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l, id := req.link, onwire.Identity(req.To().Address)
	credentials, err := digest.ParseCredentials(onwire.Header(req.Request, "Authorization"))
	nonce := l.nonce
	l.nonce = "" // each is good once
	if err != nil || nonce == "" || credentials.Nonce != nonce {
		return s.challenge(req), nil
	}
	if !s.proves(credentials, s.dir.users[id]) {
		return nil, onwire.Forbidden("the user or the password is wrong")
	}
	contact, response := req.Contact(), onwire.Respond(req.Request, sip.StatusOK)
	if contact == nil {
		return response, nil
	}
	expiry := min(onwire.Seconds(cmp.Or(contact.Params.GetOr("expires", ""), onwire.Header(req.Request, "Expires")), maxExpiry), maxExpiry)
	if earlier := l.registration; earlier != nil && (expiry == 0 || earlier.user != id) {
		s.unbind(l.bindings[earlier.user])
		l.registration = nil
	}
	if expiry == 0 {
		return response, nil
	} else if contact.Address.Wildcard {
		return nil, onwire.Malformed("a Contact of * needs an expiry of 0")
	}
	l.registration = &registration{id, contact.Address, onwire.Extended(req.Request, "Contact"), time.Now().Add(expiry)}
	onwire.Add(response, "Contact", "<"+contact.Address.String()+">;expires="+strconv.Itoa(int(expiry.Seconds())))
	onwire.Add(response, "Feature-Caps", "*;"+onwire.FeatureTag) // which tells our client that no SIP core is in between
	if info := req.body.Info; info != nil && info.Token != "" {  // TS 24.282 7.3.2
		if _, err := s.authorise(req, req.To().Address); err != nil {
			return nil, err
		}
	}
	return response, nil
}

func (s *Server) challenge(req *request) *sip.Response {
	req.link.nonce = rand.Text()
	response := onwire.Respond(req.Request, sip.StatusUnauthorized)
	challenge := digest.Challenge{Realm: s.domain, Nonce: req.link.nonce, Algorithm: "MD5", QOP: []string{"auth"}}
	onwire.Add(response, "WWW-Authenticate", challenge.String())
	return response
}

// proves takes the token's hash as the password. Whoever reads server.toml can
// therefore register, but service authorisation needs the token itself.
func (s *Server) proves(given *digest.Credentials, user *setup.User) bool {
	if user == nil {
		return false
	}
	want, err := digest.Digest(&digest.Challenge{Realm: s.domain, Nonce: given.Nonce, QOP: []string{"auth"}}, digest.Options{
		Method: string(sip.REGISTER), URI: given.URI, Username: given.Username, Password: hex.EncodeToString(user.TokenHash), Cnonce: given.Cnonce, Count: given.Nc})
	return err == nil && subtle.ConstantTimeCompare([]byte(want.Response), []byte(given.Response)) == 1
}

// authorise binds the token's user to a SIP identity (TS 24.282 7.3.2, 7.3.3).
func (s *Server) authorise(req *request, public sip.Uri) (*binding, error) {
	l, identity, info := req.link, onwire.Identity(public), req.body.Info
	user := s.dir.tokens[sha256.Sum256([]byte(info.Token))]
	b := &binding{link: l, public: public, contact: public, client: info.ClientID, heard: time.Now(), tag: rand.Text(),
		extended: onwire.Extended(req.Request, "Contact")}
	switch r := l.registration; {
	case user == nil:
		return nil, onwire.AuthorisationFailed.Fault()
	case r != nil && r.user == identity && user.ID == identity:
		b.contact, b.extended = r.contact, r.extended
	case !s.isCore(l):
		return nil, onwire.AuthorisationFailed.Fault()
	}
	b.account = s.account(user.ID)
	earlier := b.account.binding
	if earlier != nil && earlier == l.bindings[identity] && earlier.client == b.client && earlier.extended == b.extended && earlier.contact.String() == b.contact.String() {
		earlier.heard = b.heard
		earlier.retryNow()
		return earlier, nil
	}
	s.unbind(l.bindings[identity])
	s.unbind(b.account.binding)
	if earlier != nil && earlier.link != l && earlier.client == b.client && !s.isCore(earlier.link) {
		earlier.link.flow.Close() // the same device, whose old path is dead
	}
	s.bind(b)
	req.after = b.retryNow
	if user.Gateway {
		for _, a := range s.accounts {
			s.offerToGateways(a, slices.Concat(a.lanes[:]...))
		}
	}
	return b, nil
}

func (s *Server) bind(b *binding) {
	l := b.link
	ctx, stop := context.WithCancel(l.ctx)
	b.stop, b.since, b.account.binding, l.bindings[onwire.Identity(b.public)] = stop, time.Now(), b, b
	for lane := range b.wake {
		b.wake[lane] = make(chan struct{}, 1)
		l.tasks.Go(func() { s.pump(ctx, b, lane) })
	}
	s.parts.Log.Info("registered", "user", b.account.id, "peer", l.peer)
}

// unbind takes nil, or a binding that has already ended.
func (s *Server) unbind(b *binding) {
	if b == nil || b.account.binding != b {
		return
	}
	b.stop()
	b.account.binding = nil
	delete(b.link.bindings, onwire.Identity(b.public))
	s.offerToGateways(b.account, slices.Concat(b.account.lanes[:]...))
	s.parts.Log.Info("no longer registered", "user", b.account.id)
}

// cutOff ends a binding so that its client notices, unless others share its connection.
func (s *Server) cutOff(b *binding) {
	if s.unbind(b); !s.isCore(b.link) {
		b.link.flow.Close()
	}
}

// sender returns who a request is from. From only chooses among the users who
// proved themselves on this link, so it cannot name anybody else.
func (s *Server) sender(req *request) (*binding, error) {
	b := req.link.bindings[onwire.Identity(req.From().Address)]
	if b == nil || req.link.partner != "" {
		return nil, onwire.NoBinding.Fault()
	}
	b.heard = time.Now()
	return b, nil
}

func (s *Server) options(req *request) (*sip.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.caller(req); err != nil {
		return nil, err
	}
	return onwire.Respond(req.Request, sip.StatusOK), nil
}

// expireLinks needs s.mu.
func (s *Server) expireLinks(now time.Time) {
	for l := range s.links {
		if r := l.registration; r != nil && now.After(r.expires) {
			s.unbind(l.bindings[r.user])
			l.registration = nil
		}
		for _, b := range l.bindings {
			if b.extended && l.partner == "" && now.Sub(b.heard) > 3*onwire.KeepAlive {
				s.cutOff(b)
			}
		}
		if l.registration != nil || len(l.bindings) > 0 {
			l.used = now
		} else if now.Sub(l.used) > unproven {
			l.flow.Close()
		}
	}
}

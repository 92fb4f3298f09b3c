package mcserver

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// A topic is what a client can publish and subscribe to.
type topic int

const (
	affiliations topic = iota
	aliases
)

// A subscription is a dialog in which the server reports on a topic (RFC 6665).
type subscription struct {
	dialog   *sip.Request // the SUBSCRIBE; nil if there is none
	tag      string
	sequence uint32
	expires  time.Time
	request  string // the p-id of the latest PUBLISH
	due      bool
}

func (b *binding) changed(topics ...topic) {
	for _, t := range topics {
		b.subscriptions[t].due = true
	}
	b.signal(urgent)
	b.signal(ordinary) // lossless messages wait for an affiliation
}

func (s *Server) publish(req *request) (*sip.Response, error) {
	committed := make(chan struct{})
	response, err := s.applyPublication(req, committed)
	if err != nil {
		return nil, err
	}
	// An affiliation holds in memory even if the disk fails: a mayday may depend on it.
	<-committed
	return response, nil
}

func (s *Server) applyPublication(req *request, committed chan<- struct{}) (*sip.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	event, expires := onwire.Event(req.Request), cmp.Or(onwire.Header(req.Request, "Expires"), onwire.Forever)
	expiry := onwire.Seconds(expires, maxExpiry)
	b, err := s.sender(req)
	tag := onwire.Header(req.Request, "SIP-If-Match")
	switch {
	case event != onwire.EventSettings && event != onwire.EventPresence:
		return nil, &onwire.Fault{Status: onwire.StatusBadEvent}
	case tag != "" && (b == nil || tag != b.tag):
		return nil, &onwire.Fault{Status: onwire.StatusConditionFailed}
	case event == onwire.EventSettings && expiry > 0 && req.body.Info != nil && req.body.Info.Token != "":
		b, err = s.authorise(req, req.From().Address)
	}
	if err != nil {
		return nil, err
	}
	var write func(storage.Tx)
	switch {
	case event == onwire.EventSettings:
		if expiry == 0 {
			s.unbind(b)
		}
	case req.body.Info != nil && cmp.Or(req.body.Info.RequestURI, b.account.id) != b.account.id:
		return nil, onwire.Forbidden("a user can change only their own affiliations")
	case expiry == 0:
		write = s.state(req, b, onwire.Presence{})
	case len(req.body.Presence) > 0:
		write = s.state(req, b, req.body.Presence[0])
	case tag == "":
		return nil, onwire.BodyMissing.Fault()
	}
	s.journal.add(write, func(error) { close(committed) })
	response := onwire.Respond(req.Request, sip.StatusOK)
	onwire.Add(response, "SIP-ETag", b.tag)
	onwire.Add(response, "Expires", strconv.FormatInt(int64(expiry/time.Second), 10))
	onwire.Add(response, "Feature-Caps", "*;"+onwire.FeatureTag)
	return response, nil
}

// state replaces a user's groups or aliases with those of p that are allowed (TS 24.282 8.3.2.3, 22.2.2.2.3).
func (s *Server) state(req *request, b *binding, p onwire.Presence) (write func(storage.Tx)) {
	ids, t := slices.Compact(slices.Sorted(slices.Values(p.IDs))), affiliations
	if p.Aliases {
		t, b.aliases = aliases, s.grantAliases(b.account.id, ids)
	} else {
		write = b.account.affiliate(s.memberships(b.account.id, ids))
	}
	b.subscriptions[t].request = p.Request
	req.after = func() { b.changed(t) }
	return write
}

func (s *Server) memberships(user mcdata.ID, groups []mcdata.ID) []mcdata.ID {
	return slices.DeleteFunc(slices.Clone(groups), func(id mcdata.ID) bool {
		return s.dir.groups[id] == nil || !slices.Contains(s.dir.groups[id].Members, user)
	})
}

// grantAliases gives an alias that is not shared to whoever asks first, for as long as they stay registered.
func (s *Server) grantAliases(user mcdata.ID, wanted []mcdata.ID) []mcdata.ID {
	return slices.DeleteFunc(slices.Clone(wanted), func(id mcdata.ID) bool {
		alias := s.dir.aliases[id]
		return alias == nil || !slices.Contains(alias.Users, user) || !alias.Shared && cmp.Or(s.holder(id), user) != user
	})
}

// holder returns the first of an alias's users who has it active, or "".
func (s *Server) holder(id mcdata.ID) mcdata.ID {
	if alias := s.dir.aliases[id]; alias != nil {
		for _, user := range alias.Users {
			if a := s.accounts[user]; a != nil && a.binding != nil && slices.Contains(a.binding.aliases, id) {
				return user
			}
		}
	}
	return ""
}

func (s *Server) subscribe(req *request) (*sip.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b, err := s.sender(req)
	info := cmp.Or(req.body.Info, new(onwire.Info))
	switch {
	case err != nil:
		return nil, err
	case onwire.Event(req.Request) != onwire.EventPresence:
		return nil, &onwire.Fault{Status: onwire.StatusBadEvent}
	case req.Contact() == nil:
		return nil, onwire.Malformed("a SUBSCRIBE needs a Contact")
	case cmp.Or(info.RequestURI, b.account.id) != b.account.id:
		return nil, onwire.Forbidden("a user can watch only their own affiliations")
	}
	response, t := onwire.Respond(req.Request, sip.StatusOK), affiliations
	if req.To().Params.Has("tag") {
		t = topic(slices.IndexFunc(b.subscriptions[:], func(sub subscription) bool { return sub.dialog != nil && *sub.dialog.CallID() == *req.CallID() }))
		if t < 0 {
			return nil, &onwire.Fault{Status: sip.StatusCallTransactionDoesNotExists}
		}
	} else {
		if info.Type == onwire.AliasStatus {
			t = aliases
		}
		b.subscriptions[t] = subscription{dialog: req.Request, tag: response.To().Params.GetOr("tag", "")}
	}
	expiry := onwire.Seconds(onwire.Header(req.Request, "Expires"), maxExpiry)
	b.subscriptions[t].expires = time.Now().Add(expiry)
	onwire.Add(response, "Expires", strconv.FormatInt(int64(expiry/time.Second), 10))
	onwire.Add(response, "Contact", req.link.flow.Contact(s.psi.User))
	req.after = func() { b.changed(t) }
	return response, nil
}

// nextNotify returns a NOTIFY that is due, or nil. It needs s.mu.
func (s *Server) nextNotify(b *binding) *sip.Request {
	for t := range b.subscriptions {
		sub := &b.subscriptions[t]
		if !sub.due || sub.dialog == nil {
			continue
		}
		sub.due = false
		sub.sequence++
		r := onwire.NewRequest(sip.NOTIFY, sub.dialog.Contact().Address, sub.dialog.To().Address, sub.dialog.From().Address)
		r.From().Params.Add("tag", sub.tag)
		r.To().Params = sub.dialog.From().Params.Clone()
		*r.CallID(), r.CSeq().SeqNo = *sub.dialog.CallID(), sub.sequence
		for _, route := range sub.dialog.GetHeaders("Record-Route") {
			onwire.Add(r, "Route", route.Value())
		}
		onwire.Add(r, "Contact", b.link.flow.Contact(s.psi.User))
		onwire.Add(r, "Event", onwire.EventPresence)
		if left := time.Until(sub.expires); left > 0 {
			onwire.Add(r, "Subscription-State", "active;expires="+strconv.FormatInt(int64(left/time.Second), 10))
		} else {
			onwire.Add(r, "Subscription-State", "terminated;reason=timeout")
			sub.dialog = nil
		}
		p := onwire.Presence{User: b.account.id, Client: b.client, Granted: true, Request: sub.request, IDs: s.memberships(b.account.id, b.account.groups)}
		if topic(t) == aliases {
			p.Aliases, p.IDs = true, b.aliases
		}
		(&onwire.Body{Presence: []onwire.Presence{p}}).Attach(r)
		return r
	}
	return nil
}

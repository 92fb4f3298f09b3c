package msgstore

import (
	"crypto/rand"
	"slices"
	"sync"
	"time"

	"mcagent/mcdata"
)

const (
	maxChannels      = 8  // of one user; a further one displaces the oldest
	maxSubscriptions = 64 // on one channel
	maxLifetime      = 24 * time.Hour
)

// A hub holds the notification channels (7.13.3.17.3). It queues no events: a
// subscription is a position in its box's log. So it lives in memory, and after
// a restart a client subscribes again from its restartToken.
type hub struct {
	drained chan struct{}
	drain   func()

	mu       sync.Mutex // also guards each channel and subscription
	channels map[mcdata.ID][]*channel
	watchers map[mcdata.ID]map[*subscription]*channel // by the box's owner
}

type channel struct {
	id            id
	correlator    string
	expires       time.Time
	subscriptions []*subscription
	woken         chan struct{} // holds a token when there may be news
}

type subscription struct {
	id       id
	owner    mcdata.ID
	links    linker
	callback callbackReference
	limit    int
	expires  time.Time
	cursor   string
	index    number
}

func newHub() hub {
	drained := make(chan struct{})
	return hub{
		drained: drained, drain: sync.OnceFunc(func() { close(drained) }),
		channels: map[mcdata.ID][]*channel{}, watchers: map[mcdata.ID]map[*subscription]*channel{},
	}
}

// grant returns the lifetime given for the one asked for, and its end.
func grant(seconds number) (number, time.Time) {
	if most := number(maxLifetime / time.Second); seconds < 1 || seconds > most {
		seconds = most
	}
	return seconds, time.Now().Add(time.Duration(seconds) * time.Second)
}

func (ch *channel) wake() {
	select {
	case ch.woken <- struct{}{}:
	default:
	}
}

func (h *hub) wake(owner mcdata.ID) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, ch := range h.watchers[owner] {
		ch.wake()
	}
}

// open replaces the user's channel that has the same correlator.
func (h *hub) open(user mcdata.ID, correlator string, expires time.Time) id {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closeIf(user, func(ch *channel) bool { return correlator != "" && ch.correlator == correlator })
	if all := h.channels[user]; len(all) == maxChannels {
		oldest := all[0]
		h.closeIf(user, func(ch *channel) bool { return ch == oldest })
	}
	ch := &channel{id: id(rand.Text()), correlator: correlator, expires: expires, woken: make(chan struct{}, 1)}
	h.channels[user] = append(h.channels[user], ch)
	return ch.id
}

// closeIf needs h.mu.
func (h *hub) closeIf(user mcdata.ID, doomed func(*channel) bool) {
	h.channels[user] = slices.DeleteFunc(h.channels[user], func(ch *channel) bool {
		if !doomed(ch) {
			return false
		}
		h.unsubscribeIf(ch, func(*subscription) bool { return true })
		ch.wake()
		return true
	})
}

// unsubscribeIf needs h.mu.
func (h *hub) unsubscribeIf(ch *channel, doomed func(*subscription) bool) {
	ch.subscriptions = slices.DeleteFunc(ch.subscriptions, func(sub *subscription) bool {
		if !doomed(sub) {
			return false
		}
		delete(h.watchers[sub.owner], sub)
		return true
	})
}

// expire needs h.mu.
func (h *hub) expire(user mcdata.ID) {
	now := time.Now()
	h.closeIf(user, func(ch *channel) bool { return now.After(ch.expires) })
	for _, ch := range h.channels[user] {
		h.unsubscribeIf(ch, func(sub *subscription) bool { return now.After(sub.expires) })
	}
}

// withChannel calls fn, under h.mu, with one of the user's channels.
func (h *hub) withChannel(user mcdata.ID, id id, fn func(*channel) error) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.expire(user)
	for _, ch := range h.channels[user] {
		if ch.id == id {
			return fn(ch)
		}
	}
	return notFound("notification channel")
}

// withSubscription calls fn, under h.mu, with one of the user's subscriptions.
func (h *hub) withSubscription(user mcdata.ID, id id, fn func(*channel, *subscription)) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.expire(user)
	for _, ch := range h.channels[user] {
		for _, sub := range ch.subscriptions {
			if sub.id == id {
				fn(ch, sub)
				return nil
			}
		}
	}
	return notFound("subscription")
}

// subscribe needs h.mu.
func (h *hub) subscribe(ch *channel, sub *subscription) error {
	if len(ch.subscriptions) == maxSubscriptions {
		return invalid("a channel may have %d subscriptions", maxSubscriptions)
	}
	ch.subscriptions = append(ch.subscriptions, sub)
	if h.watchers[sub.owner] == nil {
		h.watchers[sub.owner] = map[*subscription]*channel{}
	}
	h.watchers[sub.owner][sub] = ch
	ch.wake()
	return nil
}

package msgstore

import (
	"crypto/rand"
	"net/http"
	"strings"
	"time"
)

// pollWait is below the idle time-out of common NATs and proxies.
const pollWait = 25 * time.Second

type wireChannel struct {
	ChannelType      string `json:"channelType"`
	ClientCorrelator string `json:"clientCorrelator,omitempty"`
	ChannelLifetime  number `json:"channelLifetime"`
	CallbackURL      string `json:"callbackURL"`
	ResourceURL      string `json:"resourceURL"`
	ChannelData      struct {
		ChannelURL string `json:"channelURL"`
	} `json:"channelData"`
}

type channelLifetime struct {
	ChannelLifetime number `json:"channelLifetime"`
}

type callbackReference struct {
	NotifyURL    string `json:"notifyURL"`
	CallbackData string `json:"callbackData,omitempty"`
}

type wireSubscription struct {
	CallbackReference callbackReference `json:"callbackReference"`
	Duration          number            `json:"duration"`
	RestartToken      string            `json:"restartToken"`
	MaxEvents         number            `json:"maxEvents,omitempty"`
	ResourceURL       string            `json:"resourceURL"`
	Index             number            `json:"index"`
}

type event struct {
	ChangedObject *wireObject `json:"changedObject,omitempty"`
	DeletedObject *wireObject `json:"deletedObject,omitempty"`
	ResetBox      *struct{}   `json:"resetBox,omitempty"`
}

type eventList struct {
	Event        []event `json:"nmsEvent"`
	CallbackData string  `json:"callbackData,omitempty"`
	Index        number  `json:"index"`
	RestartToken string  `json:"restartToken"`
}

type notificationList struct {
	EventList []eventList `json:"nmsEventList,omitempty"`
}

func (s *Store) createChannel(c *call) error {
	w, err := decode[wireChannel](c.Body, "notificationChannel")
	if err != nil {
		return err
	}
	if w.ChannelType != "LongPolling" || len(w.ClientCorrelator) > maxName {
		return invalid("the channelType must be LongPolling, and a clientCorrelator may have %d octets", maxName)
	}
	var expires time.Time
	w.ChannelLifetime, expires = grant(w.ChannelLifetime)
	id := s.hub.open(c.user, w.ClientCorrelator, expires)
	w.ResourceURL = "https://" + c.Host + "/notificationchannel/v1/" + escape(c.user) + "/channels/" + string(id)
	w.CallbackURL, w.ChannelData.ChannelURL = w.ResourceURL+"/callback", w.ResourceURL+"/poll"
	return created(c, w.ResourceURL, "notificationChannel", w)
}

func (s *Store) renewChannel(c *call) error {
	const root = "notificationChannelLifetime"
	w, err := decode[channelLifetime](c.Body, root)
	if err == nil {
		err = s.hub.withChannel(c.user, c.id(), func(ch *channel) error {
			w.ChannelLifetime, ch.expires = grant(w.ChannelLifetime)
			return nil
		})
	}
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, root, w)
}

func (s *Store) deleteChannel(c *call) error {
	return noContent(c, s.hub.withChannel(c.user, c.id(), func(ch *channel) error {
		s.hub.closeIf(c.user, func(other *channel) bool { return other == ch })
		return nil
	}))
}

// subscribe takes only the callback of one of the user's own channels: the
// store never connects to an address that a client gives it.
func (s *Store) subscribe(c *call) error {
	w, err := decode[wireSubscription](c.Body, "nmsSubscription")
	if err != nil {
		return err
	}
	channelURL, ours := strings.CutSuffix(w.CallbackReference.NotifyURL, "/callback")
	if !ours || len(channelURL)+len(w.CallbackReference.CallbackData)+len(w.RestartToken) > 4*maxName {
		return invalid("the notifyURL must be the callbackURL of a channel on this server, with short callbackData")
	}
	if w.RestartToken == "" {
		if err := s.view(c.owner, func(b *box) error { w.RestartToken = b.cursor(b.Sequence); return nil }); err != nil {
			return err
		}
	}
	sub := &subscription{id: id(rand.Text()), owner: c.owner, links: c.links, callback: w.CallbackReference, cursor: w.RestartToken, limit: maxPage}
	if w.MaxEvents > 0 {
		sub.limit = int(min(w.MaxEvents, maxPage))
	}
	_, sub.expires = grant(w.Duration)
	described := sub.wire()
	if err := s.hub.withChannel(c.user, lastSegment(channelURL), func(ch *channel) error { return s.hub.subscribe(ch, sub) }); err != nil {
		return err
	}
	return created(c, described.ResourceURL, "nmsSubscription", described)
}

func (sub *subscription) wire() wireSubscription {
	return wireSubscription{
		CallbackReference: sub.callback, RestartToken: sub.cursor, MaxEvents: number(sub.limit), Index: sub.index + 1,
		Duration:    number(time.Until(sub.expires).Round(time.Second) / time.Second),
		ResourceURL: string(sub.links) + "/subscriptions/" + string(sub.id),
	}
}

func (s *Store) updateSubscription(c *call) error {
	w, err := decode[wireSubscription](c.Body, "nmsSubscriptionUpdate")
	if err != nil {
		return err
	}
	if len(w.RestartToken) > maxName {
		return invalid("the restartToken is not one of this store's")
	}
	err = s.hub.withSubscription(c.user, c.id(), func(ch *channel, sub *subscription) {
		if w.Duration > 0 {
			_, sub.expires = grant(w.Duration)
		}
		if w.RestartToken != "" {
			sub.cursor = w.RestartToken
			ch.wake()
		}
		*w = sub.wire()
	})
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, "nmsSubscription", w)
}

func (s *Store) unsubscribe(c *call) error {
	return noContent(c, s.hub.withSubscription(c.user, c.id(), func(ch *channel, sub *subscription) {
		s.hub.unsubscribeIf(ch, func(other *subscription) bool { return other == sub })
	}))
}

// poll answers as soon as there are events, or with none after pollWait.
func (s *Store) poll(c *call) error {
	// Only once the body is read does net/http notice a client that goes away.
	if err := discardBody(c); err != nil {
		return err
	}
	timeout := time.NewTimer(pollWait)
	defer timeout.Stop()
	for {
		news, woken, err := s.collect(c)
		if err != nil {
			return err
		}
		if len(news.EventList) == 0 {
			select {
			case <-woken:
				continue
			case <-timeout.C:
			case <-s.hub.drained:
			case <-c.Context().Done():
			}
		}
		return reply(c, http.StatusOK, "notificationList", news)
	}
}

// collect takes the events that wait on a channel.
func (s *Store) collect(c *call) (news notificationList, woken <-chan struct{}, err error) {
	// The users may have been reloaded during the wait.
	a := s.authenticate(c.Request)
	if a == nil {
		return news, nil, refuse(http.StatusUnauthorized, "the bearer token has been withdrawn")
	}
	var subscriptions []subscription
	err = s.hub.withChannel(c.user, c.id(), func(ch *channel) error {
		s.hub.unsubscribeIf(ch, func(sub *subscription) bool { return !a.mayRead(sub.owner) })
		for _, sub := range ch.subscriptions {
			subscriptions = append(subscriptions, *sub)
		}
		woken = ch.woken
		return nil
	})
	if err != nil {
		return news, nil, err
	}
	for _, was := range subscriptions {
		var events eventList
		if err := s.view(was.owner, func(b *box) (err error) { events, err = b.events(&was); return err }); err != nil {
			return news, nil, err
		}
		// A subscription that has gone or moved meanwhile is owed nothing.
		_ = s.hub.withSubscription(c.user, was.id, func(_ *channel, sub *subscription) {
			if len(events.Event) > 0 && sub.cursor == was.cursor {
				sub.cursor, sub.index = events.RestartToken, sub.index+1
				events.Index = sub.index
				news.EventList = append(news.EventList, events)
			}
		})
	}
	return news, woken, nil
}

func (b *box) events(sub *subscription) (eventList, error) {
	events := eventList{CallbackData: sub.callback.CallbackData, RestartToken: b.cursor(b.Sequence)}
	since, stale := b.position(sub.cursor)
	if stale {
		events.Event = []event{{ResetBox: &struct{}{}}}
		return events, nil
	}
	changes, reached, err := b.changes(since, sub.limit)
	events.RestartToken = b.cursor(reached)
	for _, c := range changes {
		if c.Gone {
			events.Event = append(events.Event, event{DeletedObject: new(sub.links.vanished(c))})
			continue
		}
		o, err := b.object(c.Object)
		if err != nil {
			return events, err
		}
		events.Event = append(events.Event, event{ChangedObject: &wireObject{
			reference: reference{ResourceURL: sub.links.objectURL(o.ID)}, ParentFolder: sub.links.folderURL(o.Folder),
			Flags: flagList{o.Flags}, CorrelationID: o.CorrelationID, LastModSeq: number(o.Modified),
		}})
	}
	return events, err
}

package sync

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"mcagent/sync/internal/nms"
)

const (
	channelLifetime = time.Hour
	// pollPatience is how long a notification server may hold a poll open.
	pollPatience = time.Minute
)

// watch turns the store's notifications into rounds (7.13.3.17.3). An event is
// only a prompt, so a lost one delays a change but cannot lose it. Nor is a
// failure here a warning: what matters about it, a round finds too.
func (s *Syncer) watch(ctx context.Context) {
	correlator := nms.Text(rand.Text())
	for failures := 1; sleep(ctx, s.quietFor()); failures++ {
		channel, expires, err := s.client.subscribe(ctx, correlator)
		if err == nil {
			signal(s.notified) // for what changed before the subscription
		}
		for err == nil && time.Now().Before(expires) {
			var news bool
			if news, err = s.client.poll(ctx, channel); news {
				signal(s.notified)
			}
			// The pause gathers a burst of changes into one round.
			if err == nil {
				failures = 1
				sleep(ctx, s.options.Retry/2)
			}
		}
		wait := s.backoff(failures)
		if unsupported(err) && failures > 2 {
			wait = channelLifetime
		} else if err != nil {
			wait = max(wait, asProblem(err).retryAfter)
		}
		sleep(ctx, wait)
	}
}

// subscribe opens a long-polling channel for the box's events, and returns the
// URL to poll. Both are left to expire, since coverage seldom gives notice.
func (c *Client) subscribe(ctx context.Context, correlator nms.Text) (url string, expires time.Time, err error) {
	const root = "notificationChannel"
	asked := nms.Channel{ChannelType: "LongPolling", ClientCorrelator: correlator, ChannelLifetime: nms.Number(channelLifetime / time.Second)}
	channel, err := call[nms.Channel](ctx, c, postJSON(c.channels, root, asked), root)
	if err != nil {
		return "", expires, err
	}
	if !sameOrigin(channel.ChannelData.ChannelURL, c.channels) {
		return "", expires, badResponse(errors.New("its channel is on another server, which is not to have the token"))
	}
	seconds := shorter(asked.ChannelLifetime, channel.ChannelLifetime)
	subscription := nms.Subscription{CallbackReference: nms.CallbackReference{NotifyURL: channel.CallbackURL}, Duration: seconds}
	granted, err := call[nms.Subscription](ctx, c, postJSON(c.box+"/subscriptions", "nmsSubscription", subscription), "nmsSubscription")
	if err != nil {
		return "", expires, err
	}
	return channel.ChannelData.ChannelURL, time.Now().Add(time.Duration(shorter(seconds, granted.Duration)) * time.Second * 9 / 10), nil
}

func shorter(asked, granted nms.Number) nms.Number {
	if granted > 0 {
		return min(asked, granted)
	}
	return asked
}

// poll waits on a channel, and reports whether it brought anything.
func (c *Client) poll(ctx context.Context, url string) (bool, error) {
	data, _, err := c.fetch(ctx, request{method: http.MethodPost, url: url, patience: pollPatience})
	if err != nil || len(data) == 0 {
		return false, err
	}
	list, err := nms.Decode[nms.NotificationList](data, "notificationList")
	if err != nil {
		return false, badResponse(err)
	}
	for _, notifications := range *list {
		if len(notifications) > 0 {
			return true, nil
		}
	}
	return false, nil
}

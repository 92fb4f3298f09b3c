package agent_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// stranger registers a bare client, which sends no items and protects nothing.
func (in *incident) stranger(name string) (*onnet.Client, <-chan onnet.Arrival) {
	b, arrivals := bundleOf(brigade(), name), make(chan onnet.Arrival, 64)
	client := must(onnet.New(onnet.Config{User: b.User.ID, Server: in.sip, TrustAnchor: []byte(b.Network.TrustAnchor),
		Token:  func(context.Context) (string, error) { return b.Network.Token, nil },
		Handle: func(_ context.Context, a onnet.Arrival) error { arrivals <- a; return nil }}))
	var running sync.WaitGroup
	running.Go(func() { client.Run(in.t.Context()) })
	in.t.Cleanup(running.Wait)
	client.SetGroups([]mcdata.ID{id("crew")})
	client.SetCoverage(true)
	eventually(in.t, "registration", func() bool { return client.Status().State == onnet.Registered })
	return client, arrivals
}

func Test7_4_2_2_AMessageWithNoItemIsShownAndReportedInTheStandardsForm(t *testing.T) {
	in := newIncident(t)
	dee := in.onNetwork("dee", noSidelink, func(b *config.Bundle) { b.Profile.ProtectOneToOne = false })
	bo, arrivals := in.stranger("bo")
	sds := &mcdata.SDS{Time: time.Now(), Conversation: uuid.New(), ID: uuid.New(), Sender: id("bo"), Recipient: id("dee"),
		Request: mcdata.RequestDelivery, Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte("plain")}}}
	check(t, bo.Send(t.Context(), sds, onnet.Options{}))
	equal(t, "path", dee.awaits(core.Message{ID: sds.ID}).Via, core.Network)
	eventually(t, "a report", func() bool { return len(arrivals) > 0 })
	if n, ok := (<-arrivals).Message.(*mcdata.Notification); !ok || n.ID != sds.ID || n.Disposition != mcdata.Delivered {
		t.Errorf("the sender got %+v", n)
	}
}

func Test7_6_2_TheServersWordRaisesAnAlertButCancelsNoSignedOne(t *testing.T) {
	in, ctx := newIncident(t), t.Context()
	dee, ada := in.onNetwork("dee", noSidelink), in.onNetwork("ada", noSidelink)
	must(ada.RaiseAlert(ctx, "crew"))
	eventually(t, "the signed alert", func() bool { return dee.status().ActiveAlerts == 1 })
	ada.stop()
	say := func(name string, kind mcdata.Type) {
		client, _ := in.stranger(name)
		check(t, client.Alert(ctx, &mcdata.Alert{Type: kind, Group: id("crew"), User: id(name), Sender: id(name)}, onnet.Options{}))
	}
	say("ada", mcdata.TypeAlertCancel)
	say("bo", mcdata.TypeAlert)
	eventually(t, "both alerts stand", func() bool { s := dee.status(); return s.ActiveAlerts == 2 && s.Drops["unprotected"] > 0 })
}

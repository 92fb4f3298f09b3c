package onnet

import (
	"context"
	"testing"

	"github.com/google/uuid"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
)

// FuzzDeliver checks that whatever a server sends, a message that arrives has a sender.
func FuzzDeliver(f *testing.F) {
	const user, other = "sip:ada@fire.example", "sip:ben@fire.example"
	info := (&onwire.Info{CallingUser: other}).Marshal()
	payload, _ := (&mcdata.DataPayload{Payloads: []mcdata.Payload{mcdata.StatusPayload(1)}}).AppendBinary(nil)
	for _, m := range []mcdata.Message{&mcdata.SDSSignalling{ID: uuid.Max, Sender: other}, &mcdata.FDSignalling{URL: "u", About: mcdata.SDS{Sender: other}},
		&mcdata.SDSNotification{Disposition: mcdata.Read, Sender: other}, &mcdata.FDNotification{Status: mcdata.FileAccepted}} {
		signalling, _ := m.AppendBinary(nil)
		f.Add(info, signalling, payload, signalling)
	}
	f.Fuzz(func(t *testing.T, xml, signalling, payload, full []byte) {
		c := &Client{cfg: Config{User: user, Handle: func(_ context.Context, a Arrival) error {
			if _, network := a.Message.(*mcdata.FDNetworkNotification); a.Protected || !network && mcdata.Sender(a.Message) == "" {
				t.Errorf("got %+v", a)
			}
			return nil
		}}}
		if info, err := onwire.ParseInfo(xml); err == nil {
			_ = c.deliver(t.Context(), onwire.Body{Info: &info, Signalling: [][]byte{signalling}, Payload: payload, Full: [][]byte{full}}, 0)
		}
	})
}

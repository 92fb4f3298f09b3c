package archive

import (
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/sync"
)

const ada mcdata.ID = "sip:ada@fire.example"

func TestMessageComesBackWhole(t *testing.T) {
	m := &store.Message{ID: uuid.New(), Conversation: uuid.New(), ReplyTo: uuid.New(), Out: true, From: ada, To: "sip:crew@fire.example",
		Group: true, Protected: true, Priority: mcdata.Emergency, Purpose: mcdata.RollCall, Request: mcdata.RequestBoth,
		ReportFrom: []mcdata.ID{ada}, Asked: []mcdata.ID{ada}, Position: &mcdata.Position{Latitude: 1, Longitude: 2}, Metadata: "m",
		Payloads:    []mcdata.Payload{{Type: mcdata.Text, Data: []byte("火")}, {Type: mcdata.Binary, Data: []byte{0, 255}}},
		Application: mcdata.Application{ID: 7, Extended: "urn:x", URI: true}, SentAt: 5, Born: time.Unix(9, 0).UTC()}
	sent := Record{Filing: store.Filing{ID: "c", Kind: Payload}, Message: m, Origin: store.Origin{Epoch: uuid.New(), Order: 3}}
	o, err := sent.Object()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Read(t.Context(), &o, ada); err != nil || !reflect.DeepEqual(got, sent) {
		t.Errorf("got %+v, %v", got.Message, err)
	}
}

func foreign(signalling, payload, record []byte) *sync.Object {
	o := &sync.Object{Kind: sync.Message, Attributes: map[string][]string{"from": {"sip:bo@fire.example"}, "TO": {string(ada)}},
		Parts: []sync.Part{sync.BytesPart(signallingType, signalling), sync.BytesPart(payloadType, payload)}}
	if len(record) > 0 {
		o.Parts = append(o.Parts, sync.BytesPart(recordType, record))
	}
	return o
}

// The parts of another client's message, laid out as in TS 24.282 15.1.2 and 15.1.4.
var (
	theirSignalling, _ = hex.DecodeString("01" + "0000000005" + strings.Repeat("11", 16) + strings.Repeat("22", 16) + "81")
	theirPayload       = []byte("\x03\x01\x78\x00\x03\x01Hi")
)

func TestAnotherClientsMessageIsRead(t *testing.T) {
	r, err := Read(t.Context(), foreign(theirSignalling, theirPayload, nil), ada)
	if err != nil {
		t.Fatal(err)
	}
	if m := r.Message; m.Out || m.Group || m.To != ada || m.ID[0] != 0x22 || m.Request != mcdata.RequestDelivery || searchable(m.Payloads) != "Hi" {
		t.Errorf("got %+v", m)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(theirSignalling, theirPayload, []byte(`{"priority":"emergency"}`))
	f.Add(theirSignalling[:9], theirPayload, []byte(`{"file":{}}`))
	f.Fuzz(func(t *testing.T, signalling, payload, record []byte) {
		o := foreign(signalling, payload, record)
		for _, o.Kind = range []sync.Kind{sync.Message, sync.Report, sync.Alert, sync.File, "other"} {
			if _, err := Read(t.Context(), o, ada); err != nil && !errors.Is(err, ErrUnusable) {
				t.Errorf("a bad object would hold up the cursor: %v", err)
			}
		}
	})
}

package mcdata

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
)

func onNetworkExamples() []Message {
	when := time.Unix(1_800_000_000, 0).UTC()
	header := SDS{Time: when, Conversation: uuid.UUID{1}, ID: uuid.UUID{2}, ReplyTo: uuid.UUID{3}, Sender: "sip:a@x", Group: "sip:g@x",
		Application: Application{ID: 1, Extended: "e"}, Request: RequestRead, Location: []byte{1}, Metadata: "m", Extension: Extension{Priority: Emergency}}
	whole := header
	whole.Payloads = []Payload{{Text, []byte("hi")}}
	report := Notification{Time: when, ID: uuid.UUID{2}, Sender: "sip:b@x", Recipient: "sip:a@x", Extension: Extension{Reason: "r"}}
	delivered := report
	delivered.Disposition = Delivered
	return []Message{
		(*SDSSignalling)(&header), (*DataPayload)(&whole), &DataPayload{Payloads: whole.Payloads}, (*SDSNotification)(&delivered),
		&FDSignalling{About: whole, URL: "https://x/f", Description: "d", Mandatory: true, WantReport: true}, &FDSignalling{About: header}, &FDSignalling{About: whole},
		&FDNotification{About: report, Status: FileDeferred}, &FDNetworkNotification{Deleted: true, Time: when, ID: uuid.UUID{2}},
		&Protected{Type: typeDataPayload, Time: when, Ciphertext: []byte{1}},
	}
}

func TestOnNetworkRoundTrip(t *testing.T) {
	for _, want := range onNetworkExamples() {
		data, bad := want.AppendBinary(nil)
		if got, err := DecodeOnNetwork(data); bad != nil || err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%+v came back as %+v: %v, %v", want, got, bad, err)
		}
		if _, err := DecodeMessage(data); err == nil {
			t.Errorf("a %T passes for an off-network message", want)
		}
	}
}

func TestOnNetworkSamplesDecodeAndEncodeAlike(t *testing.T) {
	folder := os.Getenv("MCAGENT_SAMPLES")
	if folder == "" {
		t.Skip("MCAGENT_SAMPLES does not name the folder of others' messages")
	}
	table, err := os.ReadFile(filepath.Join(folder, "openmcx-sds-examples.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		cells := strings.Split(row, "\t")
		want, _ := hex.DecodeString(cells[2])
		m, err := DecodeOnNetwork(want)
		if err != nil {
			t.Fatal(cells[0], err)
		}
		if got, err := m.AppendBinary(nil); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s came back as %x: %v", cells[0], got, err)
		}
	}
}

func FuzzDecodeOnNetwork(f *testing.F) {
	for _, m := range onNetworkExamples() {
		data, _ := m.AppendBinary(nil)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := DecodeOnNetwork(data)
		if err != nil {
			return
		}
		if again, err := m.AppendBinary(nil); err == nil {
			if _, err := DecodeOnNetwork(again); err != nil {
				t.Errorf("%+v does not decode once encoded: %v", m, err)
			}
		}
	})
}

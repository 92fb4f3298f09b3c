package archive

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/sync"
)

// maxText bounds the searchable copy of a message's text, in characters.
const maxText = 4000

// messageRecord is what the standard's parts have no element for.
type messageRecord struct {
	Origin     store.Origin      `json:"origin"`
	Born       time.Time         `json:"born"`
	ReceivedAt time.Time         `json:"received_at,omitzero"`
	Delay      time.Duration     `json:"delay,omitempty"`
	Protected  bool              `json:"protected,omitempty"`
	Bare       bool              `json:"bare,omitempty"`
	Priority   mcdata.Priority   `json:"priority,omitempty"`
	Purpose    mcdata.Purpose    `json:"purpose,omitempty"`
	ReportFrom []mcdata.ID       `json:"report_from,omitempty"`
	Asked      []mcdata.ID       `json:"asked,omitempty"`
	Position   *mcdata.Position  `json:"position,omitempty"`
	File       *mcdata.FileOffer `json:"file,omitempty"`
}

// about sets the attributes that a message shares with its file and its reports.
func (d *draft) about(m *store.Message, id sync.CorrelationID) {
	d.setDate(m.Born)
	d.set(From, string(m.From))
	d.set(To, string(m.To))
	d.set(MessageID, string(id))
	d.set(Conversation, m.Conversation.String())
	if m.Group {
		d.set(Group, string(m.To))
	}
	if m.File != nil {
		d.set(FileName, m.File.Name)
	}
}

func (d *draft) message(r *Record) error {
	m := r.Message
	d.about(m, r.Filing.ID)
	d.set(Priority, m.Priority.String())
	d.set(Text, searchable(m.Payloads))
	if d.set(Direction, "In"); m.Out {
		d.set(Direction, "Out")
	}
	if m.Read {
		d.Flags = []sync.Flag{sync.Seen}
	}
	d.add(signallingType, signalling(m))
	if len(m.Payloads) > 0 {
		d.add(payloadType, dataPayload(m.Payloads))
	}
	record := messageRecord{Origin: r.Origin, Born: m.Born, ReceivedAt: m.ReceivedAt, Delay: m.Delay, Protected: m.Protected, Bare: m.Bare,
		Priority: m.Priority, Purpose: m.Purpose, ReportFrom: m.ReportFrom, Asked: m.Asked, Position: m.Position}
	if m.File != nil {
		record.File = &m.File.FileOffer
	}
	return addRecord(d, record)
}

func searchable(payloads []mcdata.Payload) string {
	var texts []string
	for _, p := range payloads {
		if text, ok := p.Text(); ok {
			texts = append(texts, text)
		}
	}
	text := []rune(strings.Join(texts, "\n"))
	return string(text[:min(len(text), maxText)])
}

func (r *Record) readMessage(o *sync.Object, parts map[string][]byte, user mcdata.ID) error {
	var record messageRecord
	if content, ours := parts[recordType]; ours {
		if err := json.Unmarshal(content, &record); err != nil {
			return err
		}
	}
	const keySize = 16
	if f := record.File; f != nil && (len(f.Key) != keySize || len(f.SHA256) != sha256.Size) {
		return errors.New("its file has no key or no hash")
	}
	envelope := mcdata.SDS{Sender: mcdata.ID(Attribute(o, From)), Group: mcdata.ID(Attribute(o, Group)),
		Extension: mcdata.Extension{File: record.File}}
	if envelope.Group == "" {
		envelope.Recipient = mcdata.ID(Attribute(o, To))
	}
	sds, err := join(envelope, parts[signallingType], parts[payloadType])
	if err != nil {
		return err
	}
	sds.Extension = mcdata.Extension{Priority: record.Priority, Purpose: record.Purpose, ReportFrom: record.ReportFrom,
		Position: record.Position, File: record.File}
	r.Origin, r.Message = record.Origin, &store.Message{ID: sds.ID, Out: sds.Sender == user, Protected: record.Protected, Bare: record.Bare,
		Born: cmp.Or(record.Born, sds.Time), ReceivedAt: record.ReceivedAt, Delay: record.Delay, Asked: record.Asked}
	r.Message.SetContent(sds)
	return nil
}

// reportRecord has the outcomes and the reason that an SDS NOTIFICATION cannot state.
type reportRecord struct {
	Reporter mcdata.ID `json:"reporter"`
	store.Receipt
}

func (d *draft) report(r *Record) error {
	f, m := &r.Filing, r.Message
	d.about(m, Parent(f.ID))
	d.set(From, string(f.Reporter))
	d.set(To, string(m.From))
	d.set(Text, string(f.Receipt.Outcome))
	d.add(signallingType, notification(m, f.Reporter, f.Receipt.Outcome))
	return addRecord(d, reportRecord{f.Reporter, f.Receipt})
}

func (r *Record) readReport(parts map[string][]byte) error {
	var record reportRecord
	if err := json.Unmarshal(parts[recordType], &record); err != nil {
		return err
	}
	if id := r.Filing.ID; id != ReportID(Parent(id), record.Reporter, record.Outcome) {
		return errors.New("its correlation ID is that of another report")
	}
	r.Filing.Reporter, r.Filing.Receipt = record.Reporter, record.Receipt
	return record.Reporter.Check()
}

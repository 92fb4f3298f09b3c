// Package timeline makes the record of an incident from a device's messages and alerts.
package timeline

import (
	"encoding/csv"
	"fmt"
	"io"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// A Kind says what an entry records.
type Kind string

// The kinds.
const (
	Message        Kind = "message"
	AlertRaised    Kind = "alert"
	AlertCancelled Kind = "alert-cancelled"
)

// An Entry is one thing that happened.
type Entry struct {
	// Time is when, by this device's clock as it is set now. A sender's clock has no say.
	Time         time.Time                  `json:"time"`
	Kind         Kind                       `json:"type"`
	ID           uuid.UUID                  `json:"id"`
	Conversation uuid.UUID                  `json:"conversation,omitzero"`
	From         mcdata.ID                  `json:"from"`
	FromName     string                     `json:"from_name"`
	To           mcdata.ID                  `json:"to"`
	ToName       string                     `json:"to_name"`
	Priority     mcdata.Priority            `json:"priority"`
	Text         string                     `json:"text"`
	Status       *core.StatusValue          `json:"status,omitempty"`
	Position     *core.Position             `json:"position,omitempty"`
	File         *core.File                 `json:"file,omitempty"`
	Via          core.Via                   `json:"via,omitempty"`
	Delay        float64                    `json:"delay,omitempty"`
	Receipts     map[mcdata.ID]core.Receipt `json:"receipts,omitempty"`
	Unconfirmed  []mcdata.ID                `json:"unconfirmed,omitempty"`
}

// OfMessage returns the entry of a message whose age was read at now.
func OfMessage(m core.Message, now time.Time) Entry {
	return Entry{Time: now.Add(-time.Duration(m.Age * float64(time.Second))).Round(time.Millisecond).UTC(), Kind: Message,
		ID: m.ID, Conversation: m.Conversation, From: m.From, FromName: m.FromName, To: m.To, ToName: m.ToName,
		Priority: m.Priority, Text: m.Text, Status: m.Status, Position: m.Position, File: m.File, Via: m.Via,
		Delay: m.Delay, Receipts: m.Receipts, Unconfirmed: m.Unconfirmed}
}

// OfAlert returns the entries of an alert: its raising, and its cancel if it has one.
func OfAlert(a core.Alert, names map[mcdata.ID]string) []Entry {
	raised := Entry{Time: a.RaisedAt, Kind: AlertRaised, ID: a.ID, From: a.User, FromName: a.UserName, To: a.Group,
		ToName: a.GroupName, Priority: mcdata.Emergency, Text: "Emergency alert", Position: a.Position}
	if a.State != core.Cancelled {
		return []Entry{raised}
	}
	return []Entry{raised, {Time: a.CancelledAt, Kind: AlertCancelled, ID: a.ID, From: a.CancelledBy, FromName: names[a.CancelledBy],
		To: a.Group, ToName: a.GroupName, Priority: mcdata.Emergency, Text: "The alert of " + a.UserName + " is cancelled"}}
}

// WriteCSV writes entries for a spreadsheet: with a byte-order mark, so that it
// reads UTF-8, and with times in UTC in a form that it takes for dates.
func WriteCSV(w io.Writer, entries []Entry) error {
	if _, err := io.WriteString(w, "\uFEFF"); err != nil {
		return err
	}
	out := csv.NewWriter(w)
	out.UseCRLF = true
	_ = out.Write([]string{"time_utc", "type", "id", "from", "from_name", "to", "to_name", "priority", "text", "status",
		"position", "file", "via", "delay_s", "receipts", "conversation"}) // out keeps its first error
	for _, e := range entries {
		row := e.cells()
		for i, cell := range row {
			row[i] = inert(cell)
		}
		_ = out.Write(row)
	}
	out.Flush()
	return out.Error()
}

func (e Entry) cells() []string {
	var status, position, file, conversation string
	if e.Status != nil {
		if status = e.Status.Name; status == "" {
			status = fmt.Sprint(e.Status.ID)
		}
	}
	if p := e.Position; p != nil {
		position = degrees(p.Latitude, "N", "S") + " " + degrees(p.Longitude, "E", "W")
	}
	if e.File != nil {
		file = fmt.Sprintf("%s (%d bytes, %s)", e.File.Name, e.File.Size, e.File.State)
	}
	if e.Conversation != uuid.Nil {
		conversation = e.Conversation.String()
	}
	var receipts []string
	for _, id := range slices.Sorted(maps.Keys(e.Receipts)) {
		receipts = append(receipts, id.User()+" "+string(e.Receipts[id]))
	}
	for _, id := range e.Unconfirmed {
		receipts = append(receipts, id.User()+" unconfirmed")
	}
	return []string{e.Time.UTC().Format(time.DateTime), string(e.Kind), e.ID.String(), string(e.From), e.FromName,
		string(e.To), e.ToName, e.Priority.String(), e.Text, status, position, file, string(e.Via),
		fmt.Sprintf("%.0f", e.Delay), strings.Join(receipts, ", "), conversation}
}

func degrees(angle float64, positive, negative string) string {
	if angle < 0 {
		positive = negative
	}
	return fmt.Sprintf("%.5f %s", math.Abs(angle), positive)
}

// inert keeps a cell text. It escapes control characters but for line breaks, and
// puts an apostrophe wherever a formula could begin: at the start of a line, and
// after a semicolon, which in many countries is where a spreadsheet splits.
func inert(cell string) string {
	lines := strings.Split(strings.ReplaceAll(cell, "\r\n", "\n"), "\n")
	for i, line := range lines {
		lines[i] = formulaStart.ReplaceAllString(console.Escape(line), "$1'$2")
	}
	return strings.Join(lines, "\n")
}

var formulaStart = regexp.MustCompile(`(^|;)([\pZ"]*[=+\-@＝＋－＠])`)

package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// nameColumns is the most that a name takes in a table.
const nameColumns = 24

func nameCell(name string, id mcdata.ID) console.Span {
	return console.Plain(console.Clip(displayName(name, id), nameColumns))
}

// shortID is a prefix that is unique but by rare chance.
func shortID(id uuid.UUID) string { return id.String()[:8] }

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func since(t time.Time) string { return console.Ago(time.Since(t)) }

func lastHeard(t *time.Time) string {
	if t == nil {
		return "not heard since start"
	}
	return since(*t)
}

// join lists the parts that are not empty.
func join(parts ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return part == "" }), ", ")
}

// when returns the text if the condition holds, and otherwise nothing.
func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func priorityLabel(p mcdata.Priority) console.Span {
	switch p {
	case mcdata.Emergency:
		return console.Danger.Of("EMERGENCY")
	case mcdata.ImminentPeril:
		return console.Caution.Of("IMMINENT PERIL")
	}
	return console.Span{}
}

// coordinates are good to about a metre, and paste into any map.
func coordinates(p *core.Position) string {
	return fmt.Sprintf("%.5f, %.5f", p.Latitude, p.Longitude)
}

// place is a position in brief, or nothing.
func place(p *core.Position) string {
	if p == nil {
		return ""
	}
	return coordinates(p) + when(p.Stale, " (stale, "+console.Duration(seconds(p.Age))+" old)")
}

// placeInFull is all that is known of a position, or nothing.
func placeInFull(p *core.Position) string {
	if p == nil {
		return ""
	}
	text := coordinates(p) + when(p.Accuracy > 0, fmt.Sprintf(" ±%.0f m", p.Accuracy))
	if p.Altitude != nil {
		text += fmt.Sprintf(", altitude %.0f m", *p.Altitude)
	}
	return join(text, "fixed "+console.Ago(seconds(p.Age)), when(p.Stale, "stale"))
}

func statusName(s *core.StatusValue) string {
	if s.Name == "" {
		return strconv.Itoa(int(s.ID))
	}
	return s.Name
}

func applicationName(app mcdata.Application) string {
	return join(when(app.ID != 0, strconv.Itoa(int(app.ID))), app.Extended)
}

// content is what a message says, on one line.
func content(m core.Message) string {
	var parts []string
	if label := priorityLabel(m.Priority).Text; label != "" && m.Purpose != mcdata.StandDown {
		parts = append(parts, label+":")
	}
	switch m.Purpose {
	case mcdata.RollCall:
		parts = append(parts, "<roll call>")
	case mcdata.RollCallAnswer:
		parts = append(parts, "<roll call answer>")
	case mcdata.StandDown:
		parts = append(parts, "<stand-down>")
	}
	if m.Status != nil {
		parts = append(parts, "<status "+statusName(m.Status)+">")
	}
	if m.File != nil {
		parts = append(parts, "<file "+fileLabel(m.File)+">")
	}
	parts = append(parts, texts(m)...)
	parts = append(parts, attachments(m)...)
	if m.Position != nil {
		parts = append(parts, "<at "+place(m.Position)+">")
	}
	return strings.Join(parts, " ")
}

func fileLabel(f *core.File) string {
	return console.Clip(f.Name, 2*nameColumns) + ", " + console.Bytes(f.Size)
}

// texts returns the words of each payload, which a message's Text joins as lines.
func texts(m core.Message) []string {
	if len(m.Payloads) == 0 && m.Text != "" {
		return []string{m.Text}
	}
	var parts []string
	for _, payload := range m.Payloads {
		if text, ok := payload.Text(); ok {
			parts = append(parts, text)
		}
	}
	return parts
}

// attachments describes the payloads that a message's text, status and position do not.
func attachments(m core.Message) []string {
	var parts []string
	for _, payload := range m.Payloads {
		switch payload.Type {
		case mcdata.EnhancedStatus, mcdata.Location, mcdata.LocationAltitude, mcdata.LocationTimestamp:
			continue
		}
		if _, ok := payload.Text(); !ok {
			parts = append(parts, fmt.Sprintf("<%s, %s>", payload.Type, console.Bytes(int64(len(payload.Data)))))
		}
	}
	return parts
}

// arrival says what is unusual about the way that a message came.
func arrival(m core.Message) string {
	return join(
		when(m.Late, console.Duration(seconds(m.Delay))+" late"),
		when(m.Direction == core.In && m.Via != core.Direct, string(m.Via)),
		when(m.FromAlias != "", "as "+m.FromAlias.User()), when(m.ToAlias != "", "to "+m.ToAlias.User()),
		when(m.TimeSuspect, "sender's time suspect"))
}

// progress says how far a sent message has come, and claims no more than was reported.
func progress(m core.Message) string {
	counts := map[core.Receipt]int{}
	for _, receipt := range m.Receipts {
		counts[receipt]++
	}
	if m.State == core.Queued && len(m.Receipts) == 0 {
		return string(core.Queued)
	}
	tally := func(n int, what string) string {
		return when(n > 0, when(m.Group, strconv.Itoa(n)+" ")+what)
	}
	text := join(
		tally(counts[core.ReceiptRead], "read"),
		tally(counts[core.ReceiptDownloaded], "downloaded"),
		tally(counts[core.ReceiptDelivered], when(m.File != nil, "offer ")+"delivered"),
		tally(counts[core.ReceiptRefused], "refused"),
		tally(len(m.Unconfirmed), "unconfirmed"))
	return join(text, when(text == "" || m.State == core.Expired, string(m.State)))
}

// summary is a message's content and its marks.
func summary(m core.Message) console.Span {
	marks := join(when(isUnread(m), "unread"), arrival(m))
	if m.Direction == core.Out {
		marks = progress(m)
	}
	if m.File != nil && (m.Direction == core.In || m.File.State != core.FileComplete) {
		marks = join(fileState(m.File).Text, marks)
	}
	if m.ReplyTo != nil {
		marks = join("reply to "+shortID(*m.ReplyTo), marks)
	}
	return priorityLabel(m.Priority).Style.Of(content(m) + when(marks != "", "  ["+marks+"]"))
}

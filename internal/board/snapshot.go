package board

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

const (
	// A page is redrawn at most and at least this often. Links and ages change with no event.
	minInterval = 250 * time.Millisecond
	maxInterval = 2 * time.Second
	// stuckAfter is how long the daemon may take over a snapshot before it counts as lost.
	stuckAfter = 5 * time.Second

	messagesShown      = 50
	filesShown         = 12
	conversationsShown = 200
)

// A snapshot is all that the page shows. The page keeps only the latest, which bounds its memory.
type snapshot struct {
	Now           time.Time            `json:"now"` // by the daemon's host, whose clock may not be the browser's
	Status        core.Status          `json:"status"`
	Names         map[mcdata.ID]string `json:"names"`
	Alerts        []core.Alert         `json:"alerts"`
	Groups        []core.Group         `json:"groups"`
	Group         mcdata.ID            `json:"group"` // whose crew this is
	Crew          []core.CrewMember    `json:"crew"`
	Topology      core.Topology        `json:"topology"`
	RollCall      *core.RollCall       `json:"roll_call"`
	Conversations []conversation       `json:"conversations"`
	Urgent        []core.Message       `json:"urgent"` // the unread ones among the latest messages
	Messages      history              `json:"messages"`
	Files         history              `json:"files"`
	Problems      []string             `json:"problems"` // why parts are missing
}

// A conversation sums up the recent threads with one user or group.
type conversation struct {
	With   mcdata.ID `json:"with"`
	Unread int       `json:"unread"`
}

// A history is a page of messages, oldest first.
type history struct {
	Entries []core.Message `json:"entries"`
	Older   bool           `json:"older"` // there are more before it
}

// A view is what the user has chosen to see.
type view struct {
	group                       mcdata.ID
	with                        string
	messagesBefore, filesBefore uint64
	seen                        *uint64 // the seq of the snapshot that is shown
}

func parseView(query url.Values) (view, error) {
	v := view{group: mcdata.ID(query.Get("group")), with: query.Get("with")}
	var seen uint64
	if query.Has("seen") {
		v.seen = &seen
	}
	for name, number := range map[string]*uint64{"messages_before": &v.messagesBefore, "files_before": &v.filesBefore, "seen": &seen} {
		var err error
		if *number, err = strconv.ParseUint(query.Get(name), 10, 64); err != nil && query.Has(name) {
			return view{}, refuse(core.Invalid, fmt.Sprintf("%s is %q, and must be a whole number: reload the page", name, query.Get(name)))
		}
	}
	return v, nil
}

// nextSnapshot does the page's waiting, because a browser slows the timers of a hidden tab to one a minute.
func (b *Board) nextSnapshot(r *http.Request) (snapshot, error) {
	v, err := parseView(r.URL.Query())
	if err != nil {
		return snapshot{}, err
	}
	if v.seen != nil {
		b.awaitChange(r.Context(), *v.seen)
	}
	ctx, cancel := context.WithTimeout(r.Context(), stuckAfter)
	defer cancel()
	s, err := b.snapshot(ctx, v)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("the daemon has not answered for %v: see its log ('journalctl -u mcagent')", stuckAfter)
	}
	return s, err
}

func (b *Board) awaitChange(ctx context.Context, seen uint64) {
	ctx, cancel := context.WithTimeout(ctx, maxInterval)
	defer cancel()
	soonest := time.After(minInterval)
	// Whatever ends the stream, the snapshot that follows tells how things stand.
	_ = b.daemon.Watch(ctx, &seen, func(events []core.Event) error {
		if len(events) > 0 {
			cancel()
		}
		return nil
	})
	<-soonest
}

func (b *Board) snapshot(ctx context.Context, v view) (s snapshot, err error) {
	if s.Status, err = b.daemon.Status(ctx); err != nil {
		return s, err
	}
	if s.Alerts, err = b.daemon.Alerts(ctx, false); err != nil {
		return s, err
	}
	if s.Names, err = b.daemon.Names(ctx); err != nil {
		return s, err
	}
	if s.Groups, err = b.daemon.Groups(ctx); err != nil {
		return s, err
	}
	if s.Topology, err = b.daemon.Topology(ctx); err != nil {
		return s, err
	}
	// A part that the daemon refuses, as it may with a damaged store, must not hide the alerts.
	s.Crew, s.Conversations, s.Urgent, s.Problems = []core.CrewMember{}, []conversation{}, []core.Message{}, []string{}
	s.Messages.Entries, s.Files.Entries = []core.Message{}, []core.Message{}
	for _, add := range []func(context.Context, view, *snapshot) error{b.addCrew, b.addRollCall, b.addConversations, b.addMessages, b.addFiles} {
		err := add(ctx, v, &s)
		if refusal, ok := errors.AsType[*core.Error](err); ok {
			s.Problems = append(s.Problems, refusal.Message)
		} else if err != nil {
			return s, err
		}
	}
	s.Now = time.Now()
	return s, nil
}

// addCrew takes the first group unless the user is in the chosen one.
func (b *Board) addCrew(ctx context.Context, v view, s *snapshot) error {
	if len(s.Groups) == 0 {
		return nil
	}
	s.Group = s.Groups[max(0, slices.IndexFunc(s.Groups, func(g core.Group) bool { return g.ID == v.group }))].ID
	crew, err := b.daemon.Crew(ctx, string(s.Group))
	s.Crew = append(s.Crew, crew...)
	return err
}

func (b *Board) addRollCall(ctx context.Context, _ view, s *snapshot) error {
	call, err := b.daemon.RollCall(ctx, "")
	if refusal, ok := errors.AsType[*core.Error](err); ok && refusal.Code == core.NotFound {
		return nil
	} else if err == nil {
		s.RollCall = &call
	}
	return err
}

func (b *Board) addConversations(ctx context.Context, _ view, s *snapshot) error {
	threads, err := b.daemon.Conversations(ctx, core.Page{Limit: conversationsShown})
	for _, thread := range threads {
		if i := slices.IndexFunc(s.Conversations, func(c conversation) bool { return c.With == thread.With }); i >= 0 {
			s.Conversations[i].Unread += thread.Unread
		} else {
			s.Conversations = append(s.Conversations, conversation{thread.With, thread.Unread})
		}
	}
	return err
}

func (b *Board) addMessages(ctx context.Context, v view, s *snapshot) error {
	messages, err := b.daemon.Messages(ctx, core.Page{Limit: messagesShown + 1})
	for _, m := range messages {
		if m.Direction == core.In && !m.Read && m.Priority != mcdata.Normal {
			s.Urgent = append(s.Urgent, m)
		}
	}
	if err == nil && (v.with != "" || v.messagesBefore != 0) {
		messages, err = b.daemon.Messages(ctx, core.Page{Limit: messagesShown + 1, With: v.with, Before: v.messagesBefore})
	}
	s.Messages.fill(messages, messagesShown)
	return err
}

func (b *Board) addFiles(ctx context.Context, v view, s *snapshot) error {
	files, err := b.daemon.Files(ctx, core.Page{Limit: filesShown + 1, Before: v.filesBefore})
	s.Files.fill(files, filesShown)
	return err
}

func (h *history) fill(messages []core.Message, limit int) {
	h.Entries, h.Older = append(h.Entries, messages[max(0, len(messages)-limit):]...), len(messages) > limit
}

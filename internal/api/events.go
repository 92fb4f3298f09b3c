package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"mcagent/internal/core"
)

// A Watcher follows changes.
type Watcher interface {
	// Watch passes each the events after since, or from now if that is nil, until
	// ctx ends or each fails. It calls each once at once, perhaps with no events.
	// However long each takes, nobody is held up and no change is missed.
	Watch(ctx context.Context, since *uint64, each func([]core.Event) error) error
}

// ErrStreamEnded means that the daemon closed an event stream, as it does when it stops.
var ErrStreamEnded = errors.New("the daemon has stopped")

func (s *server) eventRoutes() []route {
	return []route{{http.MethodGet, "/v1/events", s.watch, []string{"since"}}}
}

func (s *server) watch(w http.ResponseWriter, r *http.Request) error {
	var since *uint64
	if query := r.URL.Query(); query.Has("since") {
		seq, err := number(query, "since")
		if err != nil {
			return err
		}
		since = &seq
	}
	select {
	case s.watchers <- struct{}{}:
		defer func() { <-s.watchers }()
	default:
		return refuse(core.Unavailable, fmt.Sprintf("%d clients are watching, which is the limit: close one", maxWatchers))
	}

	// A watcher may stall for as long as it likes, but not past the server's end.
	control := http.NewResponseController(w)
	if err := control.SetWriteDeadline(time.Time{}); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	interrupted := make(chan struct{})
	spare := context.AfterFunc(s.stopping, func() {
		defer close(interrupted)
		cancel()
		_ = control.SetWriteDeadline(time.Now().Add(grace / 10)) // fails only on a closed connection
	})
	defer func() {
		if !spare() {
			<-interrupted
		}
	}()

	var begun, gone bool
	encoder := json.NewEncoder(w)
	err := s.agent.Watch(ctx, since, func(events []core.Event) error {
		if !begun {
			w.Header().Set("Content-Type", "application/x-ndjson")
		}
		begun, gone = true, true
		for _, event := range events {
			if err := encoder.Encode(event); err != nil {
				return err
			}
		}
		err := control.Flush()
		gone = err != nil
		return err
	})
	if !begun {
		return err
	}
	if err != nil && !gone && asRefusal(err).Code == Internal {
		s.log.Error("an event stream failed", "error", err)
	}
	return nil
}

// Watch is [Watcher.Watch] across the socket. Each call of each has all the
// events that have arrived. If the daemon stops, it returns [ErrStreamEnded].
func (c *Client) Watch(ctx context.Context, since *uint64, each func([]core.Event) error) error {
	query := url.Values{}
	if since != nil {
		query.Set("since", strconv.FormatUint(*since, 10))
	}
	body, err := c.open(ctx, http.MethodGet, "/v1/events", query, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	stream := bufio.NewReaderSize(body, 64<<10)
	var events []core.Event
	for {
		if ahead, _ := stream.Peek(stream.Buffered()); !bytes.Contains(ahead, []byte("\n")) {
			if err := each(events); err != nil {
				return err
			}
			events = nil
		}
		line, err := stream.ReadBytes('\n')
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return ErrStreamEnded
		}
		var event core.Event
		if err := json.Unmarshal(line, &event); err != nil {
			return fmt.Errorf("cannot read the daemon's event: %w; restart the daemon if it has been upgraded", err)
		}
		events = append(events, event)
	}
}

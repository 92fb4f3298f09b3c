package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"mcagent/internal/core"
)

// A Messenger sends messages and keeps their history.
type Messenger interface {
	// Send stores drafts in one commit. With an error it returns those before
	// the refused one, which are stored.
	Send(context.Context, []core.Draft) ([]core.Message, error)
	Messages(context.Context, core.Page) ([]core.Message, error)
	Conversations(context.Context, core.Page) ([]core.Conversation, error)
	Message(ctx context.Context, id string) (core.Message, error)
	MarkRead(ctx context.Context, id string) (core.Message, error)
	Payloads(ctx context.Context, app string, page core.Page) ([]core.Message, error)
}

func (s *server) messageRoutes() []route {
	return []route{
		{http.MethodPost, "/v1/messages", one(withBody(s.sendOne)), nil},
		{http.MethodPost, "/v1/messages/batch", s.sendBatch, nil},
		{http.MethodGet, "/v1/messages", list(paged(s.agent.Messages)), pageParameters},
		{http.MethodGet, "/v1/messages/{id}", one(byID(s.agent.Message)), nil},
		{http.MethodPost, "/v1/messages/{id}/read", one(byID(s.agent.MarkRead)), nil},
		{http.MethodGet, "/v1/conversations", list(paged(s.agent.Conversations)), pageParameters},
		{http.MethodGet, "/v1/payloads", list(s.payloads), slices.Concat([]string{"app"}, pageParameters)},
	}
}

func paged[T any](method func(context.Context, core.Page) ([]T, error)) func(*http.Request) ([]T, error) {
	return func(r *http.Request) ([]T, error) {
		page, err := parsePage(r.URL.Query())
		if err != nil {
			return nil, err
		}
		return method(r.Context(), page)
	}
}

func byID[T any](method func(context.Context, string) (T, error)) func(*http.Request) (T, error) {
	return func(r *http.Request) (T, error) { return method(r.Context(), r.PathValue("id")) }
}

func (s *server) sendOne(r *http.Request, draft core.Draft) (core.Message, error) {
	stored, err := s.agent.Send(r.Context(), []core.Draft{draft})
	if err != nil {
		return core.Message{}, err
	}
	return stored[0], nil
}

func (s *server) sendBatch(w http.ResponseWriter, r *http.Request) error {
	drafts, err := readBody[[]core.Draft](r)
	switch {
	case err != nil:
		return err
	case len(drafts) == 0:
		return invalid("a batch is an array of one draft or more")
	case len(drafts) > MaxBatch:
		return refuse(core.TooLarge, fmt.Sprintf("the batch has %d drafts, and the limit is %d: split it", len(drafts), MaxBatch))
	}
	stored, err := s.agent.Send(r.Context(), drafts)
	if err != nil {
		s.fail(w, r, err, stored)
		return nil
	}
	return respond(w, http.StatusOK, stored)
}

func (s *server) payloads(r *http.Request) ([]core.Message, error) {
	query := r.URL.Query()
	page, err := parsePage(query)
	if err != nil {
		return nil, err
	}
	return s.agent.Payloads(r.Context(), query.Get("app"), page)
}

// Send returns once the drafts are stored. With a refusal it returns those before
// the refused one, which are stored. Their strings must be valid UTF-8.
func (c *Client) Send(ctx context.Context, drafts []core.Draft) ([]core.Message, error) {
	stored, err := submit[[]core.Message](ctx, c, http.MethodPost, "/v1/messages/batch", drafts)
	if refused, ok := errors.AsType[refusedError](err); ok {
		stored = refused.Messages
	}
	return stored, err
}

// Messages returns a page of history, oldest first.
func (c *Client) Messages(ctx context.Context, page core.Page) ([]core.Message, error) {
	return get[[]core.Message](ctx, c, "/v1/messages", pageQuery(page))
}

// Conversations returns a page of conversations, in the order of their last messages.
func (c *Client) Conversations(ctx context.Context, page core.Page) ([]core.Conversation, error) {
	return get[[]core.Conversation](ctx, c, "/v1/conversations", pageQuery(page))
}

// Message returns the message with an ID or a unique prefix.
func (c *Client) Message(ctx context.Context, id string) (core.Message, error) {
	if err := checkID(id); err != nil {
		return core.Message{}, err
	}
	return get[core.Message](ctx, c, "/v1/messages/"+id, nil)
}

// MarkRead marks a message as read, or takes an application's payload.
func (c *Client) MarkRead(ctx context.Context, id string) (core.Message, error) {
	if err := checkID(id); err != nil {
		return core.Message{}, err
	}
	return exchange[core.Message](ctx, c, http.MethodPost, "/v1/messages/"+id+"/read", nil, nil)
}

// Payloads returns a page of what waits for an application, or for all if app is empty.
func (c *Client) Payloads(ctx context.Context, app string, page core.Page) ([]core.Message, error) {
	query := pageQuery(page)
	query.Set("app", app)
	return get[[]core.Message](ctx, c, "/v1/payloads", query)
}

package api

import (
	"context"
	"net/http"
	"net/url"

	"mcagent/internal/core"
)

// A Commander accounts for the members of a group.
type Commander interface {
	Crew(ctx context.Context, group string) ([]core.CrewMember, error)
	StartRollCall(ctx context.Context, group, text string) (core.RollCall, error)
	AnswerRollCall(ctx context.Context, id, text string) (core.RollCall, error)
	RollCall(ctx context.Context, id string) (core.RollCall, error)
}

// latest stands in a path for the roll call that the agent knows by the empty ID.
const latest = "latest"

type rollCallRequest struct {
	Group string `json:"group"`
	Text  string `json:"text"`
}

type answerRequest struct {
	Text string `json:"text"`
}

func (s *server) crewRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/crew", list(s.crew), []string{"group"}},
		{http.MethodPost, "/v1/rollcalls", one(withBody(s.startRollCall)), nil},
		{http.MethodGet, "/v1/rollcalls/{id}", one(s.rollCall), nil},
		{http.MethodPost, "/v1/rollcalls/{id}/answer", one(withBody(s.answerRollCall)), nil},
	}
}

func (s *server) crew(r *http.Request) ([]core.CrewMember, error) {
	return s.agent.Crew(r.Context(), r.URL.Query().Get("group"))
}

func (s *server) startRollCall(r *http.Request, body rollCallRequest) (core.RollCall, error) {
	return s.agent.StartRollCall(r.Context(), body.Group, body.Text)
}

func (s *server) rollCall(r *http.Request) (core.RollCall, error) {
	return s.agent.RollCall(r.Context(), rollCallID(r))
}

func (s *server) answerRollCall(r *http.Request, body answerRequest) (core.RollCall, error) {
	return s.agent.AnswerRollCall(r.Context(), rollCallID(r), body.Text)
}

func rollCallID(r *http.Request) string {
	if id := r.PathValue("id"); id != latest {
		return id
	}
	return ""
}

func rollCallPath(id string) (string, error) {
	if id == "" {
		return "/v1/rollcalls/" + latest, nil
	}
	return "/v1/rollcalls/" + id, checkID(id)
}

// Crew returns a group's members, those in trouble first. With no group it takes
// the only one, or the emergency target.
func (c *Client) Crew(ctx context.Context, group string) ([]core.CrewMember, error) {
	return get[[]core.CrewMember](ctx, c, "/v1/crew", url.Values{"group": {group}})
}

// StartRollCall asks each member of a group to answer.
func (c *Client) StartRollCall(ctx context.Context, group, text string) (core.RollCall, error) {
	return submit[core.RollCall](ctx, c, http.MethodPost, "/v1/rollcalls", rollCallRequest{group, text})
}

// AnswerRollCall answers a roll call: with no ID, the latest that another user started.
func (c *Client) AnswerRollCall(ctx context.Context, id, text string) (core.RollCall, error) {
	path, err := rollCallPath(id)
	if err != nil {
		return core.RollCall{}, err
	}
	return submit[core.RollCall](ctx, c, http.MethodPost, path+"/answer", answerRequest{text})
}

// RollCall returns a roll call: with no ID, the latest.
func (c *Client) RollCall(ctx context.Context, id string) (core.RollCall, error) {
	path, err := rollCallPath(id)
	if err != nil {
		return core.RollCall{}, err
	}
	return get[core.RollCall](ctx, c, path, nil)
}

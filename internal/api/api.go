// Package api is the daemon's local API, versioned HTTP and JSON on a Unix
// socket, and its client. Whoever may open the socket may do everything.
//
// Each subject has one file, with what it needs of the agent, its routes and
// its client methods. The documents themselves are the types of [agent].
package api

import (
	"context"
	"errors"
	"net/http"

	"mcagent/internal/agent"
)

// An Agent is what the server offers to clients. Its refusals are [*agent.Error].
type Agent interface {
	Device
	Messenger
	Filer
	Database
	Watcher
	Alerter
	Commander
	Organiser
	Conductor
	Networker
	Affiliate
	Keeper
	Prober
}

// The limits of the API.
const (
	MaxBody  = 4 << 20 // octets in a request
	MaxBatch = 1000    // drafts in a request
	MaxPage  = 1000    // entries in a page

	maxWatchers    = 64
	maxStreams     = 16  // files being sent or saved
	maxConnections = 256 // well above those two, so that they cannot shut out a mayday
)

// Internal is the code of a failure that is no refusal.
const Internal agent.ErrorCode = "internal"

// A failure is the body of each response that is not a success.
type failure struct {
	Error *agent.Error `json:"error"`
	// Messages are those of a batch that were stored before the refused one.
	Messages []agent.Message `json:"messages,omitempty"`
}

func refuse(code agent.ErrorCode, message string) *agent.Error {
	return &agent.Error{Code: code, Message: message}
}

func asRefusal(err error) *agent.Error {
	if refusal, ok := errors.AsType[*agent.Error](err); ok {
		return refusal
	}
	if errors.Is(err, context.Canceled) {
		return refuse(agent.Unavailable, "the daemon is stopping: try again once it has restarted")
	}
	return refuse(Internal, err.Error())
}

// HTTPStatus returns the status that goes with a refusal.
func HTTPStatus(code agent.ErrorCode) int {
	switch code {
	case agent.Invalid:
		return http.StatusBadRequest
	case agent.Forbidden:
		return http.StatusForbidden
	case agent.NotFound:
		return http.StatusNotFound
	case agent.Ambiguous:
		return http.StatusConflict
	case agent.TooLarge:
		return http.StatusRequestEntityTooLarge
	case agent.Unavailable:
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

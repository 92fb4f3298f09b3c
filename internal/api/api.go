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

	"mcagent/internal/core"
)

// An Agent is what the server offers to clients. Its refusals are [*core.Error].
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
const Internal core.ErrorCode = "internal"

// A failure is the body of each response that is not a success.
type failure struct {
	Error *core.Error `json:"error"`
	// Messages are those of a batch that were stored before the refused one.
	Messages []core.Message `json:"messages,omitempty"`
}

func refuse(code core.ErrorCode, message string) *core.Error {
	return &core.Error{Code: code, Message: message}
}

func asRefusal(err error) *core.Error {
	if refusal, ok := errors.AsType[*core.Error](err); ok {
		return refusal
	}
	if errors.Is(err, context.Canceled) {
		return refuse(core.Unavailable, "the daemon is stopping: try again once it has restarted")
	}
	return refuse(Internal, err.Error())
}

// HTTPStatus returns the status that goes with a refusal.
func HTTPStatus(code core.ErrorCode) int {
	switch code {
	case core.Invalid:
		return http.StatusBadRequest
	case core.Forbidden:
		return http.StatusForbidden
	case core.NotFound:
		return http.StatusNotFound
	case core.Ambiguous:
		return http.StatusConflict
	case core.TooLarge:
		return http.StatusRequestEntityTooLarge
	case core.Unavailable:
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

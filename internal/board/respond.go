package board

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"mcagent/internal/api"
	"mcagent/internal/core"
)

// The board's own refusals, beside the daemon's.
const (
	badToken core.ErrorCode = "bad-token"
	noDaemon core.ErrorCode = "no-daemon"
)

func refuse(code core.ErrorCode, message string) *core.Error {
	return &core.Error{Code: code, Message: message}
}

// A handler returns an error only while it has written nothing.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h(w, r); err != nil {
		fail(w, err)
	}
}

// fail answers as the local API does. An error that is no refusal means that the daemon gave no answer.
func fail(w http.ResponseWriter, err error) {
	refusal, ok := errors.AsType[*core.Error](err)
	if !ok {
		refusal = refuse(noDaemon, err.Error())
	}
	status := api.HTTPStatus(refusal.Code)
	switch refusal.Code {
	case badToken:
		status = http.StatusUnauthorized
	case noDaemon:
		status = http.StatusBadGateway
	}
	respond(w, status, map[string]*core.Error{"error": refusal})
}

func respond[T any](w http.ResponseWriter, status int, document T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(document) // a browser that has gone cannot be told
}

func answer[T any](call func(*http.Request) (T, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		document, err := call(r)
		if err == nil {
			respond(w, http.StatusOK, document)
		}
		return err
	}
}

func byID[T any](call func(context.Context, string) (T, error)) func(*http.Request) (T, error) {
	return func(r *http.Request) (T, error) { return call(r.Context(), r.PathValue("id")) }
}

func withBody[In, Out any](call func(context.Context, In) (Out, error)) func(*http.Request) (Out, error) {
	return func(r *http.Request) (none Out, _ error) {
		var in In
		decoder := json.NewDecoder(http.MaxBytesReader(nil, r.Body, api.MaxBody))
		decoder.DisallowUnknownFields()
		err := decoder.Decode(&in)
		if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
			return none, refuse(core.TooLarge, fmt.Sprintf("the request is over %d MiB: shorten the text", api.MaxBody>>20))
		} else if err != nil {
			return none, refuse(core.Invalid, fmt.Sprintf("cannot read the request: %v; reload the page", err))
		}
		return call(r.Context(), in)
	}
}

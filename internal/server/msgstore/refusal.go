package msgstore

import (
	"errors"
	"fmt"
	"net/http"
	"syscall"
)

// A refusal is an error that the client is told about, as an OMA requestError.
type refusal struct {
	status int
	text   string
}

func (r *refusal) Error() string { return r.text }

func refuse(status int, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error { return refuse(http.StatusBadRequest, format, args...) }

func tooLarge(format string, args ...any) error {
	return refuse(http.StatusRequestEntityTooLarge, format, args...)
}

func notFound(what string) error { return refuse(http.StatusNotFound, "there is no such %s", what) }

// unreadable blames the client for a failure to read its request.
func unreadable(err error) error {
	if limit, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return tooLarge("a request may have %d octets", limit.Limit)
	}
	return invalid("the body cannot be read: %.200v", err)
}

// asRefusal also reports whether the fault is the server's, whose details are for its log alone.
func asRefusal(err error) (r *refusal, ours bool) {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r, false
	}
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return &refusal{http.StatusInsufficientStorage, "the server's disk is full"}, true
	}
	return &refusal{http.StatusInternalServerError, "the server's storage failed; its log says why"}, true
}

type exception struct {
	MessageID string `json:"messageId"`
	Text      string `json:"text"`
}

type requestError struct {
	Service *exception `json:"serviceException,omitempty"`
	Policy  *exception `json:"policyException,omitempty"`
}

func (r *refusal) wire() *requestError {
	switch r.status {
	case http.StatusBadRequest, http.StatusConflict, http.StatusUnsupportedMediaType:
		return &requestError{Service: &exception{"SVC0002", r.text}}
	case http.StatusNotFound:
		return &requestError{Service: &exception{"SVC0004", r.text}}
	case http.StatusInternalServerError, http.StatusNotImplemented, http.StatusBadGateway:
		return &requestError{Service: &exception{"SVC0001", r.text}}
	}
	return &requestError{Policy: &exception{"POL0001", r.text}}
}

// add records the outcome for one item. It returns err if that must fail them all.
func (l *bulkResponseList) add(status int, done *reference, err error) error {
	response := bulkResponse{Code: status, Success: done}
	if err != nil {
		r, ours := asRefusal(err)
		if ours {
			return err
		}
		response = bulkResponse{Code: r.status, Failure: r.wire()}
	}
	response.Reason = http.StatusText(response.Code)
	l.AllSuccess = err == nil && (l.AllSuccess || len(l.Response) == 0)
	l.Response = append(l.Response, response)
	return nil
}

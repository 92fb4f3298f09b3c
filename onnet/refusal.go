package onnet

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
)

var (
	// ErrOffline means that the client is not registered, or lost its connection
	// before the answer. The server may have taken the request all the same.
	ErrOffline = errors.New("there is no connection to the MCData server")
	// ErrForged is what a [Keyring] wraps for a message that no later try will open.
	ErrForged = errors.New("the message is not from whom it says")
)

// A Reaction is what to do about a refusal.
type Reaction uint8

// The reactions.
const (
	Stop      Reaction = iota // the same request will be refused again
	Retry                     // it may succeed later
	Authorise                 // the client authorises again by itself, with a fresh token; then retry
)

// A Refusal is the server's answer to a request that it did not accept, or the
// client's own reason for never sending it.
type Refusal struct {
	Status   int // of SIP or HTTP; 0 if the request was not sent
	Warning  int // of TS 24.282 4.9.2; 0 if there was none
	Reaction Reaction
	Reason   string // in plain words
}

func (r *Refusal) Error() string {
	switch {
	case r.Warning != 0:
		return fmt.Sprintf("%s (%d, warning %d)", r.Reason, r.Status, r.Warning)
	case r.Status != 0:
		return fmt.Sprintf("%s (%d)", r.Reason, r.Status)
	}
	return r.Reason
}

func unsendable(reason string) *Refusal { return &Refusal{Reason: reason} }

func refusalOf(f *onwire.Fault) *Refusal {
	return &Refusal{Status: f.Status, Warning: int(f.Warning), Reaction: reactionTo(f), Reason: f.Error()}
}

func reactionTo(f *onwire.Fault) Reaction {
	const tooManyDevices, groupUnreachable, noController = 228, 114, 142
	switch f.Warning {
	case onwire.AuthorisationFailed, onwire.NoBinding, noController, tooManyDevices:
		return Authorise
	case onwire.NotAffiliated, onwire.NobodyAffiliated, onwire.AdhocUnknown, groupUnreachable:
		return Retry
	}
	if f.Warning.Words() != "" {
		return Stop
	}
	switch f.Status {
	case sip.StatusUnauthorized, sip.StatusProxyAuthRequired:
		return Authorise
	case sip.StatusRequestTimeout, http.StatusTooManyRequests, sip.StatusTemporarilyUnavailable, sip.StatusBusyHere,
		sip.StatusInternalServerError, sip.StatusBadGateway, sip.StatusServiceUnavailable, sip.StatusGatewayTimeout,
		http.StatusInsufficientStorage:
		return Retry
	}
	return Stop
}

package sync

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A Code is the stable name of a kind of problem, fit for a warning.
type Code string

// The codes. docs/message-store.md says what the syncer does about each.
const (
	Unreachable  Code = "sync-unreachable"
	Stalled      Code = "sync-stalled"
	Intercepted  Code = "sync-intercepted"
	Untrusted    Code = "sync-certificate"
	WrongClock   Code = "sync-clock"
	Unauthorized Code = "sync-unauthorized"
	Forbidden    Code = "sync-forbidden"
	NotFound     Code = "sync-not-found"
	TooLarge     Code = "sync-too-large"
	Throttled    Code = "sync-throttled"
	OverQuota    Code = "sync-quota"
	ServerFault  Code = "sync-server-fault"
	Rejected     Code = "sync-rejected"
	BadResponse  Code = "sync-bad-response"
	LocalFault   Code = "sync-local-fault"
)

// A Problem is the error for anything that goes wrong between a device and its store.
type Problem struct {
	Code    Code
	Message string // the cause and the remedy

	status     int // of the HTTP response, if there was one
	retryAfter time.Duration
	cause      error
}

func (p *Problem) Error() string { return p.Message }

// Unwrap returns the error behind p, if there is one.
func (p *Problem) Unwrap() error { return p.cause }

func problem(code Code, format string, args ...any) *Problem {
	err := fmt.Errorf(format, args...)
	return &Problem{Code: code, Message: err.Error(), cause: errors.Unwrap(err)}
}

// asProblem takes any other error for the ledger's.
func asProblem(err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p
	}
	return problem(LocalFault, "the device's own history cannot be read or written (%w): check its disk", err)
}

// statusOf returns the HTTP status behind err, or 0.
func statusOf(err error) int {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p.status
	}
	return 0
}

// unsupported reports whether err is how a store might refuse an operation that it lacks.
func unsupported(err error) bool {
	switch statusOf(err) {
	case http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed,
		http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity, http.StatusNotImplemented:
		return true
	}
	return false
}

func intercepted(sign string) *Problem {
	return problem(Intercepted, "something other than the message store answered (%s), probably a captive portal: sign in to this network or use another, and check the store's URL", sign)
}

func badResponse(err error) *Problem {
	return problem(BadResponse, "the message store's answer makes no sense (%.200v): check that its URL is that of an OMA NMS store that speaks JSON", err)
}

// refusal explains an HTTP status. reason is the store's own text.
func refusal(status int, reason string) *Problem {
	said := strconv.Itoa(status) + " " + cmp.Or(printable(reason), http.StatusText(status))
	var p *Problem
	switch {
	case status == http.StatusUnauthorized:
		p = problem(Unauthorized, "the message store does not accept the token (%s): renew the token, or install a current bundle", said)
	case status == http.StatusInsufficientStorage || status == http.StatusForbidden && strings.Contains(strings.ToLower(reason), "quota"):
		p = problem(OverQuota, "the message store has no room (%s): delete old objects, or ask its operator for more", said)
	case status == http.StatusForbidden:
		p = problem(Forbidden, "the message store does not allow this (%s): check that the token is this user's, or ask its operator for the right", said)
	case status == http.StatusNotFound || status == http.StatusGone:
		p = problem(NotFound, "the message store does not have that (%s): check the ID, and the store's URL and name", said)
	case status == http.StatusRequestEntityTooLarge:
		p = problem(TooLarge, "the message store takes nothing so large (%s): ask its operator to raise the limit", said)
	case status == http.StatusTooManyRequests:
		p = problem(Throttled, "the message store asks for fewer requests (%s): wait, and if it lasts ask its operator to raise the limit", said)
	case status == http.StatusRequestTimeout:
		p = problem(Stalled, "the message store gave up waiting for a request (%s): move to better coverage", said)
	case status == http.StatusNetworkAuthenticationRequired || status/100 == 3:
		p = intercepted(said)
	case status >= 500:
		p = problem(ServerFault, "the message store has failed (%s): wait, and if it lasts tell its operator", said)
	default:
		p = problem(Rejected, "the message store refused (%s): correct the request, or show this to its operator", said)
	}
	p.status = status
	return p
}

// printable makes a stranger's text fit for a log and a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, fmt.Sprintf("%.200s", text))
}

// retryAfter measures a date against the server's clock, since the device's may say anything.
func retryAfter(h http.Header) time.Duration {
	const most = time.Hour
	if seconds, err := strconv.ParseInt(h.Get("Retry-After"), 10, 64); err == nil {
		return time.Duration(min(max(seconds, 0), int64(most/time.Second))) * time.Second
	}
	then, err := http.ParseTime(h.Get("Retry-After"))
	now, errNow := http.ParseTime(h.Get("Date"))
	if err != nil || errNow != nil {
		return 0
	}
	return min(max(then.Sub(now), 0), most)
}

// connectionProblem explains why there was no response from host.
func connectionProblem(host string, err error, now time.Time) *Problem {
	if failure, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		const day = time.DateOnly
		for _, c := range failure.UnverifiedCertificates {
			if now.Before(c.NotBefore) {
				return problem(WrongClock, "the device's clock says %s, and the certificate of %s is valid only from %s: set the clock, from GPS or NTP", now.Format(day), host, c.NotBefore.Format(day))
			} else if now.After(c.NotAfter) {
				return problem(WrongClock, "the device's clock says %s, and the certificate of %s ended on %s: set the clock or, if it is right, have the certificate renewed", now.Format(day), host, c.NotAfter.Format(day))
			}
		}
		return problem(Untrusted, "the certificate of %s is not trusted (%s): a captive portal may be in the way; if not, check the bundle's trust anchor and host name", host, printable(failure.Err.Error()))
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, http.ErrSchemeMismatch) {
		return intercepted("not in TLS")
	}
	return problem(Unreachable, "the connection to %s failed (%w): check coverage, and that the server is running", host, err)
}

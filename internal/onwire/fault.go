package onwire

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// A Fault is why a request is not simply accepted.
type Fault struct {
	Status  int
	Warning Warning // or 0
	Detail  string  // what the warning, if there is one, leaves unsaid
}

// Malformed returns a 400.
func Malformed(detail string) *Fault { return &Fault{Status: sip.StatusBadRequest, Detail: detail} }

// Forbidden returns a 403 for which the standard has no warning.
func Forbidden(detail string) *Fault { return &Fault{Status: sip.StatusForbidden, Detail: detail} }

// AsFault returns the fault in err, or else one with the given status.
func AsFault(err error, otherwise int) *Fault {
	if fault, ok := errors.AsType[*Fault](err); ok {
		return fault
	}
	return &Fault{Status: otherwise}
}

func (f *Fault) Error() string {
	if f.Warning.Words() != "" && f.Detail != "" {
		return f.Warning.Words() + ": " + f.Detail
	}
	return cmp.Or(f.Warning.Words(), f.Detail, phrases[f.Status], "status "+strconv.Itoa(f.Status))
}

// Response returns the answer to r.
func (f *Fault) Response(r *sip.Request) *sip.Response {
	response := Respond(r, f.Status)
	f.explain(response)
	return response
}

func (f *Fault) explain(response *sip.Response) {
	if f.Warning != 0 {
		Add(response, "Warning", fmt.Sprintf(`399 mcagent "%d %s"`, f.Warning, printable(f.Error())))
	} else if f.Detail != "" {
		Add(response, "Warning", `399 mcagent "`+printable(f.Detail)+`"`)
	}
}

// faultOf reads a response's status and warnings.
func faultOf(response *sip.Response) *Fault {
	f := &Fault{Status: response.StatusCode}
	for _, h := range response.GetHeaders("Warning") {
		_, text, _ := strings.Cut(h.Value(), `"`)
		text, _, _ = strings.Cut(text, `"`)
		digits, _, _ := strings.Cut(text, " ")
		if code, err := strconv.Atoi(digits); err == nil && len(digits) == 3 && code >= 100 {
			f.Warning, f.Detail = Warning(code), printable(text)
			if words := f.Warning.Words(); words != "" { // another server's text would only repeat them
				_, f.Detail, _ = strings.Cut(f.Detail, words+": ")
			}
			break
		}
		f.Detail = printable(text)
	}
	return f
}

// printable makes text fit for a quoted string and for a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' || r == '"' || r == '\\' {
			return -1
		}
		return r
	}, text[:min(len(text), 300)])
}

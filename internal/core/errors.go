package core

import (
	"fmt"
	"strings"
)

// ErrorCode sorts refusals, for programs.
type ErrorCode string

// The codes.
const (
	Invalid     ErrorCode = "invalid"
	NotFound    ErrorCode = "not-found"
	Ambiguous   ErrorCode = "ambiguous"
	Forbidden   ErrorCode = "forbidden"
	TooLarge    ErrorCode = "too-large"
	Unavailable ErrorCode = "unavailable"
)

// An Error is a refusal. Its message names the cause and the remedy.
type Error struct {
	Code    ErrorCode `json:"code"`
	Message string    `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// Refuse returns an [Error].
func Refuse(code ErrorCode, message string) error { return &Error{code, message} }

// Sample lists the first few of many, for a refusal or a warning.
func Sample[T ~string](all []T) string {
	const most = 24
	var parts []string
	for _, s := range all[:min(len(all), most)] {
		parts = append(parts, string(s))
	}
	switch {
	case len(all) == 0:
		return "(none)"
	case len(all) > most:
		return fmt.Sprintf("%s and %d more", strings.Join(parts, ", "), len(all)-most)
	}
	return strings.Join(parts, ", ")
}

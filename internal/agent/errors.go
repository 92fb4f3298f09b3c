package agent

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

func refuse(code ErrorCode, message string) error { return &Error{code, message} }

package msrp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

const (
	methodSend   = "SEND"
	methodReport = "REPORT"

	// The flags that close a frame (RFC 4975 7.1).
	flagEnd   = '$'
	flagMore  = '+'
	flagAbort = '#'

	dashes     = "-------"
	maxHead    = 8 << 10 // octets of a start line and its headers
	readBuffer = 64 << 10
	// unknown is the "*" of a byte range.
	unknown = -1
)

// A byteRange places a chunk in its message. Octets count from 1.
type byteRange struct{ first, last, total int64 }

// Eighteen digits leave room to add to any value.
var rangeForm = regexp.MustCompile(`^(\d{1,18})-(\d{1,18}|\*)/(\d{1,18}|\*)$`)

func parseRange(text string) (byteRange, error) {
	part := rangeForm.FindStringSubmatch(text)
	if part == nil {
		return byteRange{}, fmt.Errorf("%.60q is not a byte range", text)
	}
	number := func(digits string) int64 {
		if n, err := strconv.ParseInt(digits, 10, 64); err == nil {
			return n
		}
		return unknown
	}
	r := byteRange{number(part[1]), number(part[2]), number(part[3])}
	if r.first < 1 || r.last != unknown && r.last < r.first-1 || r.total != unknown && max(r.last, r.first-1) > r.total {
		return r, fmt.Errorf("the byte range %s is impossible", text)
	}
	return r, nil
}

func (r byteRange) String() string {
	number := func(n int64) string {
		if n == unknown {
			return "*"
		}
		return strconv.FormatInt(n, 10)
	}
	return number(r.first) + "-" + number(r.last) + "/" + number(r.total)
}

// A head is a request or a response, up to its body.
type head struct {
	transaction string
	method      string // "" in a response
	status      int    // of a response, or in a REPORT
	comment     string
	to, from    path

	message       string
	span          byteRange // zero if it has none
	successReport bool
	failureReport string // "", "yes", "no" or "partial"
	contentType   string // set if, and only if, a body follows
}

// encode writes the head in the order that the grammar requires: paths first, Content-Type last.
func (h *head) encode() (b []byte) {
	status := strings.TrimSpace(fmt.Sprintf("%03d %s", h.status, h.comment))
	if h.method == "" {
		b = fmt.Appendf(b, "MSRP %s %s\r\n", h.transaction, status)
	} else {
		b = fmt.Appendf(b, "MSRP %s %s\r\n", h.transaction, h.method)
	}
	b = fmt.Appendf(b, "To-Path: %s\r\nFrom-Path: %s\r\n", h.to, h.from)
	header := func(present bool, name, value string) {
		if present {
			b = fmt.Appendf(b, "%s: %s\r\n", name, value)
		}
	}
	header(h.message != "", "Message-ID", h.message)
	header(h.successReport, "Success-Report", "yes")
	header(h.span.first != 0, "Byte-Range", h.span.String())
	header(h.method == methodReport, "Status", "000 "+status)
	header(h.contentType != "", "Content-Type", h.contentType+"\r\n")
	return b
}

func (h *head) appendEnd(b []byte, flag byte) []byte {
	if h.contentType != "" {
		b = append(b, "\r\n"...)
	}
	return append(append(append(b, dashes...), h.transaction...), flag, '\r', '\n')
}

// A frameReader reads frames in fixed memory, whatever their size.
type frameReader struct {
	in *bufio.Reader
	// boundary is the end-line of the current frame up to its flag, with the line break before it.
	boundary []byte
	flag     byte // of the current frame, once it has been read to its end
}

func newFrameReader(r io.Reader) *frameReader {
	return &frameReader{in: bufio.NewReaderSize(r, readBuffer)}
}

var (
	startForm  = regexp.MustCompile(`^MSRP ([A-Za-z0-9][A-Za-z0-9.+%=-]{3,31}) (?:([A-Z]+)|(\d{3})(?: (.*))?)$`)
	statusForm = regexp.MustCompile(`^000 (\d{3})(?: (.*))?$`)
	// Longer than the grammar allows, since some implementations send a UUID.
	messageForm = regexp.MustCompile(`^[\w.+%=-]{1,64}$`)
)

func violation(err error) error { return fmt.Errorf("%w: %w", ErrProtocol, err) }

func isFlag(b byte) bool { return b == flagEnd || b == flagMore || b == flagAbort }

func (r *frameReader) line(budget *int) (string, error) {
	line, err := r.in.ReadSlice('\n')
	if *budget -= len(line); *budget < 0 {
		return "", violation(fmt.Errorf("the headers have over %d octets", maxHead))
	} else if err != nil {
		return "", err
	}
	text, whole := bytes.CutSuffix(line, []byte("\r\n"))
	if !whole || bytes.ContainsFunc(text, func(c rune) bool { return c < ' ' && c != '\t' }) {
		return "", violation(errors.New("a header has a control character"))
	}
	return string(text), nil
}

// head reads the next frame up to its body. The body of the one before must have been read.
func (r *frameReader) head() (*head, error) {
	budget := maxHead
	line, err := r.line(&budget)
	if err != nil {
		return nil, err
	}
	part := startForm.FindStringSubmatch(line)
	if part == nil {
		return nil, violation(fmt.Errorf("%.40q is not a start line", line))
	}
	h := &head{transaction: part[1], method: part[2], comment: part[4]}
	h.status, _ = strconv.Atoi(part[3]) // 0 in a request
	r.boundary, r.flag = append(append(r.boundary[:0], "\r\n"+dashes...), h.transaction...), 0
	for {
		if line, err = r.line(&budget); err != nil {
			return nil, err
		}
		if flag, ended := strings.CutPrefix(line, string(r.boundary[2:])); ended && len(flag) == 1 && isFlag(flag[0]) {
			r.flag, h.contentType = flag[0], ""
			break
		} else if line == "" {
			break
		}
		if err := h.set(line); err != nil {
			return nil, violation(err)
		}
	}
	switch {
	case h.to == nil || h.from == nil:
		return nil, violation(errors.New("a path is missing"))
	case r.flag == 0 && h.contentType == "":
		return nil, violation(errors.New("a body has no Content-Type"))
	}
	return h, nil
}

func (h *head) set(line string) (err error) {
	name, value, found := strings.Cut(line, ":")
	if !found {
		return fmt.Errorf("%.40q is not a header", line)
	}
	switch value = strings.TrimSpace(value); strings.ToLower(name) {
	case "to-path":
		h.to, err = parsePath(value)
	case "from-path":
		h.from, err = parsePath(value)
	case "byte-range":
		h.span, err = parseRange(value)
	case "success-report":
		h.successReport = strings.EqualFold(value, "yes")
	case "failure-report":
		h.failureReport = strings.ToLower(value)
	case "content-type":
		h.contentType = value
	case "message-id":
		if h.message = value; !messageForm.MatchString(value) {
			return fmt.Errorf("%.40q is not a message ID", value)
		}
	case "status":
		if part := statusForm.FindStringSubmatch(value); part != nil && h.method == methodReport {
			h.status, _ = strconv.Atoi(part[1]) // three digits
			h.comment = part[2]
		}
	}
	return err
}

// body passes the rest of the frame to each, piece by piece. A piece is valid during the call.
func (r *frameReader) body(each func([]byte) error) error {
	endLine := len(r.boundary) + len("$\r\n")
	for r.flag == 0 {
		if _, err := r.in.Peek(endLine); err != nil {
			return err
		}
		held, _ := r.in.Peek(r.in.Buffered())
		content, flag := r.scan(held, endLine)
		if content > 0 {
			if err := each(held[:content]); err != nil {
				return err
			}
		}
		if r.flag = flag; flag != 0 {
			content += endLine
		}
		_, _ = r.in.Discard(content) // it is buffered
	}
	return nil
}

// scan returns how much of held is surely content, and the flag if the end-line follows that.
// What only looks like the start of the end-line is content too.
func (r *frameReader) scan(held []byte, endLine int) (content int, flag byte) {
	for from := 0; ; {
		i := bytes.Index(held[from:], r.boundary)
		if at := from + i; i < 0 || at+endLine > len(held) {
			return len(held) - endLine + 1, 0
		} else if rest := held[at+len(r.boundary):]; isFlag(rest[0]) && rest[1] == '\r' && rest[2] == '\n' {
			return at, rest[0]
		}
		from += i + 1
	}
}

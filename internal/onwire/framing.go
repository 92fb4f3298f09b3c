package onwire

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/emiago/sipgo/sip"
)

const (
	// MaxBody has room for the largest message, once in the standard's parts and once as an item.
	MaxBody     = 128 << 10
	maxHeaders  = 16 << 10
	maxDatagram = 65507
)

// A reader returns the next message. With a [*Fault] it returns as much of it as it understood.
type reader func() (sip.Message, error)

func (f *Flow) streamReader(stream *bufio.Reader) reader {
	parser := sip.NewParser()
	return func() (sip.Message, error) {
		head, err := readHead(stream, func() { _ = f.put([]byte("\r\n")) })
		if err != nil {
			return nil, err
		}
		m, length, err := parseHead(parser, head)
		if err != nil {
			return m, err
		}
		if length < 0 {
			return m, Malformed("a stream needs Content-Length")
		}
		// The buffer grows with what arrives, not with what is promised.
		var body bytes.Buffer
		if _, err := io.CopyN(&body, stream, length); err != nil {
			return nil, err
		}
		m.SetBody(body.Bytes())
		return m, nil
	}
}

// readHead reads up to the empty line. It calls pong for each keep-alive (RFC 5626 3.5.1).
func readHead(stream *bufio.Reader, pong func()) ([]byte, error) {
	var head []byte
	for blank := 0; !bytes.HasSuffix(head, []byte("\r\n\r\n")); {
		line, err := stream.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		if len(head) == 0 && string(line) == "\r\n" {
			if blank++; blank%2 == 0 {
				pong()
			}
		} else if head = append(head, line...); len(head) > maxHeaders {
			return nil, Malformed("the headers are too long")
		}
	}
	return head, nil
}

// parseHead returns a length of -1 where there is no Content-Length.
func parseHead(parser *sip.Parser, head []byte) (m sip.Message, length int64, err error) {
	if m, _, err = parser.ParseHeaders(head, false); err != nil {
		return m, 0, Malformed("the start line or a header does not parse")
	}
	for line := range bytes.SplitSeq(head, []byte("\r\n")) {
		// Headers are copied into responses, where a lone CR or LF could start another.
		if bytes.ContainsAny(line, "\r\n\x00") {
			return nil, 0, Malformed("a header holds a control character")
		}
	}
	lengths := m.GetHeaders("Content-Length")
	if len(lengths) == 0 {
		return m, -1, nil
	}
	stated, ok := lengths[0].(*sip.ContentLengthHeader)
	switch {
	case !ok || len(lengths) > 1:
		return m, 0, Malformed("Content-Length is repeated")
	case *stated > MaxBody:
		return m, 0, &Fault{Status: sip.StatusRequestEntityTooLarge}
	}
	return m, int64(*stated), nil
}

func (f *Flow) datagramReader() reader {
	parser, buffer := sip.NewParser(), make([]byte, maxDatagram)
	return func() (sip.Message, error) {
		n, err := f.conn.Read(buffer)
		if err != nil {
			return nil, err
		}
		return parseDatagram(parser, buffer[:n])
	}
}

func parseDatagram(parser *sip.Parser, data []byte) (sip.Message, error) {
	end := bytes.Index(data, []byte("\r\n\r\n"))
	if end < 0 || end > maxHeaders {
		return nil, Malformed("the headers do not end")
	}
	m, length, err := parseHead(parser, data[:end+4])
	body := data[end+4:]
	switch {
	case err != nil:
		return m, err
	case length > int64(len(body)):
		return m, Malformed("the body is shorter than Content-Length")
	case length >= 0:
		body = body[:length]
	}
	m.SetBody(bytes.Clone(body))
	return m, nil
}

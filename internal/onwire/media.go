package onwire

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/onnet/msrp"
)

// This file is what travels in a call's MSRP session (TS 24.582).

const (
	typeFile = "application/vnd.3gpp.mcdata-file"
	// Idle is how long a call for one message or file may go without it, or stay open after it.
	Idle = 30 * time.Second
	// MediaWait is how long a session has to take a message, before that goes by MESSAGE.
	MediaWait = 3 * time.Second
)

// The statuses of RFC 4975 10 that a refusal becomes.
const (
	msrpForbidden = 403
	msrpTryLater  = 408
	msrpTooLarge  = 413
	msrpNoSession = 481
)

// MessageMedia returns the terms of a call for messages.
func MessageMedia(direction msrp.Direction) msrp.Media {
	return msrp.Media{Direction: direction, MaxSize: MaxBody, AcceptTypes: []string{typeSignalling, typePayload, "multipart/mixed"}}
}

// FileMedia returns the terms of a call for a file. Only an offer describes it.
func FileMedia(direction msrp.Direction, file *msrp.File, limit int64) msrp.Media {
	return msrp.Media{Direction: direction, MaxSize: limit, AcceptTypes: []string{typeFile}, File: file}
}

// NeedsInfo reports whether a message would lose its urgency or an alias in a standard
// peer's session, which carries only the binary parts.
func (b *Body) NeedsInfo() bool {
	i := b.Info
	return i != nil && (i.Emergency != Absent || i.Peril != Absent || i.Alias != "" || i.CalledAlias != "")
}

// Send sends a message. A refusal is a [*Fault].
func (c *Call) Send(ctx context.Context, body Body) error {
	contentType, data := body.Marshal()
	if len(body.Signalling) == 0 { // the terms name none of our own types
		contentType, data = mix(body.parts())
	}
	return faultOfMedia(c.Media.Send(ctx, msrp.Message{ContentType: contentType, Size: int64(len(data)), Body: bytes.NewReader(data)}))
}

// SendFile sends the content of a file. A refusal is a [*Fault].
func (c *Call) SendFile(ctx context.Context, content io.Reader, size int64) error {
	return faultOfMedia(c.Media.Send(ctx, msrp.Message{ContentType: typeFile, Size: size, Body: content}))
}

// Finish hangs up after one message or file, whose sending gave err. It returns
// what [Call.SetOutcome] was told at the other end, or else err.
func (c *Call) Finish(ctx context.Context, err error) (location string, _ error) {
	response := c.Hang(ctx, "")
	if response == nil {
		return "", err
	}
	if fault, refused := errors.AsType[*Fault](err); refused {
		told := faultOf(response)
		fault.Warning, fault.Detail = told.Warning, told.Detail
	}
	return Header(response, "Content-Location"), err
}

func faultOfMedia(err error) error {
	refusal, refused := errors.AsType[*msrp.Refusal](err)
	switch {
	case !refused:
		return err
	case refusal.Status == msrpTryLater, refusal.Status == msrpNoSession:
		return &Fault{Status: sip.StatusTemporarilyUnavailable}
	case refusal.Status == msrpTooLarge:
		return &Fault{Status: sip.StatusRequestEntityTooLarge}
	}
	return &Fault{Status: sip.StatusForbidden}
}

// mediaRefusal is its inverse. Whatever is no final refusal asks for a repeat.
func mediaRefusal(err error) error {
	fault, refused := errors.AsType[*Fault](err)
	switch {
	case err == nil:
		return nil
	case !refused, fault.Status == sip.StatusTemporarilyUnavailable, fault.Status >= sip.StatusInternalServerError:
		return &msrp.Refusal{Status: msrpTryLater}
	case fault.Status == sip.StatusRequestEntityTooLarge:
		return &msrp.Refusal{Status: msrpTooLarge}
	}
	return &msrp.Refusal{Status: msrpForbidden}
}

// Messages returns the handler for a call on the terms of [MessageMedia], which bound a message's size.
func Messages(take func(Body) error) msrp.Handler {
	return func(contentType string, _ int64) (msrp.Sink, error) {
		return &messageSink{contentType: contentType, take: take}, nil
	}
}

type messageSink struct {
	bytes.Buffer
	contentType string
	take        func(Body) error
}

func (s *messageSink) End(err error) error {
	if err != nil || s.Len() == 0 {
		return err
	}
	body, err := ParseBody(s.contentType, s.Bytes())
	if err == nil {
		err = s.take(body)
	}
	return mediaRefusal(err)
}

// Linger gives the peer time to hang up after its one message or file, and then does so.
func (c *Call) Linger(ctx context.Context) {
	select {
	case <-c.Media.Done():
	case <-time.After(Idle):
	case <-ctx.Done():
	}
	c.Hang(ctx, "")
}

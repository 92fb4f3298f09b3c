package onwire

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"mcagent/onnet/msrp"
)

var errWrongSize = errors.New("the file does not have the size that was offered")

// An Inflow is the one file of a call, as a stream to read. Its sender hears of
// success only when the reader has called [Inflow.Settle], which it must.
type Inflow struct {
	io.Reader
	size    int64
	pipe    *io.PipeReader
	writer  *io.PipeWriter
	begin   sync.Once
	begun   chan struct{}
	settled chan struct{}
	outcome error
}

// NewInflow returns an inflow whose Handle is to be the call's handler. The size is -1 if the offer has none.
func NewInflow(size int64) *Inflow {
	pipe, writer := io.Pipe()
	return &Inflow{Reader: pipe, size: size, pipe: pipe, writer: writer, begun: make(chan struct{}), settled: make(chan struct{})}
}

// Handle is a [msrp.Handler].
func (in *Inflow) Handle(string, int64) (sink msrp.Sink, err error) {
	err = &msrp.Refusal{Status: msrpForbidden}
	in.begin.Do(func() {
		sink, err = &fileSink{Inflow: in}, nil
		close(in.begun)
	})
	return sink, err
}

// Await connects the call's media, and waits for the file to begin.
func (in *Inflow) Await(ctx context.Context, c *Call, offer msrp.Media) error {
	// The file can overtake the answer that Connect waits for, which is then read only as the file is.
	// Connect returns when the media ends, and ends the media if it fails.
	c.connecting.Go(func() { _ = c.Media.Connect(ctx, offer) })
	select {
	case <-in.begun:
		return nil
	case <-c.Media.Done():
		return c.Media.Err()
	case <-time.After(Idle):
		return msrp.ErrStalled
	}
}

// Settle ends the reading, and answers the sender.
func (in *Inflow) Settle(err error) {
	in.outcome = mediaRefusal(err)
	close(in.settled)
	in.pipe.CloseWithError(in.outcome)
}

type fileSink struct {
	*Inflow
	written int64
}

func (s *fileSink) Write(b []byte) (int, error) {
	s.written += int64(len(b))
	return s.writer.Write(b)
}

func (s *fileSink) End(err error) error {
	if err == nil && s.size >= 0 && s.written != s.size {
		err = errWrongSize
	}
	s.writer.CloseWithError(err)
	<-s.settled
	return s.outcome
}

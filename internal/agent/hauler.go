package agent

import (
	"context"
	"io"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/filestore"
	"mcagent/onnet"
)

// dispatchHauls runs after a turn's last commit, and returns when it must run again.
func (a *Agent) dispatchHauls(ctx context.Context) time.Time {
	start, stop, next := a.core.Hauls()
	for _, id := range stop {
		a.hauls[id]()
	}
	for _, h := range start {
		job, cancel := context.WithCancel(ctx)
		a.hauls[h.Ticket.ID] = cancel
		courier := a.uplink.courier // the core is registered, so there is one
		a.tasks.Go(func() {
			defer cancel()
			url, err := a.haul(job, courier, h)
			_ = a.post(ctx, func(c *core.Core) { // else we are stopping, and resume at the next start
				delete(a.hauls, h.Ticket.ID)
				c.Hauled(h, url, err)
			})
		})
	}
	return next
}

func (a *Agent) haul(ctx context.Context, courier *onnet.Client, h core.Haul) (url string, err error) {
	switch h.Kind {
	case core.UploadContent:
		content, err := a.mover.store.OpenSealed(h.Ticket)
		if err != nil {
			return "", err
		}
		defer content.Close()
		if h.Media != nil {
			return courier.SendFile(ctx, h.Media, content, h.Ticket.Size, h.Options)
		}
		return courier.Upload(ctx, h.To, h.Group, content, h.Ticket.Size)
	case core.DownloadContent:
		return "", a.download(ctx, h, func(w io.Writer, offset int64) error {
			_, err := courier.Download(ctx, h.URL, w, offset, h.Ticket.Size)
			return err
		})
	}
	return "", courier.Remove(ctx, h.URL)
}

func (a *Agent) download(ctx context.Context, h core.Haul, fetch func(w io.Writer, offset int64) error) error {
	if err := a.awaitMover(ctx); err != nil { // the content can come in the same turn as its offer
		return err
	}
	return a.mover.store.Supply(ctx, h.Ticket, h.Urgent, func(w io.Writer, offset int64) error {
		return fetch(&downloadMeter{Writer: w, agent: a, size: h.Ticket.Size, at: time.Now(), held: offset,
			last: filestore.Event{Kind: filestore.Progress, ID: h.Ticket.ID, Bytes: offset}}, offset)
	})
}

// receiveFile takes a file that the server offers on the media plane.
func (a *Agent) receiveFile(ctx context.Context, arrival onnet.Arrival, size int64, accept func() (io.Reader, error)) error {
	h, err := change(context.WithoutCancel(ctx), a, func(c *core.Core) (core.Haul, error) { return c.AcceptPush(arrival, size) })
	if err != nil {
		return err
	}
	err = a.download(ctx, h, func(w io.Writer, offset int64) error {
		content, err := accept()
		if err == nil {
			_, err = io.CopyN(io.Discard, content, offset)
		}
		if err == nil {
			_, err = io.Copy(w, content)
		}
		return err
	})
	_ = a.post(context.WithoutCancel(ctx), func(c *core.Core) { c.Pushed(h, err) }) // else we are stopping
	return err
}

// A downloadMeter reports progress as the file store does.
type downloadMeter struct {
	io.Writer
	agent      *Agent
	size, held int64
	last       filestore.Event
	at         time.Time
}

func (m *downloadMeter) Write(p []byte) (int, error) {
	n, err := m.Writer.Write(p)
	m.held += int64(n)
	if elapsed := time.Since(m.at); elapsed >= core.ProgressEvery/2 {
		rate := max(float64(m.held-m.last.Bytes)/elapsed.Seconds(), 1)
		m.last.Bytes, m.last.Rate, m.last.Left = m.held, int64(rate), time.Duration(float64(m.size-m.held)/rate)*time.Second
		m.at = time.Now()
		m.agent.fileEvent(m.last)
	}
	return n, err
}

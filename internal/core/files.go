package core

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"path/filepath"
	"unicode/utf8"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/filestore"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet/files"
)

// This file is what the user does with files (TS 23.282 7.5.3). transfers.go keeps their content moving.

// maxFileName bounds a name in an offer. The name on disk is made safe and shorter.
const maxFileName = 1000

// checkFile holds an offer to the limits, at its sender and at its receivers.
func (c *Core) checkFile(m *store.Message) error {
	switch f, limit := m.File, c.bundle.Files.MaxSize; {
	case f == nil:
	case config.Size(f.Size) > limit:
		return Refuse(TooLarge, fmt.Sprintf("the file has %d bytes, and the limit is %s (files.max_size)", f.Size, limit))
	case f.Name == "" || len(f.Name) > maxFileName || !utf8.ValidString(f.Name):
		return Refuse(Invalid, fmt.Sprintf("a file's name is 1 to %d bytes of UTF-8: rename it", maxFileName))
	case !m.Application.IsZero():
		return Refuse(Invalid, "a file is for the user: send an application its payload in a message")
	case !m.Out && ticketOf(f.Ticket).Size != f.Size, !m.Out && ticketOf(f.Ticket).Validate() != nil:
		return Refuse(Invalid, "the offer's ticket is not valid")
	}
	return nil
}

// CheckFile says whether a file could be sent, before any of its content has moved.
func (c *Core) CheckFile(d Draft, f FileDraft) error {
	_, err := c.composeFile(d, f, filestore.Imported{})
	return err
}

// SendFile is [Core.Send] for a file whose content is in the file store.
func (c *Core) SendFile(d Draft, f FileDraft, content filestore.Imported) (uuid.UUID, error) {
	f.Size = content.Ticket.Size
	m, err := c.composeFile(d, f, content)
	if err != nil {
		return uuid.Nil, err
	}
	if m.File.Ticket, err = content.Ticket.MarshalBinary(); err != nil {
		return uuid.Nil, err
	}
	c.accept(m)
	return m.ID, nil
}

func (c *Core) composeFile(d Draft, f FileDraft, content filestore.Imported) (*store.Message, error) {
	return c.compose(d, mcdata.Ordinary, &store.File{State: store.Complete, Path: c.transfers.relative(content.Path),
		FileOffer: mcdata.FileOffer{Name: f.Name, Type: f.Type, Size: max(f.Size, 0), Mandatory: f.Mandatory,
			SHA256: content.Secret.SHA256[:], Key: content.Secret.Key[:]}})
}

// automatic reports whether a file is fetched without asking the user.
func (c *Core) automatic(f *store.File) bool {
	return f.Mandatory || config.Size(f.Size) < c.bundle.Files.AutoAccept
}

// receiveOffer is steps 3 and 4 of 7.5.3.4.2. The caller stores the message.
func (c *Core) receiveOffer(m *store.Message) {
	switch t := c.track(m.File.Ticket, m.From, m.Born, m.Priority != mcdata.Normal); {
	case t == nil || t.Message != uuid.Nil && t.Message != m.ID:
		m.File.State, m.File.Problem = store.Failed, "another file has its transfer ID, or too many are on offer"
	case t.Withdrawn:
		markWithdrawn(m.File)
	default:
		t.Message = m.ID
		if c.store.PutTransfer(t); c.automatic(m.File) {
			c.fetch(t, m)
		}
	}
}

func markWithdrawn(f *store.File) {
	f.State, f.Problem, f.Withdrawn = store.Cancelled, "its sender cancelled it", true
}

// fileDisposition returns the report that the state of a file calls for, or 0.
func fileDisposition(m *store.Message, readWanted bool) mcdata.Disposition {
	switch state := m.File.State; {
	case state == store.Complete && readWanted && m.Read:
		return mcdata.Read
	case state == store.Complete:
		return mcdata.Downloaded
	case m.File.Withdrawn:
		return 0
	case state == store.Offered || state == store.Receiving:
		return mcdata.Delivered
	}
	return mcdata.Undelivered
}

// fileChanged stores a file's new state, and reports it to the sender.
func (c *Core) fileChanged(m *store.Message, state store.FileState, problem string) {
	m.File.State, m.File.Problem = state, problem
	delete(c.transfers.progress, m.ID)
	c.owe(m, netip.Addr{})
	c.store.Update(m)
}

func (c *Core) findFile(id string) (*store.Message, error) {
	m, err := c.findMessage(id)
	if err == nil && m.File == nil {
		return nil, Refuse(Invalid, fmt.Sprintf("message %s has no file: see mcagent files list", m.ID))
	}
	return m, err
}

func errFileState(m *store.Message, action string) error {
	return Refuse(Invalid, fmt.Sprintf("the file of message %s is %s, so it cannot be %s: see mcagent files list", m.ID, m.File.State, action))
}

// SavedFile returns a message whose file is on this device, and the ID of its transfer.
func (c *Core) SavedFile(id string) (Message, files.ID, error) {
	m, err := c.findFile(id)
	if err != nil {
		return Message{}, files.ID{}, err
	} else if m.File.Path == "" {
		return Message{}, files.ID{}, errFileState(m, "saved")
	}
	return c.messageView(m), ticketOf(m.File.Ticket).ID, nil
}

// AcceptFile fetches an offered file. One that was rejected or has failed can be accepted again.
func (c *Core) AcceptFile(id string) (Message, error) {
	m, err := c.findFile(id)
	switch {
	case err != nil:
		return Message{}, err
	case m.File.Withdrawn:
		return Message{}, errFileState(m, "accepted")
	case m.File.State != store.Complete && m.File.State != store.Receiving:
		t := c.track(m.File.Ticket, m.From, c.now, m.Priority != mcdata.Normal)
		if t == nil || t.Withdrawn || t.Message != uuid.Nil && t.Message != m.ID {
			return Message{}, errFileState(m, "accepted")
		}
		t.Message = m.ID
		c.fetch(t, m)
		c.fileChanged(m, store.Receiving, "")
	}
	return c.messageView(m), nil
}

// RejectFile declines an offer, and tells its sender.
func (c *Core) RejectFile(id string) (Message, error) {
	m, err := c.findFile(id)
	switch {
	case err != nil:
		return Message{}, err
	case m.File.State == store.Offered:
		c.fileChanged(m, store.Rejected, "the user rejected it")
	case m.File.State == store.Receiving:
		c.abandon(m, store.Rejected, "the user rejected it")
	case m.File.State != store.Rejected:
		return Message{}, errFileState(m, "rejected")
	}
	return c.messageView(m), nil
}

// CancelFile ends a transfer: for everybody if we sent the file, and otherwise for us.
func (c *Core) CancelFile(id string) (Message, error) {
	m, err := c.findFile(id)
	switch {
	case err != nil:
		return Message{}, err
	case m.File.State == store.Cancelled:
	case m.Out:
		// Even an offer that is still queued may have left before a crash.
		if err := c.offnet.Withdraw(c.now, m.To, m.File.Ticket); err != nil {
			return Message{}, Refuse(Unavailable, fmt.Sprintf("the others cannot be told (%v): try again", err))
		}
		// An offer that never left must not read as sent.
		m.Expired, m.Queued = m.Expired || m.Queued, false
		markWithdrawn(m.File)
		c.store.Update(m)
		c.withdraw(c.transferOf(m))
	case m.File.State == store.Offered || m.File.State == store.Receiving:
		c.abandon(m, store.Cancelled, "the user cancelled it")
	default:
		return Message{}, errFileState(m, "cancelled")
	}
	return c.messageView(m), nil
}

// abandon gives up a file that is not complete, and what has come of it.
func (c *Core) abandon(m *store.Message, state store.FileState, why string) {
	if t := c.transferOf(m); t != nil && m.File.State == store.Receiving {
		c.order(FileOrder{Action: RemoveContent, Ticket: ticketOf(t.Ticket)})
	}
	c.fileChanged(m, state, why)
}

// transferOf returns a message's transfer, or nil if another file had taken its ID.
func (c *Core) transferOf(m *store.Message) *store.Transfer {
	if t := c.transfer(ticketOf(m.File.Ticket).ID); t != nil && t.Message == m.ID && bytes.Equal(t.Ticket, m.File.Ticket) {
		return t
	}
	return nil
}

// Files returns a page of the messages that have files.
func (c *Core) Files(p Page) ([]Message, error) {
	with, err := c.Party(p.With)
	return c.pageOf(store.Files, p, func(m *store.Message) bool { return cmp.Or(with, m.With()) == m.With() }), err
}

func (c *Core) fileView(m *store.Message) *File {
	f, progress := m.File, c.transfers.progress[m.ID]
	v := &File{Name: f.Name, Type: f.Type, Size: f.Size, SHA256: hex.EncodeToString(f.SHA256), Mandatory: f.Mandatory,
		State: f.State, Problem: f.Problem, Withdrawn: f.Withdrawn, Received: progress.Bytes}
	if c.now.Sub(progress.at) < stalledAfter {
		v.Rate, v.Left = progress.Rate, progress.Left.Seconds()
	}
	if f.Path != "" {
		v.Path, v.Received = filepath.Join(c.transfers.dir, f.Path), f.Size
	}
	return v
}

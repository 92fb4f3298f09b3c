package sim

import (
	"bytes"
	"fmt"
	"slices"

	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/offnet/files"
)

// This file is what users do with files, and what must hold for them.

// A postedFile is the file of a post.
type postedFile struct {
	id   files.ID
	data []byte
	had  map[*Device]bool // it has shown the file as complete, with the right bytes on its disk
}

func (w *World) noise(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(w.rand.Uint32())
	}
	return data
}

// SendFile is [Device.Send] with a file of random content.
func (d *Device) SendFile(draft core.Draft, size int, mandatory bool) *Post {
	p := d.newPost(&draft)
	p.file = &postedFile{data: d.world.noise(size), had: map[*Device]bool{}}
	d.request(fmt.Sprintf("sends %v, a file of %d octets, to %s", p, size, mcdata.ID(draft.To).User()), func(c *core.Core) error {
		imported, err := d.importContent(p.file.data)
		if p.file.id = imported.Ticket.ID; err == nil {
			_, err = c.SendFile(draft, core.FileDraft{Name: "plan", Mandatory: mandatory}, imported)
		}
		d.world.ledger.fileOctets += size
		return err
	})
	return p
}

// Accept accepts a post's file, if the device has its offer.
func (d *Device) Accept(p *Post) { d.answer("accepts", p, (*core.Core).AcceptFile) }

// Reject rejects a post's file, if the device has its offer.
func (d *Device) Reject(p *Post) { d.answer("rejects", p, (*core.Core).RejectFile) }

// CancelFile cancels a post's file: for everybody, if the device sent it.
func (d *Device) CancelFile(p *Post) { d.answer("cancels", p, (*core.Core).CancelFile) }

func (d *Device) answer(verb string, p *Post, act func(*core.Core, string) (core.Message, error)) {
	if m, ok := d.Shows(p); ok {
		d.request(fmt.Sprint(verb, " the file of ", p), func(c *core.Core) error {
			_, err := act(c, m.ID.String())
			return err
		})
	}
}

// observeFile judges a change of a post from old, which is nil if it is new to the device.
func (d *Device) observeFile(p *Post, old *core.File, m core.Message) {
	w, f := d.world, m.File
	if old == nil || old.State != f.State {
		d.trace(fmt.Sprintf("shows the file of %v as %s", p, f.State))
	}
	if old != nil && old.Withdrawn && (!f.Withdrawn || f.State != core.FileCancelled) {
		w.violate(StaysWithdrawn, fmt.Sprintf("%s shows the file of %v as %s again", d, p, f.State))
	}
	if f.State == core.FileComplete {
		if c := d.contents[p.file.id]; c == nil || c.plain == nil || !bytes.Equal(c.plain, p.file.data) {
			w.violate(RightBytes, fmt.Sprintf("%s shows the file of %v as complete, and does not have it", d, p))
		}
		p.file.had[d] = true
	}
	for _, r := range p.Recipients {
		if downloaded(m.Receipts[r.ID]) && !p.file.had[r] {
			w.violate(RightBytes, fmt.Sprintf("%s shows the file of %v as downloaded by %s, which never had it", d, p, r))
		}
	}
}

func downloaded(r core.Receipt) bool { return r == core.ReceiptDownloaded || r == core.ReceiptRead }

// lackOfFile is [Post.lack] for the content. Its sender may have been wiped, so the file is owed only if somebody has it.
func (p *Post) lackOfFile() string {
	devices := p.From.world.Devices
	sent, _ := p.From.Shows(p)
	withdrawn := sent.File != nil && sent.File.Withdrawn
	exists := slices.ContainsFunc(devices, func(d *Device) bool { c := d.contents[p.file.id]; return c != nil && c.whole })
	for _, d := range devices {
		m, shown := d.Shows(p)
		switch c := d.contents[p.file.id]; {
		case withdrawn && c != nil && (c.active || c.plain == nil):
			return fmt.Sprintf("%s still handles the withdrawn file of %v", d, p)
		case !shown:
		case withdrawn && !m.File.Withdrawn && m.File.State != core.FileComplete:
			return fmt.Sprintf("%s does not know that the file of %v is withdrawn", d, p)
		case m.File.State == core.FileReceiving && exists:
			return fmt.Sprintf("%s lacks the file of %v", d, p)
		case d == p.From || sent.File == nil || p.reportsMayBeLost(sent):
		case m.File.State == core.FileComplete && sent.Receipt != mcdata.RequestNone && !downloaded(sent.Receipts[d.ID]):
			return fmt.Sprintf("%s does not know that %s has the file of %v", p.From, d, p)
		}
	}
	return ""
}

// sendSomeFile has each user answer the offer at some time, and perhaps change their mind.
func sendSomeFile(d *Device) {
	w := d.world
	size := w.rand.IntN(20_000)
	if w.chance(0.5) {
		size += int(d.bundle.Files.AutoAccept)
	}
	draft := w.randomDraft()
	if w.chance(0.2) {
		draft.Priority = mcdata.Emergency
	}
	p := d.SendFile(draft, size, w.chance(0.3))
	answers := []func(*Device, *Post){(*Device).Accept, (*Device).Accept, (*Device).Accept, (*Device).Reject, (*Device).CancelFile}
	for _, r := range slices.Concat(p.Recipients, p.Recipients) {
		answer := answers[w.rand.IntN(len(answers))]
		w.After(w.within(chaosLasts+longestFault-w.now), func() { answer(r, p) })
	}
	if w.chance(0.25) {
		d.later(func() { d.CancelFile(p) })
	}
}

package sim

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/filestore"
	"mcagent/offnet/files"
	"mcagent/prose"
)

const (
	// blockSymbols is small, so that small files have a manifest and several blocks.
	blockSymbols = 16
	// fileBacklog is how many symbols may wait in a device's queue.
	fileBacklog = 3
)

// A content is what a device's disk holds of one file. It implements [files.Content].
type content struct {
	sealed []byte
	state  []byte // the engine's, as last saved
	whole  bool
	secret *filestore.Secret
	plain  []byte // not nil once it is complete and verified

	active bool // the running engine has it
}

func (c *content) Load(p []byte, off int64) error   { copy(p, c.sealed[off:]); return nil }
func (c *content) Store(p []byte, off int64) error  { copy(c.sealed[off:], p); return nil }
func (c *content) Commit(p []byte, off int64) error { return c.Store(p, off) }

// crypt turns plaintext into ciphertext, and back.
func crypt(key [16]byte, data []byte) []byte {
	block, _ := aes.NewCipher(key[:]) // the length is right
	out := make([]byte, len(data))
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(out, data)
	return out
}

// A mover is [filestore.Store] in memory and in virtual time, around the production engine.
type mover struct {
	contents map[files.ID]*content
	engine   *files.Engine // nil while the device is off
	keys     []files.FleetKey
	moveAt   time.Duration
}

func (d *Device) startMover(seed [32]byte) {
	d.keys, d.moveAt = nil, -1
	d.engine = files.New(files.Config{Rate: int64(d.world.cfg.Rate), Overhead: headers, Rand: rand.New(rand.NewChaCha8(sha256.Sum256(seed[:])))})
	for _, c := range d.contents {
		c.active = false
	}
}

// saveContents is a clean stop. A crash loses the progress since the last.
func (d *Device) saveContents() {
	for id, c := range d.contents {
		if c.active {
			c.state = d.engine.State(id)
		}
	}
}

func (d *Device) importContent(data []byte) (filestore.Imported, error) {
	var im filestore.Imported
	copy(im.Ticket.ID[:], d.world.noise(len(im.Ticket.ID)))
	copy(im.Secret.Key[:], d.world.noise(len(im.Secret.Key)))
	im.Ticket.Size, im.Ticket.SymbolSize, im.Ticket.BlockSymbols = int64(len(data)), files.SymbolSize(mtu-headers), blockSymbols
	im.Secret.SHA256, im.Path = sha256.Sum256(data), im.Ticket.ID.String()
	c := &content{sealed: crypt(im.Secret.Key, data), whole: true, secret: &im.Secret, plain: bytes.Clone(data)}
	d.contents[im.Ticket.ID] = c
	err := c.seal(&im.Ticket)
	return im, err
}

// seal gives content that is whole the engine's state for that.
func (c *content) seal(t *files.Ticket) (err error) {
	var digests []byte
	for block := range slices.Chunk(c.sealed, t.BlockSize()) {
		digest := sha256.Sum256(block)
		digests = append(digests, digest[:]...)
	}
	c.state, err = t.Seal(digests)
	return err
}

// supply completes a fetch with ciphertext from the network.
func (d *Device) supply(t files.Ticket, c *content, sealed []byte) error {
	copy(c.sealed, sealed)
	if err := c.seal(&t); err != nil {
		return err
	}
	d.engine.Remove(t.ID)
	defer d.move()
	return d.engine.Add(d.moment().Steady, t, c, c.state, files.Options{})
}

// takeOrders follows each turn of the core.
func (d *Device) takeOrders() {
	if keys := d.core.FileKeys(); !slices.Equal(keys, d.keys) && d.engine.SetKeys(keys[0], keys[1:]...) == nil {
		d.keys = keys
	}
	orders := d.core.FileOrders()
	for _, o := range orders {
		if err := d.obey(o); err != nil {
			d.tell(filestore.Event{Kind: filestore.Failed, ID: o.Ticket.ID, Err: err})
		}
	}
	if len(orders) > 0 {
		d.move()
	}
}

func (d *Device) obey(o core.FileOrder) error {
	id, now := o.Ticket.ID, d.moment().Steady
	c := d.contents[id]
	switch o.Action {
	case core.NudgeFetches:
		d.engine.Nudge(now)
		return nil
	case core.CancelContent, core.RemoveContent:
		d.engine.Remove(id)
		if c != nil && c.plain != nil && o.Action == core.CancelContent {
			c.active = false
		} else {
			delete(d.contents, id)
		}
		return nil
	case core.PublishContent:
		if c == nil || !c.whole {
			return filestore.ErrNotHeld
		}
	case core.FetchContent:
		if c == nil {
			c = &content{sealed: make([]byte, o.Ticket.Size)}
			d.contents[id] = c
		}
		if o.Secret != nil {
			c.secret = o.Secret
		}
		if c.active && c.whole {
			d.completed(id)
		}
	}
	if !c.active {
		if err := d.engine.Add(now, o.Ticket, c, c.state, files.Options{Urgent: o.Urgent}); err != nil {
			return err
		}
		c.active = true
	}
	if o.Push {
		d.engine.Push(now, id)
	}
	return nil
}

// move polls the engine, and arranges to do so again.
func (d *Device) move() {
	w, engine, settings := d.world, d.engine, core.FileSettings(d.bundle)
	out := engine.Poll(d.moment().Steady, fileBacklog-d.queue.Len(prose.File))
	for _, f := range out.Frames {
		p := prose.Packet{To: settings.Group, Data: f.Data, Class: prose.Control, Priority: settings.FeedbackPriority}
		if f.Symbol {
			p.Class, p.Priority = prose.File, settings.Priority
		}
		_ = transmitter{d}.Send(p) // receivers ask again
	}
	for _, e := range out.Events {
		switch e.Kind {
		case files.Complete:
			d.completed(e.ID)
		case files.Wanted:
			d.tell(filestore.Event{Kind: filestore.Wanted, ID: e.ID})
		case files.Failed:
			w.violate(RightBytes, fmt.Sprintf("%s drops a file: %v", d, e.Err))
		}
	}
	at := out.Next.Sub(d.steady)
	if room := w.now + w.Airtime(mtu); out.Blocked && (out.Next.IsZero() || room < at) {
		at = room
	} else if out.Next.IsZero() || at >= d.moveAt && d.moveAt > w.now {
		return
	}
	if at <= w.now {
		w.violate(Sleeps, fmt.Sprintf("the file engine of %s has a deadline that has passed", d))
	}
	d.moveAt = at
	w.After(at-w.now, func() {
		if d.engine == engine && d.moveAt == at {
			d.move()
		}
	})
}

// completed takes whole ciphertext. It leaves the judging of the plaintext to the invariants.
func (d *Device) completed(id files.ID) {
	c, e := d.contents[id], filestore.Event{Kind: filestore.Complete, ID: id}
	c.whole, c.state = true, d.engine.State(id)
	if c.secret != nil {
		c.plain, e.Path = crypt(c.secret.Key, c.sealed), id.String()
	}
	d.tell(e)
}

func (d *Device) tell(e filestore.Event) {
	asking := d.core
	d.world.After(0, func() {
		if d.core == asking {
			d.Do(func(c *core.Core) { c.FileEvent(e) })
		}
	})
}

// sweep removes the parts that no order has claimed since the start.
func (d *Device) sweep() {
	maps.DeleteFunc(d.contents, func(_ files.ID, c *content) bool { return !c.active && c.plain == nil })
}

package core

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/health"
	"mcagent/internal/store"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// resume builds the state that mirrors the store.
func (c *Core) resume() {
	user := c.bundle.User
	c.offnet = offnet.New(c.now, offnet.Config{User: user.ID, Device: user.UserInfo, Settings: c.offnetSettings(),
		Storage: c.store, Keyring: c.ring, Host: host{c}, Rand: rand.New(c.random)})
	c.alerting, c.pruner = c.ownAlertStands(), pruner{}
	c.loadOutbox()
	c.loadLifts()
	c.loadRolls()
	c.offnet.SetNetwork(c.now, c.Registered())
	c.loadTransfers(c.transfers.dir)
	c.store.Change(store.Subject{Kind: store.HealthChange})
}

// Recovered goes on with a store that has been salvaged. Call it between two turns.
func (c *Core) Recovered() {
	for _, p := range c.roster.peers {
		c.store.PutPeer(p.Peer)
	}
	c.store.Peers(func(p store.Peer) { c.store.Change(store.Subject{Kind: store.PeerChange, Key: string(p.ID)}) })
	for _, g := range c.groups.adhoc {
		c.store.PutAdhoc(g)
	}
	c.loadGroups()
	c.resume()
	c.offnet.SetUp(c.now, c.onAir())
	c.retrackFiles()
	c.reviewUploads()
	c.saveKeys, c.retryAt = true, time.Time{}
}

// SalvageFailed takes the reason why a damaged store could not be replaced.
func (c *Core) SalvageFailed(err error) { c.health.Set(health.DiskFull, diskProblem(err)) }

// retrackFiles gives back their transfers to the messages that have lost them.
func (c *Core) retrackFiles() {
	c.store.Walk(store.Files, store.Cursor{}, func(m *store.Message) bool {
		if c.transferOf(m) != nil {
			return true
		}
		if t := c.track(m.File.Ticket, m.From, m.Born, false); t != nil && t.Message == uuid.Nil {
			t.Message = m.ID
			if c.store.PutTransfer(t); m.File.State == store.Receiving {
				c.fetch(t, m)
			}
		}
		return true
	})
}

// intake returns what the store can take now.
func (c *Core) intake() catchup.Intake {
	switch {
	case c.failure != nil && c.store.Waiting() > maxUnstored:
		return catchup.TakeNone
	case c.failure != nil || c.overCap():
		return catchup.TakeUrgent
	}
	return catchup.TakeAll
}

func diskProblem(err error) string {
	return fmt.Sprintf("the store cannot be written (%v), so only emergencies are sent and received: free some space in the state folder, or make it writable", err)
}

// SetDiskLow says whether the disk is all but full. Small commits may then still
// succeed, in pages that the file already has, and must not end the warning.
func (c *Core) SetDiskLow(low bool) {
	if low != c.diskLow {
		c.diskLow = low
		c.reviewStore()
	}
}

// reviewStore says what the last commit has shown.
func (c *Core) reviewStore() {
	switch {
	case errors.Is(c.failure, store.ErrDamaged):
		c.health.Set(health.StoreDamaged, fmt.Sprintf("%v. Until it has been salvaged, only emergencies are sent and received", c.failure))
	case c.failure != nil:
		c.health.Set(health.DiskFull, diskProblem(c.failure))
	case c.overCap():
		c.health.Set(health.DiskFull, "the store is at its size cap, so only emergencies are sent and received: "+
			"let it send and upload what it holds, or raise history.max_size")
	default:
		c.warnIf(c.diskLow, health.DiskFull, "the disk is full, so the store will soon take only emergencies: free some space in the state folder")
	}
	c.offnet.CatchUp().SetIntake(c.intake())
}

// ErrRepairing refuses what a salvage would let through.
var ErrRepairing = Refuse(Unavailable, "the message was not sent, because the store is damaged and has yet to be salvaged: "+
	"see mcagent status, and try again; an emergency still goes")

func (c *Core) errNotStored() error {
	switch {
	case errors.Is(c.failure, store.ErrDamaged):
		return ErrRepairing
	case c.failure == nil:
		return Refuse(Unavailable, "the message was not sent, because the store is at its size cap: "+
			"let it send and upload what it holds, or raise history.max_size; an emergency still goes")
	}
	return Refuse(Unavailable, fmt.Sprintf("the message was not sent, because the store cannot be written (%v): "+
		"free some space in the state folder; an emergency still goes", c.failure))
}

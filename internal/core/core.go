package core

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/google/uuid"

	"mcagent/discovery"
	"mcagent/internal/config"
	"mcagent/internal/coverage"
	"mcagent/internal/health"
	"mcagent/internal/keys"
	"mcagent/internal/linktest"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/onnet"
	"mcagent/prose"
)

const (
	// commitRetry is how often a store that has failed is tried again.
	commitRetry = time.Second
	// clockEvery bounds how much of the steady clock a power cut can lose.
	clockEvery = 5 * time.Minute
	// keysEvery bounds what can be replayed to us after a power cut.
	keysEvery = 5 * time.Minute
)

// A Transmitter takes a core's packets. It never blocks.
type Transmitter interface {
	Send(prose.Packet) error
	Backlog(prose.Class) int
}

// A Moment is a reading of both clocks.
type Moment struct {
	// Steady never steps and goes on across restarts. Everything is decided by it.
	Steady time.Time
	// Wall is for date fields and for people.
	Wall time.Time
}

// Options is what a core needs. All but Memo are required.
type Options struct {
	Bundle *config.Bundle
	Store  *store.Store
	Link   Transmitter
	Seed   [32]byte // for everything random, keys' nonces included
	Log    *slog.Logger
	Memo   keys.Memo
	// FileDir is the folder that the paths of files are relative to.
	FileDir string
}

// A Core is all of a device's logic, with no goroutine, socket or clock of its
// own, so that the daemon and the simulator run the same code. It works in turns:
// [Core.Begin], any inputs and requests, [Core.Commit], and [Core.Speak].
type Core struct {
	bundle  *config.Bundle
	store   *store.Store
	link    Transmitter
	log     *slog.Logger
	random  *rand.ChaCha8
	started time.Time
	now     time.Time // steady
	wall    time.Time

	ring      *keys.Ring
	discovery *discovery.Engine
	offnet    *offnet.Engine
	health    *health.Tracker
	linkTests *linktest.Engine

	sidelink     prose.State
	coverage     *coverage.Status // nil without a modem
	registration onnet.Status
	refusedFor   mcdata.ID // the target of the server's last refusal
	wishes       store.Wishes
	hauls        hauls
	relaying     relaying
	lifts        lifts
	roster       roster
	groups       membership
	sessions     map[mcdata.ID]session
	situation    situation
	outbox       outbox
	uploads      uploadState
	transfers    transfers
	pruner       pruner
	position     *mcdata.Position
	located      time.Time // when position had the age that it states
	mismatches   health.Mismatches
	evictedAt    time.Time
	alerting     bool // the user has an active alert
	newAlerts    bool // the store may hold more of them than it should

	pings        []ping
	silentAlerts map[uuid.UUID]bool // each active alert, as the event log last had it

	failure  error     // of the last commit
	retryAt  time.Time // when to try the store again
	diskLow  bool
	clockAt  time.Time
	keysAt   time.Time
	saveKeys bool
}

// New returns a core that resumes from its store. It is silent until [Core.LinkChanged].
func New(at Moment, o Options) (*Core, error) {
	user := o.Bundle.User
	if owner := o.Store.Device().User; owner == "" {
		o.Store.SetDevice(store.Device{User: user.ID})
	} else if owner != user.ID {
		return nil, fmt.Errorf("the state folder holds the history of %s, and the bundle is for %s: name another folder with --state", owner, user.ID)
	}
	c := &Core{bundle: o.Bundle, store: o.Store, link: o.Link, log: o.Log, random: rand.NewChaCha8(o.Seed),
		started: at.Steady, health: health.New(o.Log), linkTests: linktest.New(user.UserInfo)}
	c.Begin(at)
	var err error
	if c.ring, err = keys.NewRing(o.Bundle, o.Store.Keys(), c.random, o.Memo); err != nil {
		return nil, err
	}
	c.wishes, c.relaying.shunned = o.Store.Wishes(), map[mcdata.ID]time.Time{}
	c.hauls, c.sessions = newHauls(), map[mcdata.ID]session{}
	c.loadRoster()
	c.loadGroups()
	c.loadStatus()
	c.discovery = discovery.New(discovery.Config{IPv6: o.Bundle.Sidelink.Address.Is6(), Sealer: announcementSealer{c.ring},
		Self: discovery.Device{UserInfo: user.UserInfo, ID: user.ID, Name: user.Name, Role: user.Role}, Rand: rand.New(c.random)})
	c.transfers.dir = o.FileDir
	c.resume()
	c.startLog()
	c.reviewBundle()
	return c, nil
}

// Bundle returns the bundle in force, which nobody may change.
func (c *Core) Bundle() *config.Bundle { return c.bundle }

// Keyring returns the keys that protect traffic on the network.
func (c *Core) Keyring() onnet.Keyring { return c.ring }

// Failure returns the error of the last commit.
func (c *Core) Failure() error { return c.failure }

// Begin starts a turn.
func (c *Core) Begin(at Moment) { c.now, c.wall = at.Steady, at.Wall }

// Receive takes a datagram from the sidelink.
func (c *Core) Receive(d prose.Datagram) {
	switch {
	case !c.bundle.Profile.OffNetwork:
	case d.To.Port() == discovery.Group(false).Port():
		c.dropped(c.discovery.Receive(c.now, d), d.From.Addr())
	case isLinkTest(d):
		c.dropped(c.receiveLinkTest(d), d.From.Addr())
	default:
		c.dropped(c.offnet.Receive(c.now, d), d.From.Addr())
	}
}

// LinkChanged takes the sidelink's new state.
func (c *Core) LinkChanged(state prose.State) {
	c.sidelink = state
	problem := state.Problem
	if state.Up || !c.bundle.Profile.OffNetwork && !c.pathless() { // the network alone is then the plan
		problem = ""
	}
	c.health.Set(health.SidelinkDown, problem)
	c.discovery.SetAddr(c.now, c.Address())
	c.offnet.SetUp(c.now, c.onAir())
	c.nudgeTransfers()
}

func (c *Core) onAir() bool { return c.sidelink.Up && c.bundle.Profile.OffNetwork }

// Address returns the device's on the sidelink, which is not valid while it is off the air.
func (c *Core) Address() netip.Addr {
	if !c.onAir() {
		return netip.Addr{}
	}
	return c.sidelink.Addr
}

// Commit acts on the turn's inputs and makes the result durable. Emergencies go
// on the air first, and so whatever becomes of the disk.
func (c *Core) Commit() error {
	c.poll()
	err := c.commit(len(c.outbox.unstored) > 0)
	c.settleOutbox(err)
	return err
}

// Speak sends what had to wait for the commit. It ends the turn, and returns when
// the next must begin.
func (c *Core) Speak() time.Time {
	next := timer.Sooner(c.poll(), c.prune())
	c.trimAlerts()
	_ = c.commit(false) // a failure is a warning, and is tried again
	if c.failure == nil && len(c.outbox.reports) > 0 || c.Scanning() {
		return c.now
	}
	return timer.Sooner(next, c.retryAt, c.clockAt)
}

// Stop says goodbye and stores what is left.
func (c *Core) Stop() error {
	c.transmit(c.discovery.Goodbye(c.now))
	c.record(DaemonTopic, eventStopped, "", "the daemon stopped")
	c.saveKeys = true
	return c.commit(true)
}

// Jobs returns slow work on keys. Do each, then pass it to [Core.Finish] in a later turn.
func (c *Core) Jobs() []*keys.Job { return c.ring.Jobs() }

// Finish takes in a job that is done.
func (c *Core) Finish(job *keys.Job) {
	c.dropped(c.ring.Finish(job), netip.Addr{})
	c.retryKeys()
}

func (c *Core) retryKeys() {
	c.offnet.Retry(c.now)
	c.outbox.releaseKeyless()
	c.groups.blocked = false
}

// poll runs the engines until they have nothing more to say.
func (c *Core) poll() (next time.Time) {
	for again := true; again; {
		retry := timer.Sooner(c.sendNotices(), c.drainOutbox())
		out := c.offnet.Poll(c.now)
		c.transmit(out.Packets)
		if out.Spoke {
			c.discovery.Spoke(c.now)
		}
		c.absorb(out)
		found := c.discovery.Poll(c.now)
		c.transmit(found.Packets)
		for _, peer := range found.Changed {
			c.peerChanged(peer)
		}
		next = timer.Sooner(retry, out.Next, found.Next)
		again = len(out.Arrivals)+len(out.Notices)+len(out.Rolls)+len(found.Changed) > 0
	}
	return timer.Sooner(next, c.expireAdhoc(), c.expireMessages(), c.expireTransfers(), c.expirePings(), c.pollLinkTest(),
		c.chooseRelay(), c.reviewHealth())
}

func (c *Core) absorb(out offnet.Output) {
	for _, s := range out.Sightings {
		c.sighted(s)
	}
	for _, r := range out.Rolls {
		c.dropped(c.receiveRoll(r), netip.Addr{})
	}
	for _, n := range out.Notices {
		c.dropped(c.receiveNotice(n), netip.Addr{})
	}
	for _, a := range out.Arrivals {
		switch m := a.Message.(type) {
		case *mcdata.SDS:
			c.receiveMessage(m, a)
		case *mcdata.Notification:
			c.receiveReport(m, a)
		}
	}
	for _, f := range out.Fresh {
		c.lift(f)
	}
	for _, t := range out.Tickets {
		c.receiveTicket(t)
	}
	for _, r := range out.Reported {
		c.reported(r)
	}
	for _, a := range out.Alerts {
		c.recordAlert(a)
		c.alertChanged(a)
	}
	for _, echo := range out.Echoes {
		c.echoed(echo)
	}
	for _, err := range out.Errors {
		c.dropped(err, netip.Addr{})
	}
	c.health.Drop(c.now, "expired", out.Expired, nil)
	if c.health.Drop(c.now, "evicted", out.Evicted, nil); out.Evicted > 0 {
		c.evictedAt = c.now
	}
}

func (c *Core) transmit(packets []prose.Packet) {
	for _, p := range packets {
		if p.Priority == 0 {
			p.Priority = c.bundle.Priority.Control
		}
		_ = c.link.Send(p) // the link counts what it refuses, and catch-up repairs it
	}
}

// commit stores what is pending. After a failure it waits between tries, unless somebody else is waiting.
func (c *Core) commit(awaited bool) error {
	if c.saveKeys || c.ring.Dirty() || !c.keysAt.After(c.now) {
		c.store.SetKeys(c.ring.State())
		c.saveKeys, c.keysAt = false, c.now.Add(keysEvery)
	}
	if c.health.Changed() {
		c.store.Change(store.Subject{Kind: store.HealthChange})
	}
	c.fileChanges()
	if !c.clockAt.After(c.now) || c.store.Damage() != nil {
		c.store.Touch()
	}
	if !c.store.Dirty() || !awaited && c.retryAt.After(c.now) {
		return c.failure
	}
	c.failure, c.retryAt, c.clockAt = c.store.Commit(), time.Time{}, c.now.Add(clockEvery)
	c.groups.unstored = c.groups.unstored && c.failure != nil
	if c.failure != nil {
		c.retryAt = c.now.Add(commitRetry)
	}
	c.reviewStore()
	return c.failure
}

func (c *Core) newID() uuid.UUID {
	return uuid.Must(uuid.NewRandomFromReader(c.random)) // ChaCha8 cannot fail
}

// wallOf returns what the wall clock, as it is set now, read at a steady time.
func (c *Core) wallOf(steady time.Time) time.Time {
	return c.wall.Add(steady.Sub(c.now)).Round(time.Millisecond).UTC()
}

// Package offnet runs the off-network procedures of TS 23.282 7.4.3 and 7.10:
// short data, reports and emergency alerts.
//
// Each message leaves twice. The standard's datagram goes to port 8809, where any
// MCData device understands it. The same content goes to the fleet's own port as
// an item, which package catchup repairs, relays and carries.
//
// The engine does no I/O and reads no clock: datagrams, requests and the time go
// in, and packets, arrivals and the next deadline come out. The time must be
// steady, across restarts too. The wall clock only ever fills in date fields.
package offnet

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// Why something was not sent or not accepted.
var (
	ErrBusy        = errors.New("the sidelink has no room now")
	ErrNotForUs    = errors.New("the message is for somebody else")
	ErrUnprotected = errors.New("a plain message where protection is required")
	ErrForged      = errors.New("the message is not from whom it says")
	ErrForbidden   = errors.New("the sender has no right to do this")
	ErrUnknownKey  = errors.New("the message is under a key that this device does not have")
	ErrKeyPending  = errors.New("the key is still being worked out")
	ErrNewerFrame  = errors.New("the frame is from a newer release")
	ErrOverload    = errors.New("too much of this kind at once")
)

// A Keyring does the cryptography of TS 33.180. No method may be slow: one that
// needs a pairing starts it elsewhere and returns [ErrKeyPending], and the owner
// calls [Engine.Retry] when it is done.
type Keyring interface {
	catchup.Identity

	// Seal appends body to header, under the fleet key. Open is its inverse, and
	// refuses what is forged or replayed.
	Seal(header, body []byte) []byte
	Open(header, sealed []byte) (body []byte, err error)

	// Protect encrypts a message under a group's GMK, or a user's PCK.
	Protect(m mcdata.Message, wall time.Time, to mcdata.ID, group bool) (*mcdata.Protected, error)
	// Unprotect decrypts. It returns the group whose key it was, or "" for the
	// PCK shared with from. It does not establish who the sender is.
	Unprotect(p *mcdata.Protected, from Signer) (m mcdata.Message, group mcdata.ID, err error)
	// ProtectPrivate and UnprotectPrivate do the same under a PCK for what is no
	// MCData message. Its first octet is its type.
	ProtectPrivate(plain []byte, wall time.Time, to mcdata.ID) (*mcdata.Protected, error)
	UnprotectPrivate(p *mcdata.Protected, from Signer) (plain []byte, err error)
	// Enclose encrypts a notice's enclosure under its secret, and Disclose decrypts it.
	Enclose(secret, plain []byte) []byte
	Disclose(secret, sealed []byte) (plain []byte, err error)

	SignProtected(p *mcdata.Protected) (*mcdata.Signed, error)
	// Claimant returns the contact whom a signature names, or the zero Signer.
	Claimant(s *mcdata.Signed) Signer
	VerifySigned(s *mcdata.Signed, sender mcdata.ID) error

	// KeyMessage returns the I_MESSAGE that gives a peer one of our PCKs, and
	// TakeKeyMessage takes in the peer's.
	KeyMessage(to Signer, keyID uint32, wall time.Time) ([]byte, error)
	TakeKeyMessage(from Signer, message []byte) error
}

// A Signer is a user, and the generation of the identity keys that they used.
type Signer struct {
	ID         mcdata.ID
	Generation uint16
}

// Storage keeps what must survive a restart. Its writes must not block: they go
// into a batch that the caller commits.
type Storage interface {
	catchup.Storage

	// SetParked records whether an item for this device still awaits its key.
	SetParked(key catchup.Key, parked bool)
	Parked(each func(catchup.Key))

	PutAlert(Alert)
	// Alert returns a user's alert by the ID that it has on the air.
	Alert(user mcdata.ID, wire uuid.UUID) (Alert, bool)
	// OpenAlerts yields the alerts for which [Alert.Open] holds.
	OpenAlerts(each func(Alert))
}

// A Host answers the engine's questions about the device and its surroundings.
type Host interface {
	// Backlog returns how many packets of a class wait to go on the air.
	Backlog(prose.Class) int
	Wall() time.Time
	// Position returns where the device is, or nil.
	Position() *mcdata.Position
	// Locate returns what discovery knows of a user, or the zero Peer.
	Locate(user mcdata.ID) Peer
	MayCancelAnyAlert(user mcdata.ID) bool
	// GroupState returns a group's in-progress emergency or imminent-peril state.
	GroupState(group mcdata.ID) mcdata.Priority
}

// A Peer is where a user's device was last heard.
type Peer struct {
	Device  mcdata.UserInfoID
	Addr    netip.Addr
	Present bool
}

// A Group is one of the user's groups.
type Group struct {
	Address   netip.Addr
	Protected bool
	Priority  prose.Priority // of its ordinary messages; 0 for the default
	Members   int
	// Adhoc marks a group that has no address, so its traffic goes only as items.
	// Its keys come and go with its members: see [Engine.Reread].
	Adhoc bool
}

// Settings may change while an engine runs.
type Settings struct {
	Fleet  netip.AddrPort // where our own frames go
	Groups map[mcdata.ID]Group
	// Parties are the users and groups whose items are to be listed in [Output.Fresh].
	Parties         []mcdata.ID
	ProtectOneToOne bool
	Organization    string
	Priorities      [prose.File + 1]prose.Priority // by class
	Limits          catchup.Limits

	// The timers and counters of TS 24.282 annexes F and G.
	TFS1, TFS2, TFS3, TFE1, TFE2 time.Duration
	CFS1, CFS2                   int
	// Transactions is Nc4 of TS 23.282 A.2: how many messages are repeated at once.
	Transactions int
}

// Config is what an engine needs. All of it is required.
type Config struct {
	User     mcdata.ID
	Device   mcdata.UserInfoID
	Settings Settings
	Storage  Storage
	Keyring  Keyring
	Host     Host
	Rand     *rand.Rand
}

// An Arrival is a message or a report for this device, from the sender whom it
// names as far as its protection can tell. The same one may arrive again.
type Arrival struct {
	Message   mcdata.Message // an *SDS or a *Notification
	Protected bool
	Bare      bool       // it is the standard's plain form, which nobody has signed
	Group     mcdata.ID  // for a protected one, whose key it was under; "" for a PCK
	Born      time.Time  // when it was sent, on the steady clock
	Hops      int        // 1 if it came directly
	Addr      netip.Addr // its source, if it came to the standard port
	Network   bool       // it came from the network
	Vouched   bool       // and with no item

	datagram []byte // as it came to the standard port
}

// A Sighting is proof that a device is within reach.
type Sighting struct {
	Device mcdata.UserInfoID // set if a frame of ours came directly from it
	User   mcdata.ID         // set otherwise
	Addr   netip.Addr        // set if it was heard directly, just now
	Born   time.Time         // when it spoke
	Hops   int
}

// Output is what the caller must act on after a round of inputs.
type Output struct {
	Packets   []prose.Packet
	Arrivals  []Arrival
	Notices   []Notice
	Rolls     []Roll
	Fresh     []Fresh
	Sightings []Sighting
	Tickets   []Ticket // of files that anybody offered or withdrew
	Reported  []Report // now in the hands of catch-up
	Alerts    []Alert  // that have changed
	Echoes    []Echo
	Spoke     bool    // a frame went to the whole fleet
	Evicted   int     // items given up for the quota
	Expired   int     // items given up for their age
	Errors    []error // of work that no call could return
	Next      time.Time
}

// An Engine is one device's off-network procedures. It is not safe for concurrent use.
type Engine struct {
	cfg     Config
	catchup *catchup.Engine
	up      bool
	out     Output
	// marks is, by class, the highest priority of what was published since the last poll.
	marks [prose.File + 1]prose.Priority

	transactions transactions
	reports      reports
	witnesses    witnesses
	parking      parking
	verified     verified
	alerts       alerts
	crossing     crossing
	echoes       timer.Budget
}

// New returns an engine that resumes from its storage. It is silent until [Engine.SetUp].
func New(now time.Time, cfg Config) *Engine {
	e := &Engine{cfg: cfg, crossing: crossing{made: map[itemName]mcdata.Message{}}}
	e.catchup = catchup.New(now, catchup.Config{User: cfg.User, Device: cfg.Device, Limits: cfg.Settings.Limits,
		Storage: cfg.Storage, Identity: cfg.Keyring, Rand: cfg.Rand, Backlog: e.backlog, Wall: cfg.Host.Wall})
	e.indexParties()
	e.loadAlerts(now)
	cfg.Storage.Parked(func(key catchup.Key) { e.parking.items = append(e.parking.items, key) })
	e.Retry(now)
	return e
}

// Reconfigure applies new settings, and takes up any keys that came with them.
func (e *Engine) Reconfigure(now time.Time, settings Settings) {
	e.cfg.Settings = settings
	e.indexParties()
	e.catchup.SetLimits(now, settings.Limits)
	e.Retry(now)
}

// SetUp tells the engine whether the sidelink works.
func (e *Engine) SetUp(now time.Time, up bool) {
	e.up = up
	e.catchup.SetUp(now, up)
	if up {
		e.resumeAlerts(now)
	}
}

// CatchUp returns the engine's catch-up, to ask it about links and what it holds.
func (e *Engine) CatchUp() *catchup.Engine { return e.catchup }

// Poll runs the timers that are due and returns what has gathered since the last call.
func (e *Engine) Poll(now time.Time) Output {
	next := timer.Sooner(e.pollAlerts(now), e.pollReports(now), e.pollWitnesses(now), e.pollParking(now))
	spread := e.catchup.Poll(now)
	e.notePublished(spread.Published)
	// Items go first: they say more than the standard's copies of them.
	for _, frame := range spread.Frames {
		e.out.Packets = append(e.out.Packets, prose.Packet{To: e.cfg.Settings.Fleet, Class: frame.Class,
			Priority: cmp.Or(e.marks[frame.Class], e.cfg.Settings.Priorities[frame.Class]),
			Data:     e.cfg.Keyring.Seal(frameHeader(), frame.Data)})
	}
	clear(e.marks[:])
	next = timer.Sooner(next, spread.Next, e.pollTransactions(now))
	out := e.out
	e.out = Output{}
	out.Spoke, out.Evicted, out.Expired, out.Next = len(spread.Frames) > 0, spread.Evicted, spread.Expired, next
	return out
}

func (e *Engine) backlog(class prose.Class) int {
	return e.cfg.Host.Backlog(class) + e.transactions.unsent[class]
}

func (e *Engine) fail(err error) {
	if err != nil {
		e.out.Errors = append(e.out.Errors, err)
	}
}

// native reports whether a user's device is a neighbour that runs catch-up.
func (e *Engine) native(user mcdata.ID) bool {
	_, ok := e.catchup.Link(e.cfg.Host.Locate(user).Device)
	return ok
}

// spread returns a random delay with a slot for each of a group's members that
// may be about to speak at the same moment as we do.
func (e *Engine) spread(group mcdata.ID, slot time.Duration) time.Duration {
	others := min(e.cfg.Settings.Groups[group].Members-2, e.catchup.Neighbours())
	return time.Duration(e.cfg.Rand.Int64N(int64(slot)*int64(max(others, 0)) + 1))
}

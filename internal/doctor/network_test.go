package doctor

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mcagent/hal"
	"mcagent/internal/core"
	"mcagent/internal/driver"
	"mcagent/internal/health"
	"mcagent/internal/lab"
	"mcagent/internal/lab/modemtest"
	"mcagent/internal/server"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/sync"
)

// fitModem gives the device an emulated modem, which the at: driver reaches through a pty.
func (d *device) fitModem() (modem *modemtest.Emulator, unplug func()) {
	modem, port := modemtest.NewEmulator(), filepath.Join(d.t.TempDir(), "ttyUSB2")
	d.bundle.Network.Modem = must(driver.Parse("at:" + port))
	d.save()
	return modem, modem.Plug(d.t, port)
}

// findsOnly is finds, for a finding from which no fault follows.
func (d *device) findsOnly(pattern string) {
	d.t.Helper()
	diagnosis := d.finds(pattern)
	for _, f := range diagnosis.Findings {
		if f.Level == Fault && !has(Diagnosis{Findings: []Finding{f}}, pattern) {
			d.t.Errorf("beside %s: %+v", pattern, f)
		}
	}
}

func TestEachObstacleOfAModem(t *testing.T) {
	for want, cause := range map[string]func(*modemtest.Emulator){
		"fault sim: the modem has no SIM":                   func(m *modemtest.Emulator) { m.SetSIM(hal.SIMMissing) },
		"fault sim: the SIM is locked":                      func(m *modemtest.Emulator) { m.SetSIM(hal.SIMLocked) },
		"fault sim: the modem cannot read the SIM":          func(m *modemtest.Emulator) { m.SetSIM(hal.SIMFailed) },
		"fault coverage: the modem's radio is off":          func(m *modemtest.Emulator) { m.SetRadio(4); m.Script("AT+CFUN=1", "ERROR") },
		"fault coverage: the network refused":               func(m *modemtest.Emulator) { m.Register(modemtest.Denied) },
		"warning coverage: the modem is searching":          func(m *modemtest.Emulator) { m.Register(modemtest.Searching) },
		"warning coverage: the network offers only limited": func(m *modemtest.Emulator) { m.Register(modemtest.EmergencyOnly) },
	} {
		t.Run(want, func(t *testing.T) {
			d := newDevice(t)
			modem, _ := d.fitModem()
			cause(modem)
			d.finds(want)
			d.start()
			d.findsOnly(want)
		})
	}
}

func TestAModemThatIsPulledOut(t *testing.T) {
	d := newDevice(t)
	_, unplug := d.fitModem()
	d.finds("skipped coverage: the modem is registered")
	d.start()
	d.findsOnly("ok coverage: data is up " + modemtest.Operator)
	must(d.SetMode(t.Context(), core.OffNetwork))
	d.findsOnly("warning coverage: off-network mode")
	unplug()
	d.findsOnly("fault modem: .*ttyUSB2 does not exist")
}

func TestAnAPNThatTheNetworkRefuses(t *testing.T) {
	d := newDevice(t)
	d.bundle.Network.APN = "wrong.example"
	d.fitModem()
	d.start()
	d.findsOnly(`fault coverage: .*no data connection \(`)
}

// A post is a real server on loopback, which knows Ada.
type post struct {
	url, anchor string
	stop        func()
}

func newPost(t *testing.T, requestsPerSecond int) post {
	ca, settings, ready := must(setup.NewCA("test")), setup.Default(), make(chan string, 1)
	settings.Listen, settings.TLS, settings.Store.Rate = "127.0.0.1:0", must(ca.Issue("127.0.0.1")), requestsPerSecond
	settings.Users = []setup.User{{ID: ada, Role: mcdata.Handset, TokenHash: setup.HashToken("good")}}
	dir := t.TempDir()
	stop := background(t, func(ctx context.Context) error {
		return server.Run(ctx, settings, dir, quiet, func(s *server.Server) { ready <- s.Addr.String() })
	})
	return post{"https://" + <-ready, ca.Certificate, stop}
}

func (p post) newDevice(t *testing.T) *device {
	d := newDevice(t)
	d.bundle.Network.TrustAnchor, d.bundle.Network.Token, d.bundle.MessageStore.URL = p.anchor, "good", p.url
	d.fitModem()
	return d
}

func TestTheWayToARealServer(t *testing.T) {
	p := newPost(t, 200)
	try := func(anchor, token, want string) {
		d := p.newDevice(t)
		d.bundle.Network.TrustAnchor, d.bundle.Network.Token = anchor, token
		stop := d.start()
		d.findsOnly(want)
		stop()
		d.finds(want) // the data connection outlasts the daemon
	}
	try(p.anchor, "good", "ok token")
	try(p.anchor, "bad", "fault token: .*does not accept the token")
	try(must(setup.NewCA("other")).Certificate, "good", "fault tls: the certificate .* is not trusted")
	p.stop()
	try(p.anchor, "good", "fault tls: the connection .* failed")
}

func TestNotRegisteredIsAKnockOnOfTheWayToTheServer(t *testing.T) {
	p := newPost(t, 200) // which takes no SIP
	try := func(token, want string) {
		d := p.newDevice(t)
		d.bundle.Network.Token, d.bundle.Server.Address = token, p.url[len("https://"):]
		defer d.start()()
		lab.Eventually(t, "the warning", func() bool {
			return slices.ContainsFunc(must(d.Status(t.Context())).Warnings, func(w core.Warning) bool { return w.Code == string(health.NotRegistered) })
		})
		d.finds(want)
	}
	try("good", "warning other: not-registered")
	try("bad", "ok other")
}

func TestAServerThatAsksForFewerRequests(t *testing.T) {
	p := newPost(t, 1)
	d := p.newDevice(t)
	d.start()
	d.finds("ok tls")
	other := must(sync.NewClient(sync.Config{URL: p.url, User: ada, Token: "good", TrustAnchor: []byte(p.anchor)}))
	defer other.Close()
	lab.Eventually(t, "the doctor to be refused", func() bool {
		_, _, _ = other.Search(t.Context(), sync.Query{Limit: 1}) // uses up Ada's allowance, if any is left
		return has(Gather(t.Context(), d.Client, Setup{}, d.setup).Judge(), "warning token: the message store asks for fewer requests")
	})
}

func TestADispatcherNeedsNoSidelinkButAModem(t *testing.T) {
	p := newPost(t, 200)
	d := p.newDevice(t)
	d.bundle.Profile.OffNetwork, d.bundle.Sidelink.Interface, d.bundle.Server.Address = false, "", p.url[len("https://"):]
	d.save()
	if atRest := d.finds("fault daemon: no daemon"); atRest.Count(Fault) != 1 {
		t.Errorf("with no daemon: %+v", atRest)
	}
	stop := d.start()
	d.findsOnly("ok token")
	d.findsOnly("ok backlog")
	d.findsOnly("skipped links: this device uses only the network")
	stop()
	d.bundle.Network.Modem = driver.Spec{}
	d.start()
	d.findsOnly("fault modem: no modem is named")
}

func TestStoreSettingsThatCannotBeUsed(t *testing.T) {
	d := newPost(t, 200).newDevice(t)
	d.bundle.Network.Token = strings.Repeat("x", 20_000) // which a bundle takes, and the store's client does not
	d.start()
	d.findsOnly("fault tls: .*token")
	d.finds("skipped token: after the fault in tls")
}

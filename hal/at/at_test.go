package at

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mcagent/hal"
	"mcagent/internal/lab/modemtest"
)

// A bench is the driver and the emulator, joined in memory, in virtual time.
type bench struct {
	*testing.T
	*modemtest.Emulator
	*modemtest.Watcher
	modem *Modem
}

func onBench(t *testing.T, test func(b *bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{T: t, Emulator: modemtest.NewEmulator(), modem: New("/dev/modem")}
		var serving sync.WaitGroup
		t.Cleanup(serving.Wait)
		b.modem.open = func(string) (io.ReadWriteCloser, error) {
			near, far := net.Pipe()
			serving.Go(func() { b.Serve(far) })
			return near, nil
		}
		test(b)
	})
}

func (b *bench) start() { b.Watcher = modemtest.Watch(b.T, b.modem.Run) }

func (b *bench) online() hal.ModemState {
	b.Helper()
	b.start()
	must(b.T, b.modem.Connect(b.Context(), modemtest.APN))
	return b.now()
}

// now is the state once everything that needs no time has happened.
func (b *bench) now() hal.ModemState {
	synctest.Wait()
	all := b.States()
	return all[len(all)-1]
}

func (b *bench) expectSent(command string) {
	b.Helper()
	if !slices.Contains(b.Commands(), command) {
		b.Errorf("%s was not sent", command)
	}
}

func TestDualStackAddresses(t *testing.T) {
	onBench(t, func(b *bench) {
		want := hal.Connection{Connected: true, APN: modemtest.APN, IPv4: netip.MustParseAddr("192.0.2.7"), IPv6: netip.MustParseAddr("2001:db8::7")}
		if got := b.online().Data; got != want {
			b.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestAnOldModem(t *testing.T) {
	onBench(t, func(b *bench) {
		for _, command := range []string{"ATE0", "AT+CEREG?", "AT+CESQ", "AT+CGCONTRDP=1", `AT+CGDCONT=1,"IPV4V6","mc.fire.example"`} {
			b.Script(command, "ERROR")
		}
		b.Script("AT+CGPADDR=1", "+CGPADDR: 1,192.0.2.9", "OK")
		b.Script("AT+CGATT?", "+CGATT: 0", "OK")
		s := b.online()
		if !s.Usable() || s.Model != modemtest.Model || s.Signal != (hal.Signal{RSSI: -73}) || s.Data.IPv4.String() != "192.0.2.9" {
			b.Errorf("got %+v", s)
		}
		b.expectSent("AT+CGATT=1")
	})
}

func TestUnsolicitedResultsInsideReplies(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Script("AT+CGMM", "RING", "+CEREG: 1", `+CGMM: "EM-2"`, "+QIND: SMS DONE", "OK")
		b.Script("AT+CEREG?", "+CEREG: 1", `+CEREG: 2,1,"1F00","0079D903",7`, `+CEREG: 5,"1F00","0079D903",9`, "NO CARRIER", "OK")
		if s := b.online(); !s.Usable() || s.Model != "EM-2" || !s.Roaming || s.Technology != hal.NBIoT {
			b.Errorf("got %+v", s)
		}
	})
}

func TestLossIsReportedWhileACommandWaits(t *testing.T) {
	onBench(t, func(b *bench) {
		b.online()
		b.Script("AT+CGACT=0,1")
		done := make(chan error)
		go func() { done <- b.modem.Disconnect(b.Context()) }()
		synctest.Wait()
		b.Cover(false)
		if s := b.now(); s.Registration != hal.Searching {
			b.Errorf("got %+v", s)
		}
		if err := <-done; err == nil || !strings.Contains(err.Error(), "no reply") {
			b.Errorf("Disconnect: %v", err)
		}
	})
}

func TestOneLostReplyChangesNothing(t *testing.T) {
	for _, command := range []string{"AT+CPIN?", "AT+CEREG?", "AT+COPS?", "AT+CGDCONT?", "AT+CGACT?"} {
		onBench(t, func(b *bench) {
			b.online()
			before := len(b.States())
			b.Script(command)
			time.Sleep(time.Minute)
			if since := b.States()[before:]; len(since) > 0 {
				b.Errorf("with no reply to %s: %+v", command, since)
			}
		})
	}
}

func TestLateRepliesAreNotTakenForOthers(t *testing.T) {
	onBench(t, func(b *bench) {
		b.online()
		before := len(b.States())
		b.Script("AT+CFUN?")
		b.Script(markerCommand)
		// The modem wakes, and answers the query and both markers.
		b.Script("ATQ0V1+CMEE?", "+CME ERROR: 10", "+CMEE: 1", "OK", "+CMEE: 1", "OK")
		time.Sleep(time.Minute)
		if since := b.States()[before:]; len(since) > 0 {
			b.Errorf("got %+v", since)
		}
	})
}

func TestAHungModem(t *testing.T) {
	onBench(t, func(b *bench) {
		b.online()
		for _, command := range append(b.Commands(), "ATQ0V1+CMEE?") {
			b.Script(command)
		}
		if s := b.AwaitReason(hal.ReasonNoModem); !strings.Contains(s.Reason.String(), "AT port") {
			b.Errorf("the reason is %q", s.Reason)
		}
		b.Unscript()
		b.AwaitReason("")
	})
}

func TestARestartBehindAnOpenPort(t *testing.T) {
	onBench(t, func(b *bench) {
		b.online()
		b.Restart()
		b.AwaitReason(hal.ReasonNoData)
		b.Cover(false)
		if s := b.now(); s.Registration != hal.Searching {
			b.Errorf("unsolicited results are still off: %+v", s)
		}
	})
}

func TestASIMInsertedLater(t *testing.T) {
	onBench(t, func(b *bench) {
		b.SetSIM(hal.SIMMissing)
		b.Script("AT+CGEREP=2,1", "+CME ERROR: 10")
		b.start()
		b.AwaitReason(hal.ReasonSIM)
		b.Unscript()
		before := len(b.Commands())
		b.SetSIM(hal.SIMReady)
		b.Announce("+CPIN: READY")
		b.AwaitReason(hal.ReasonNoData)
		if !slices.Contains(b.Commands()[before:], "AT+CGEREP=2,1") {
			b.Error("the refused setting was not made again")
		}
	})
}

func TestOtherContextsAreLeftAlone(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Script("AT+CGDCONT?", `+CGDCONT: 1,"IPV6","ims"`, `+CGDCONT: 2,"IP","internet"`, "OK")
		b.Script("AT+CGACT?", "+CGACT: 1,1", "+CGACT: 2,0", "OK")
		if b.online(); slices.ContainsFunc(b.States(), hal.ModemState.Usable) {
			b.Error("the voice context was taken for data")
		}
		b.expectSent(`AT+CGDCONT=3,"IPV4V6","mc.fire.example"`)
		b.expectSent("AT+CGACT=1,3")
	})
}

func TestDialects(t *testing.T) {
	for _, c := range []struct{ maker, link, down, up, dial, hangUp string }{
		{"huawei", "AT^NDISSTATQRY?", `^NDISSTATQRY: 0,,,"IPV4",0,,,"IPV6"`, `^NDISSTATQRY: 0,,,"IPV4",1,,,"IPV6"`, "AT^NDISDUP=1,1", "AT^NDISDUP=1,0"},
		{"Cinterion", "AT^SWWAN?", "^SWWAN: 2,1,1", "^SWWAN: 1,1,1", "AT^SWWAN=1,1", "AT^SWWAN=0,1"},
		{"Sierra Wireless", "AT!SCACT?", "!SCACT: 1,0", "!SCACT: 1,1", "AT!SCACT=1,1", "AT!SCACT=0,1"},
	} {
		onBench(t, func(b *bench) {
			b.Script("AT+CGMI", c.maker, "OK")
			b.Script("AT+CGDCONT?", `+CGDCONT: 1,"IP","MC.fire.example"`, "OK")
			b.Script("AT+CGACT?", "+CGACT: 1,1", "OK")
			b.Script(c.link, c.down, "OK")
			b.Script(c.dial, "OK")
			b.Script(c.hangUp, "OK")
			if b.online().Usable() {
				b.Errorf("%s: usable before its interface is tied to the context", c.maker)
			}
			b.expectSent(c.dial)
			b.Script(c.link, c.up, "OK")
			b.Announce(`^NDISSTAT: 1,,,"IPV6"`)
			b.AwaitReason("")
			must(b.T, b.modem.Disconnect(b.Context()))
			b.expectSent(c.hangUp)
		})
	}
}

func TestAModelWithoutItsMakersCommands(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Script("AT+CGMI", "Huawei", "OK")
		b.Script("AT+CESQ", "COMMAND NOT SUPPORT")
		b.Script("AT^HCSQ?", `^HCSQ: "LTE",48,40,150,20`, "OK")
		if s := b.online(); !s.Usable() || s.Signal.RSRP != -101 {
			b.Errorf("got %+v", s)
		}
	})
}

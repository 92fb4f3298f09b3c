package modemtest

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"mcagent/hal"
)

// What the emulator says of itself and its network.
const (
	Manufacturer = "Emulated Radios"
	Model        = "EM-1"
	IMEI         = "490154203237518"
	Operator     = "Fire Net"
	// APN is the only one that the network accepts, besides the default.
	APN hal.APN = "mc.fire.example"
)

// Values of <stat> in TS 27.007 10.1.22.
const (
	Home          = 1
	Searching     = 2
	Denied        = 3
	Roaming       = 5
	EmergencyOnly = 8
)

// An Emulator is an LTE modem that speaks TS 27.007 on any number of ports.
// It starts registered at home, with a SIM, and with echo on.
type Emulator struct {
	mu       sync.Mutex
	ports    map[*port]bool
	commands []string
	scripts  map[string]string
	sim      hal.SIMState
	radio    int // <fun> of +CFUN
	stat     int
	contexts map[int]*pdp
}

type pdp struct {
	kind, apn string
	active    bool
}

// A port has settings of its own, as on a USB modem.
type port struct {
	io.Writer
	echo   bool
	modes  map[string]string // <n> of each registration command
	events bool              // +CGEREP
	format string            // of +COPS
}

func (p *port) reset() { p.echo, p.modes, p.events, p.format = true, map[string]string{}, false, "0" }

// say writes lines. A port that has gone is noticed by its reader.
func (p *port) say(lines ...string) {
	for _, line := range lines {
		_, _ = io.WriteString(p, "\r\n"+line+"\r\n")
	}
}

// NewEmulator returns a modem with no ports.
func NewEmulator() *Emulator {
	return &Emulator{
		ports: map[*port]bool{}, scripts: map[string]string{}, contexts: map[int]*pdp{},
		sim: hal.SIMReady, radio: 1, stat: Home,
	}
}

// Serve answers commands on conn until reading it fails.
func (e *Emulator) Serve(conn io.ReadWriter) {
	p := &port{Writer: conn}
	p.reset()
	e.change(func() { e.ports[p] = true })
	defer e.change(func() { delete(e.ports, p) })
	for input := bufio.NewReader(conn); ; {
		line, err := input.ReadString('\r')
		if err != nil {
			return
		}
		if command := strings.TrimSpace(line); strings.HasPrefix(command, "AT") {
			e.change(func() { e.handle(p, command) })
		}
	}
}

func (e *Emulator) handle(p *port, command string) {
	e.commands = append(e.commands, command)
	raw, scripted := e.scripts[command]
	if p.echo {
		_, _ = io.WriteString(p, command+"\r")
	}
	if !scripted {
		p.say(e.answer(p, command)...)
	} else if raw != "" {
		p.say(strings.Split(raw, "\n")...)
	}
}

func (e *Emulator) change(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
}

// Script makes lines the whole reply to a command. With none, it gets no reply.
func (e *Emulator) Script(command string, lines ...string) {
	e.change(func() { e.scripts[command] = strings.Join(lines, "\n") })
}

// Unscript gives every command its usual reply again.
func (e *Emulator) Unscript() { e.change(func() { clear(e.scripts) }) }

// Announce writes lines to every port.
func (e *Emulator) Announce(lines ...string) {
	e.change(func() {
		for p := range e.ports {
			p.say(lines...)
		}
	})
}

// Commands returns every command received so far.
func (e *Emulator) Commands() (all []string) {
	e.change(func() { all = slices.Clone(e.commands) })
	return all
}

// SetSIM changes the SIM, without a word.
func (e *Emulator) SetSIM(sim hal.SIMState) { e.change(func() { e.sim = sim }) }

// SetRadio sets <fun> of +CFUN.
func (e *Emulator) SetRadio(level int) { e.change(func() { e.radio = level; e.announceStanding() }) }

// Register sets <stat>. Contexts stay active, as they do through a short gap.
func (e *Emulator) Register(stat int) { e.change(func() { e.stat = stat; e.announceStanding() }) }

// Cover registers the modem at home, or leaves it searching.
func (e *Emulator) Cover(on bool) {
	if on {
		e.Register(Home)
	} else {
		e.Register(Searching)
	}
}

// DropData has the network end every data connection.
func (e *Emulator) DropData() {
	e.change(func() {
		for cid, c := range e.contexts {
			for p := range e.ports {
				if c.active && p.events {
					p.say(fmt.Sprintf("+CGEV: NW PDN DEACT %d", cid))
				}
			}
			c.active = false
		}
	})
}

// Restart forgets settings and connections, silently, and keeps the ports open.
func (e *Emulator) Restart() {
	e.change(func() {
		clear(e.contexts)
		for p := range e.ports {
			p.reset()
		}
	})
}

func (e *Emulator) announceStanding() {
	for p := range e.ports {
		for _, name := range slices.Sorted(maps.Keys(p.modes)) {
			if p.modes[name] != "0" {
				p.say(name + ": " + e.standing(p.modes[name]))
			}
		}
	}
}

func (e *Emulator) registered() bool {
	return e.radio == 1 && e.sim == hal.SIMReady && (e.stat == Home || e.stat == Roaming)
}

func (e *Emulator) standing(mode string) string {
	switch {
	case e.radio != 1 || e.sim != hal.SIMReady:
		return "0"
	case e.registered() && mode == "2":
		return strconv.Itoa(e.stat) + `,"1F00","0079D903",7`
	}
	return strconv.Itoa(e.stat)
}

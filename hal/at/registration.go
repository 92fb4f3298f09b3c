package at

import (
	"slices"

	"mcagent/hal"
)

// domains are the registration commands: packet domains, newest first, and then
// the circuit domain, which says nothing of data.
var domains = [...]string{"+C5GREG", "+CEREG", "+CGREG", "+CREG"}

const circuitDomain = len(domains) - 1

// A standing is the registration in one domain. The zero value is none known.
type standing struct {
	registration hal.Registration
	roaming      bool
	technology   hal.Technology
	// unannounced marks a read reply whose <n> says that changes are not announced.
	unannounced bool
}

// parseStanding reads a registration result (TS 27.007 7.2, 10.1.20, 10.1.22,
// 10.1.47). asked says that its read command is waiting for a reply.
func parseStanding(f fields, asked bool) (standing, bool) {
	var s standing
	if leadsWithMode(f, asked) {
		_, s.unannounced = f.number(0, 0, 0)
		f = f[1:]
	}
	stat, ok := f.number(0, 0, 255)
	if !ok {
		return standing{}, false
	}
	switch stat {
	case 1, 9:
		s.registration = hal.Registered
	case 5, 10:
		s.registration, s.roaming = hal.Registered, true
	case 2:
		s.registration = hal.Searching
	case 3:
		s.registration = hal.Denied
	case 6, 7, 8, 11:
		s.registration = hal.Limited
	default:
		s.registration = hal.NotRegistered
	}
	// Some modems put a routing area before the cell, which moves <AcT> along.
	access := 3
	if f.at(access).quoted || len(f.text(access)) > 3 {
		access++
	}
	s.technology = technology(f, access)
	return s, true
}

// leadsWithMode tells a read reply, `<n>,<stat>[,<area>,<cell>...]`, from an
// unsolicited result, `<stat>[,<area>,<cell>...]`. Either may come while the
// read command waits, so the shape decides wherever it can.
func leadsWithMode(f fields, asked bool) bool {
	_, mode := f.number(0, 0, 7)
	_, stat := f.number(1, 0, 99)
	switch {
	case !mode || !stat || f.at(1).quoted || len(f.text(1)) > 3:
		return false
	case len(f) == 2 || f.at(2).quoted:
		return true
	case len(f) == 3, len(f) == 4 && len(f.text(3)) <= 2:
		return false // a small area in bare hexadecimal, a cell, and perhaps <AcT>
	}
	return asked
}

// technology reads an <AcT> field (TS 27.007 7.3).
func technology(f fields, i int) hal.Technology {
	access, ok := f.number(i, 0, 13)
	if !ok {
		return ""
	}
	switch access {
	case 0, 1, 3, 8:
		return hal.GSM
	case 2, 4, 5, 6:
		return hal.UMTS
	case 7, 10:
		return hal.LTE
	case 9:
		return hal.NBIoT
	}
	return hal.NR
}

// overall picks the standing that says most about data. The circuit domain
// counts only on a modem that reports no other.
func overall(all [len(domains)]standing) standing {
	for _, registration := range []hal.Registration{hal.Registered, hal.Denied, hal.Limited, hal.Searching, hal.NotRegistered} {
		if i := slices.IndexFunc(all[:circuitDomain], func(s standing) bool { return s.registration == registration }); i >= 0 {
			return all[i]
		}
	}
	return all[circuitDomain]
}

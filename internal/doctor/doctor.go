// Package doctor finds what is wrong with a device, whether or not its daemon runs.
//
// [Gather] collects evidence, and [Evidence.Judge] goes through the checks in order,
// from the bundle out to the network. A check whose outcome would only follow from
// an earlier fault is skipped, so the first fault is the one to mend.
package doctor

import (
	"slices"
	"strings"
)

// A Level says how a check came out.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Skipped Level = "skipped" // it does not apply, or depends on something that is amiss
	Warning Level = "warning" // the device works, but less well than it could
	Fault   Level = "fault"
)

// A Finding is an outcome of a check. A check with several problems has a finding for each.
type Finding struct {
	Check  string `json:"check"`
	Level  Level  `json:"level"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"` // of every warning and fault
}

// A Diagnosis is all the findings, in order.
type Diagnosis struct {
	OK       bool      `json:"ok"` // there is no fault
	Findings []Finding `json:"findings"`
}

// Count returns the number of findings at a level.
func (d Diagnosis) Count(level Level) (n int) {
	for _, f := range d.Findings {
		if f.Level == level {
			n++
		}
	}
	return n
}

type check struct {
	name  string
	needs []string // the checks that must have passed
	run   func(*Evidence) []Finding
}

var checks = []check{
	{"bundle", nil, (*Evidence).bundle},
	{"permissions", nil, (*Evidence).permissions},
	{"daemon", nil, (*Evidence).daemon},
	{"interface", nil, (*Evidence).iface},
	{"carrier", []string{"interface"}, (*Evidence).carrier},
	{"address", []string{"carrier"}, (*Evidence).address},
	{"multicast", []string{"address"}, (*Evidence).multicast},
	{"ports", []string{"multicast"}, (*Evidence).ports},
	{"firewall", []string{"ports"}, (*Evidence).firewall},
	{"links", []string{"daemon", "firewall"}, (*Evidence).links},
	{"keys", nil, (*Evidence).keys},
	{"clock", nil, (*Evidence).clock},
	{"disk", nil, (*Evidence).disk},
	{"store", nil, (*Evidence).store},
	{"modem", nil, (*Evidence).modem},
	{"sim", []string{"modem"}, (*Evidence).sim},
	{"coverage", []string{"sim"}, (*Evidence).coverage},
	{"tls", []string{"coverage"}, (*Evidence).tls},
	{"token", []string{"tls"}, (*Evidence).token},
	{"backlog", []string{"daemon", "firewall"}, (*Evidence).backlog},
	{"other", []string{"daemon"}, (*Evidence).other},
}

// ofSidelink has the checks that do not apply to a device without one.
var ofSidelink = []string{"interface", "carrier", "address", "multicast", "ports", "firewall", "links"}

// Judge runs the checks.
func (e *Evidence) Judge() Diagnosis {
	var d Diagnosis
	halted := map[string]string{} // why the checks that need this one are skipped
	for _, c := range checks {
		if e.Checkup.NetworkOnly && slices.Contains(ofSidelink, c.name) { // which halts nothing
			d.Findings = append(d.Findings, Finding{Check: c.name, Level: Skipped, Detail: "this device uses only the network"})
			continue
		}
		var findings []Finding
		if i := slices.IndexFunc(c.needs, func(name string) bool { return halted[name] != "" }); i >= 0 {
			findings = skip(halted[c.needs[i]])
		} else {
			findings = c.run(e)
		}
		for _, f := range findings {
			if f.Check = c.name; f.Level == Skipped {
				halted[c.name] = f.Detail
			} else if f.Level == Fault {
				halted[c.name] = "after the fault in " + c.name
			}
			d.Findings = append(d.Findings, f)
		}
	}
	d.OK = d.Count(Fault) == 0
	return d
}

func ok(detail string) []Finding   { return []Finding{{Level: OK, Detail: detail}} }
func skip(detail string) []Finding { return []Finding{{Level: Skipped, Detail: detail}} }

func warn(detail, remedy string) []Finding {
	return []Finding{{Level: Warning, Detail: detail, Remedy: remedy}}
}

func fault(detail, remedy string) []Finding {
	return []Finding{{Level: Fault, Detail: detail, Remedy: remedy}}
}

// orOK returns the problems, or if there are none says that all is well.
func orOK(problems []Finding, detail string) []Finding {
	if len(problems) == 0 {
		return ok(detail)
	}
	return problems
}

// quote makes a finding of one of the daemon's messages, which have the form
// "cause: remedy", with any error in brackets. An empty message is no finding.
func quote(level Level, message string) []Finding {
	if message == "" {
		return nil
	}
	depth := 0
	for i, r := range message {
		switch {
		case r == '(':
			depth++
		case r == ')':
			depth--
		case depth == 0 && strings.HasPrefix(message[i:], ": "):
			return []Finding{{Level: level, Detail: message[:i], Remedy: message[i+2:]}}
		}
	}
	return []Finding{{Level: level, Detail: message, Remedy: "see 'mcagent log', and the daemon's own with 'journalctl -u mcagent'"}}
}

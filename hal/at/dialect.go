package at

import "strings"

// A dialect is what one maker's modems need beyond TS 27.007.
type dialect struct {
	// signal is asked where +CESQ gives no RSRP.
	signal string
	// Some modems pass packets to the host only once the context is tied to
	// their network interface. link asks whether it is, and linkUp and
	// linkDown, formats that take the context's number, tie and untie it.
	link, linkUp, linkDown string
}

func dialectOf(manufacturer string) dialect {
	is := func(name string) bool { return strings.Contains(strings.ToLower(manufacturer), name) }
	switch {
	case is("quectel"):
		return dialect{signal: "AT+QCSQ"}
	case is("intel"), is("fibocom"):
		return dialect{signal: "AT+XCESQ?"}
	case is("huawei"):
		return dialect{signal: "AT^HCSQ?", link: "AT^NDISSTATQRY?", linkUp: "AT^NDISDUP=%d,1", linkDown: "AT^NDISDUP=%d,0"}
	case is("cinterion"), is("gemalto"), is("thales"):
		return dialect{signal: "AT^SMONI", link: "AT^SWWAN?", linkUp: "AT^SWWAN=1,%d", linkDown: "AT^SWWAN=0,%d"}
	case is("sierra"):
		return dialect{link: "AT!SCACT?", linkUp: "AT!SCACT=1,%d", linkDown: "AT!SCACT=0,%d"}
	}
	return dialect{}
}

// linked reads the reply to a dialect's link command.
func linked(reply []result, cid int) bool {
	for _, r := range reply {
		up := func(i int) bool { _, ok := r.fields.number(i, 1, 1); return ok }
		switch r.name {
		case "^SWWAN", "!SCACT":
			if _, ours := r.fields.number(0, cid, cid); ours && up(1) {
				return true
			}
		case "^NDISSTATQRY": // four fields for each address family
			if up(0) || up(4) {
				return true
			}
		}
	}
	return false
}

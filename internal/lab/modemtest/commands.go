package modemtest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mcagent/hal"
)

func ok(lines ...string) []string { return append(lines, "OK") }

func refuse(code int) []string { return []string{"+CME ERROR: " + strconv.Itoa(code)} }

// answer carries out a command. It knows those that the at driver and
// ModemManager's generic plugin need.
func (e *Emulator) answer(p *port, command string) []string {
	body := strings.TrimPrefix(strings.TrimPrefix(command, "AT"), "Q0V1")
	if reply := fixedAnswer(body); reply != nil {
		return reply
	}
	name, argument, _ := strings.Cut(body, "=")
	switch name {
	case "E0", "E1":
		p.echo = name == "E1"
		return ok()
	case "+CPIN?":
		switch e.sim {
		case hal.SIMMissing:
			return refuse(10)
		case hal.SIMFailed:
			return refuse(13)
		case hal.SIMLocked:
			return ok("+CPIN: SIM PIN")
		}
		return ok("+CPIN: READY")
	case "+CFUN?":
		return ok("+CFUN: " + strconv.Itoa(e.radio))
	case "+CFUN":
		e.radio, _ = strconv.Atoi(argument)
		e.announceStanding()
		return ok()
	case "+CREG", "+CGREG", "+CEREG":
		if argument == "?" {
			return ok(name + ": (0-2)")
		}
		p.modes[name] = argument
		return ok()
	case "+CREG?", "+CGREG?", "+CEREG?":
		name = strings.TrimSuffix(name, "?")
		mode := cmp.Or(p.modes[name], "0")
		return ok(name + ": " + mode + "," + e.standing(mode))
	case "+COPS":
		if format, found := strings.CutPrefix(argument, "3,"); found {
			p.format = format
		}
		return ok()
	case "+COPS?":
		if !e.registered() {
			return ok("+COPS: 0")
		} else if p.format == "2" {
			return ok(`+COPS: 0,2,"00101",7`)
		}
		return ok(`+COPS: 0,0,"` + Operator + `",7`)
	case "+CGEREP":
		p.events = !strings.HasPrefix(argument, "0")
		return ok()
	}
	return e.answerData(name, strings.Split(strings.ReplaceAll(argument, `"`, ""), ","))
}

func fixedAnswer(body string) []string {
	switch body {
	case "", "Z", "V1", "X4", "&C1", "+CMEE=1", "+CGATT=1":
		return ok()
	case "+CMEE?":
		return ok("+CMEE: 1")
	case "+CGMI":
		return ok(Manufacturer)
	case "+CGMM":
		return ok(Model)
	case "+CGMR":
		return ok("1.0")
	case "+CGSN":
		return ok(IMEI)
	case "+CIMI":
		return ok("001010123456789")
	case "+CRSM=176,12258,0,0,10": // the SIM's ICCID
		return ok(`+CRSM: 144,0,"98001032547698103214"`)
	case "+GCAP":
		return ok("+GCAP: +CGSM")
	case "+WS46=?":
		return ok("+WS46: (28)")
	case "+CFUN=?":
		return ok("+CFUN: (0,1,4),(0)")
	case "+CSQ":
		return ok("+CSQ: 20,99")
	case "+CESQ":
		return ok("+CESQ: 99,99,255,255,20,46")
	case "+CESQ=?":
		return ok("+CESQ: (0-63,99),(0-7,99),(0-96,255),(0-49,255),(0-34,255),(0-97,255)")
	case "+CGEREP=?":
		return ok("+CGEREP: (0-2),(0-1)")
	case "+CGDCONT=?":
		return ok(`+CGDCONT: (1-8),"IP",,,(0),(0)`, `+CGDCONT: (1-8),"IPV4V6",,,(0),(0)`)
	}
	return nil
}

func (e *Emulator) answerData(name string, arguments []string) []string {
	number := func(i int) int {
		n, _ := strconv.Atoi(arguments[min(i, len(arguments)-1)])
		return n
	}
	list := func(line func(int, *pdp) string) []string {
		var lines []string
		for _, cid := range slices.Sorted(maps.Keys(e.contexts)) {
			lines = append(lines, line(cid, e.contexts[cid]))
		}
		return ok(lines...)
	}
	switch name {
	case "+CGATT?":
		return ok("+CGATT: " + bit(e.registered()))
	case "+CGDCONT?":
		return list(func(cid int, c *pdp) string { return fmt.Sprintf(`+CGDCONT: %d,"%s","%s","",0,0`, cid, c.kind, c.apn) })
	case "+CGACT?":
		return list(func(cid int, c *pdp) string { return fmt.Sprintf("+CGACT: %d,%s", cid, bit(c.active)) })
	case "+CGDCONT":
		if len(arguments) >= 3 {
			e.contexts[number(0)] = &pdp{kind: arguments[1], apn: arguments[2]}
			return ok()
		}
	case "+CGACT":
		return e.activate(number(1), number(0) == 1, "OK")
	case "+CGCONTRDP":
		if c := e.contexts[number(0)]; c != nil && c.active {
			head := fmt.Sprintf(`+CGCONTRDP: %d,5,"%s.mnc001.mcc001.gprs",`, number(0), cmp.Or(c.apn, "internet"))
			return ok(head+`"192.0.2.7.255.255.255.0","192.0.2.1"`,
				head+`"32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.7.255.255.255.255.255.255.255.255.0.0.0.0.0.0.0.0"`)
		}
	}
	if digits, found := strings.CutPrefix(name, "D*99***"); found {
		cid, _ := strconv.Atoi(strings.TrimSuffix(digits, "#"))
		return e.activate(cid, true, "CONNECT")
	}
	return []string{"ERROR"}
}

func (e *Emulator) activate(cid int, on bool, success string) []string {
	switch c := e.contexts[cid]; {
	case c == nil:
		return refuse(3)
	case on && !e.registered():
		return refuse(30)
	case on && c.apn != "" && !strings.EqualFold(c.apn, string(APN)):
		return refuse(133)
	default:
		c.active = on
		return []string{success}
	}
}

func bit(b bool) string {
	if b {
		return "1"
	}
	return "0"
}

package at

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcagent/hal"
)

func TestParseStanding(t *testing.T) {
	home, lte := standing{registration: hal.Registered}, standing{registration: hal.Registered, technology: hal.LTE}
	searching := standing{registration: hal.Searching}
	for line, want := range map[string]standing{
		`+CEREG: 1`:                          home,
		`+CEREG: 2`:                          searching,
		`+CEREG: 2,1`:                        home,
		`+CEREG: 1,2`:                        searching,
		`+CEREG: 0,1`:                        {registration: hal.Registered, unannounced: true},
		`+CREG: 2,,`:                         searching,
		`+CREG: 2,3,,`:                       {registration: hal.Denied},
		`+CREG:002,001,"18d8","ffff"`:        home,
		`+CREG: 1,0002,0010`:                 home,
		`+CREG: 1,2,1A`:                      home,
		`+CEREG: 1,2,79D903,7`:               lte,
		`+CEREG: 1,"02","0079D903",7`:        lte,
		`+CEREG: 1,1F00,79D903,7`:            lte,
		`+CEREG: 2,1, 1F00, 20 ,79D903 ,7`:   lte,
		`+CEREG: 1, 1F00, 20 ,79D903 ,7`:     lte,
		`+CEREG: 2,9,"1F00","0079D903",7,,`:  lte,
		`+CGREG: 2,5,"1F00","D903",6,"20"`:   {registration: hal.Registered, roaming: true, technology: hal.UMTS},
		`+C5GREG: 2,10,"001F00","79D903",11`: {registration: hal.Registered, roaming: true, technology: hal.NR},
		`+CEREG: 2,4`:                        {registration: hal.NotRegistered},
		`+CEREG: 6`:                          {registration: hal.Limited},
		`+CEREG: 11`:                         {registration: hal.Limited},
	} {
		if got, ok := parseStanding(parseResult(line).fields, true); !ok || got != want {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
	if got, ok := parseStanding(parseResult("+CEREG: (0-2)").fields, false); ok {
		t.Errorf("a list of modes was read as %+v", got)
	}
}

func TestCircuitRegistrationIsNotData(t *testing.T) {
	home, searching := standing{registration: hal.Registered}, standing{registration: hal.Searching}
	if got := overall([...]standing{{}, searching, {}, home}); got != searching {
		t.Errorf("got %+v", got)
	}
	if got := overall([...]standing{{}, searching, home, {}}); got != home {
		t.Errorf("got %+v", got)
	}
}

func TestParseSignal(t *testing.T) {
	for line, want := range map[string]hal.Signal{
		`+CSQ: 20,99`:                           {RSSI: -73},
		`+CSQ: 99,99`:                           {},
		`+CESQ: 99,99,255,255,21,46`:            {RSRP: -95, RSRQ: -9.5},
		`+CESQ: 99,99,255,255,255,255`:          {},
		`+CESQ: 99,99,255,255,255,255,65,62,80`: {RSRP: -95, RSRQ: -11},
		`+XCESQ: 0,99,99,255,255,20,46,30`:      {RSRP: -95, RSRQ: -10},
		`^HCSQ:"LTE",48,46,150,20`:              {RSSI: -73, RSRP: -95, RSRQ: -10},
		`^HCSQ: "WCDMA",48,30,58`:               {RSSI: -73},
		`+QCSQ: "NOSERVICE"`:                    {},
		`+QCSQ: "GSM",73`:                       {RSSI: -73},
		`+QCSQ: "WCDMA",-73,-80,-5`:             {RSSI: -73},
		`+QCSQ: "LTE",73,-95,195,-10`:           {RSSI: -73, RSRP: -95, RSRQ: -10},
		`+QCSQ: "NR5G",-95,20,-11`:              {RSRP: -95, RSRQ: -11},
		`^SMONI: 2G,71,-73,001,01`:              {RSSI: -73},
		`^SMONI: 4G,SEARCH`:                     {},

		`^SMONI: 4G,6300,20,10,10,FDD,001,01,1F00,079D903,350,33,-95,-10.5,CONN`: {RSRP: -95, RSRQ: -10.5},
	} {
		if got := parseSignal(parseResult(line)); got != want {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
}

func TestParseAddress(t *testing.T) {
	const six = "32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.7"
	for text, want := range map[string]string{
		"192.0.2.7": "192.0.2.7", "192.0.2.7.255.255.255.0": "192.0.2.7",
		six: "2001:db8::7", six + "." + six: "2001:db8::7",
		"2001:DB8::7/64": "2001:db8::7", "2001:db8::7 ffff:ffff::": "2001:db8::7",
		"": "", "1.2.3": "", "1.2.3.256": "",
	} {
		if want, _ := netip.ParseAddr(want); parseAddress(text) != want {
			t.Errorf("%q: got %v, want %v", text, parseAddress(text), want)
		}
	}
}

func TestRefusalsAsNumbersOrWords(t *testing.T) {
	for _, line := range []string{"+CME ERROR: 10", "+CME ERROR:SIM not inserted"} {
		if final, err := parseResult(line).final(); !final || !errors.Is(err, simNotInserted) {
			t.Errorf("%s: got %v, %v", line, final, err)
		}
	}
}

func TestQuotedComma(t *testing.T) {
	if f := parseResult(`+COPS: 0,0,"Fire, Rescue",7`).fields; f.text(2) != "Fire, Rescue" || technology(f, 3) != hal.LTE {
		t.Errorf("got %+v", f)
	}
}

func lines(input string) (all []string) {
	for r := strings.NewReader(input); ; {
		line, err := readLine(r)
		if err != nil {
			return all
		}
		all = append(all, line)
	}
}

func TestReadLinePassesOverNoise(t *testing.T) {
	got := lines("\x00\xffRDY\r\n\r\nAT\r\r\n" + strings.Repeat("x", 5*maxLine) + "\nOK \nunfinished")
	if want := []string{"RDY", "AT", "OK"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzModemOutput(f *testing.F) {
	f.Add("+CEREG: 2,1, 1F00, 20 ,79D903 ,7\r\n+CREG: 2,,\r\nOK\r\n")
	f.Add(`+CGCONTRDP: 1,5,"mc","192.0.2.7.255.255.255.0"` + "\r+CGPADDR: 1,\"::1/64\"\r+CME ERROR: 10\r")
	f.Add("+QCSQ: \"LTE\",73,-95,195,-10\r^NDISSTATQRY: 1,,,\"IPV4\"\r+CESQ: 99,99,255,255,21,46\r")
	f.Fuzz(func(t *testing.T, input string) {
		s := &session{driver: &driver{report: func(hal.ModemState) {}}, channel: &channel{}, known: true}
		for _, line := range lines(input) {
			if len(line) > maxLine || strings.ContainsAny(line, "\x00\x1b\r\n") {
				t.Errorf("the line %q got through", line)
			}
			r := parseResult(line)
			s.observe(r, "")
			s.observe(r, "AT"+r.name+"?")
			s.stray(r)
			linked([]result{r}, 1)
			readAddresses([]result{r}, &s.data)
			if signal := parseSignal(r); signal.RSSI > 0 || signal.RSRP > 0 || min(signal.RSSI, signal.RSRP, signal.RSRQ) < -160 {
				t.Errorf("%q gave the signal %+v", line, signal)
			}
		}
	})
}

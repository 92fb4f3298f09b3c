package hal

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"
)

func TestAPNCheck(t *testing.T) {
	for _, good := range []APN{"", "mc", "Fire-1.example_net.mnc001.mcc001.gprs"} {
		if err := good.Check(); err != nil {
			t.Errorf("%q: %v", good, err)
		}
	}
	for _, bad := range []APN{`a"b`, "a;b", "a\rb", "a b", `a\22`, "é", "a..b", ".a", "a.", APN(strings.Repeat("a", 64)), APN(strings.Repeat("a.", 50) + "a")} {
		if bad.Check() == nil {
			t.Errorf("%q passed", bad)
		}
	}
}

func TestExplainedNamesTheFirstObstacle(t *testing.T) {
	up := Connection{Connected: true}
	own := Reason{ReasonNoModem, "the driver knows better", "listen to it"}
	for _, c := range []struct {
		state ModemState
		code  ReasonCode
		words string
	}{
		{ModemState{}, ReasonNoModem, "plugged in"},
		{ModemState{Reason: own}, ReasonNoModem, "knows better; listen"},
		{ModemState{Present: true, SIM: SIMMissing, Registration: Searching}, ReasonSIM, "no SIM"},
		{ModemState{Present: true, SIM: SIMLocked}, ReasonSIM, "PIN"},
		{ModemState{Present: true, SIM: SIMFailed}, ReasonSIM, "reseat"},
		{ModemState{Present: true, Registration: RadioOff}, ReasonRadioOff, "radio is off"},
		{ModemState{Present: true, Registration: Denied}, ReasonDenied, "refused"},
		{ModemState{Present: true, Registration: Limited}, ReasonNoService, "limited"},
		{ModemState{Present: true, Registration: Searching, Data: up}, ReasonNoService, "searching"},
		{ModemState{Present: true, Data: up}, ReasonNoService, "not registered"},
		{ModemState{Present: true, Registration: Registered}, ReasonNoData, "APN"},
		{ModemState{Present: true, Registration: Registered, Data: up, Reason: own}, "", ""},
	} {
		got := c.state.Explained()
		if got.Reason.Code != c.code || !strings.Contains(got.Reason.String(), c.words) || got.Usable() != (c.code == "") {
			t.Errorf("%+v: got %+v, want code %q and the words %q", c.state, got.Reason, c.code, c.words)
		}
	}
}

func TestModemStateJSON(t *testing.T) {
	state := ModemState{
		Present: true, SIM: SIMReady, Registration: Registered, Technology: LTE, Signal: Signal{RSRP: -95},
		Data: Connection{Connected: true, APN: "mc", IPv4: netip.MustParseAddr("192.0.2.7")},
	}
	const want = `{"present":true,"sim":"ready","registration":"registered","technology":"lte",` +
		`"signal":{"rsrp_dbm":-95},"data":{"connected":true,"apn":"mc","ipv4":"192.0.2.7"}}`
	got, err := json.Marshal(state)
	if err != nil || string(got) != want {
		t.Fatalf("got %s, %v", got, err)
	}
	var back ModemState
	if err := json.Unmarshal(got, &back); err != nil || back != state {
		t.Errorf("read back as %+v, %v", back, err)
	}
}

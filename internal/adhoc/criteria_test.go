package adhoc

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"mcagent/mcdata"
)

func TestCriteriaAdmit(t *testing.T) {
	near, far := &mcdata.Position{Latitude: 48.004, Longitude: 11}, &mcdata.Position{Latitude: 48.005, Longitude: 11}
	crew := []mcdata.ID{"sip:Crew@fire.example"}
	for _, test := range []struct {
		criteria     string
		facts        Facts
		joins, stays bool
	}{
		{" ROLE = Handset | relay ;", Facts{Role: mcdata.Relay}, true, true},
		{"role!=relay", Facts{Role: mcdata.Relay}, false, false},
		{"group=crew", Facts{Groups: crew}, true, true},
		{"group=sip:crew@fire.example,role=relay", Facts{Groups: crew, Role: mcdata.Handset}, false, false},
		{"system=ems.example", Facts{System: "fire.example"}, false, false},
		{"within=0.5km@48/11", Facts{Position: near}, true, true}, // 445 m
		{"within=500m", Facts{Position: far}, false, false},       // 556 m
		{"within!=500m", Facts{Position: far}, true, true},
		{"status=on-scene", Facts{Status: "rehab"}, false, false},
		{"status!=rehab", Facts{Present: true}, true, true},
		{"alias=commander", Facts{Present: true}, false, false},
		// What is not known moves nobody.
		{"within=500m", Facts{Present: true}, false, true},
		{"status=on-scene", Facts{}, false, true},
		{"status!=rehab", Facts{}, false, true},
		{"alias=commander", Facts{}, false, true},
	} {
		criteria, err := ParseCriteria(test.criteria, &mcdata.Position{Latitude: 48, Longitude: 11})
		if joins, stays := criteria.Admit(test.facts, false), criteria.Admit(test.facts, true); err != nil || joins != test.joins || stays != test.stays {
			t.Errorf("%q of %+v: joins %t, stays %t, %v", test.criteria, test.facts, joins, stays, err)
		}
	}
}

func TestBadCriteriaNameTheirMistake(t *testing.T) {
	for text, naming := range map[string]string{
		" , ": "empty", "handset": `no "="`, "rank=1": "not a criterion", "role=chief": "not a role", "group=a|": "empty", "system!=a": "negated",
		"within=500": "no distance", "within=nanm@1/1": "no distance", "within=5m": "no position", "within=5m@91/0": "no point",
		"within=5m@51.5,-0.12": "no point", "status=\x1b[2J": "not printable", strings.Repeat("a", MaxCriteria+1): "limit",
	} {
		if _, err := ParseCriteria(text, nil); err == nil || !strings.Contains(err.Error(), naming) {
			t.Errorf("%.20q: %v", text, err)
		}
	}
}

func FuzzCriteria(f *testing.F) {
	f.Add("role=handset|relay, status!=rehab; within=1.5km@51.5/-0.12|30m, system=ems.example")
	f.Fuzz(func(t *testing.T, text string) {
		criteria, err := ParseCriteria(text, new(mcdata.Position))
		if err != nil {
			return
		}
		if again, err := ParseCriteria(criteria.String(), nil); err != nil || again.String() != criteria.String() {
			t.Errorf("%q is read again as %q: %v", criteria, again, err)
		}
	})
}

func FuzzRoll(f *testing.F) {
	f.Add(Roll{Origin: Origin{"sip:ada@fire.example", 7}, Revision: 2, Lifetime: time.Hour, Like: "sip:crew@fire.example", Served: true,
		Members: []mcdata.ID{"sip:ada@fire.example", "sip:bo@fire.example"}, Name: "rescue", Criteria: "role=handset"}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		roll, err := ParseRoll(data)
		if err != nil {
			return
		}
		if again, err := ParseRoll(roll.Encode()); err != nil || !reflect.DeepEqual(again, roll) {
			t.Errorf("%+v is read again as %+v: %v", roll, again, err)
		}
	})
}

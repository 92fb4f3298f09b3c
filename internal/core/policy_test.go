package core_test

import (
	"strings"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// mutualRules bind sender and receiver alike. Each forbids its draft from ada to bo.
var mutualRules = []struct {
	key   string
	code  core.ErrorCode
	edit  edit
	draft core.Draft
}{
	{"profile.one_to_one", core.Forbidden, func(b *config.Bundle) { b.Profile.OneToOneAny, b.Profile.OneToOne = false, ids("cy") }, core.Draft{To: "bo", Text: "x"}},
	{"group.allow_sds", core.Forbidden, func(b *config.Bundle) { b.Group(crew).AllowSDS = false }, core.Draft{To: "crew", Text: "x"}},
	{"group.allow_status", core.Forbidden, func(b *config.Bundle) { b.Group(crew).AllowStatus = false }, core.Draft{To: "crew", Status: "1"}},
	{"group.transmitters", core.Forbidden, func(b *config.Bundle) { b.Group(crew).Transmitters = ids("bo") }, core.Draft{To: "crew", Text: "x"}},
	{"group.message_size", core.TooLarge, func(b *config.Bundle) { b.Group(crew).MessageSize = 4 }, core.Draft{To: "crew", Text: "12345"}},
	{"limits.message_size", core.TooLarge, func(b *config.Bundle) { b.Limits.MessageSize = 4 }, core.Draft{To: "bo", Text: "123", Metadata: "45"}},
}

func TestTS23282_A_RulesHoldAtSenderAndReceiver(t *testing.T) {
	for _, rule := range mutualRules {
		t.Run(rule.key, func(t *testing.T) {
			w := newWorld(t, protected())
			ada, bo := w.join("ada", rule.edit), w.join("bo", rule.edit)
			refused(t, ada.try(rule.draft), rule.code, rule.key)

			ada.load()
			m := ada.send(rule.draft)
			w.settle()
			bo.shows()
			ada.hasReceipts(m, "bo refused")
			if reason := ada.message(m).Refusals[bo.id()]; !strings.Contains(reason, rule.key) {
				t.Errorf("the reason is %q", reason)
			}
		})
	}
}

func TestTS23282_A_3_UserRights(t *testing.T) {
	send := func(p mcdata.Priority) func(*device) error {
		return func(d *device) error { return d.try(core.Draft{To: "crew", Text: "x", Priority: p}) }
	}
	raise := func(d *device) error { _, err := ask(d, d.RaiseAlert, "crew"); return err }
	cancel := func(d *device) error { d.raise(); _, err := ask(d, d.CancelAlert, ""); return err }
	standDown := func(d *device) error {
		check(t, send(mcdata.ImminentPeril)(d))
		_, err := ask(d, d.StandDown, "crew")
		return err
	}
	for _, c := range []struct {
		key  string
		edit edit
		act  func(*device) error
	}{
		{"profile.allow_off_network", func(b *config.Bundle) { b.Profile.OffNetwork = false }, send(mcdata.Normal)},
		{"profile.allow_off_network", func(b *config.Bundle) { b.Profile.OffNetwork = false }, raise},
		{"profile.allow_transmit", func(b *config.Bundle) { b.Profile.Transmit = false }, send(mcdata.Normal)},
		{"profile.allow_emergency_messages", func(b *config.Bundle) { b.Profile.Emergency = false }, send(mcdata.Emergency)},
		{"profile.allow_imminent_peril_messages", func(b *config.Bundle) { b.Profile.ImminentPeril = false }, send(mcdata.ImminentPeril)},
		{"profile.allow_raise_alert", func(b *config.Bundle) { b.Profile.RaiseAlert = false }, raise},
		{"group.allow_alert", func(b *config.Bundle) { b.Group(crew).AllowAlert = false }, raise},
		{"profile.allow_cancel_alert", func(b *config.Bundle) { b.Profile.CancelAlert = false }, cancel},
		{"profile.allow_cancel_group_state", func(b *config.Bundle) { b.Profile.CancelGroupState = false }, standDown},
	} {
		ada := newWorld(t, protected()).join("ada", c.edit)
		refused(t, c.act(ada), core.Forbidden, c.key)
		ada.load()
		check(t, c.act(ada))
	}
}

func TestTS23282_A_3_WithoutOffNetworkUseTheDeviceIsOffTheAir(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo", func(b *config.Bundle) { b.Profile.OffNetwork = false })
	ada.say("crew", "Hi")
	w.settle()
	bo.shows()
	for _, f := range w.air {
		equal(t, "sender", f.from.id(), ada.id())
	}
	equal(t, "warned", bo.warning("off-network-forbidden") != "", true)
	bo.load()
	w.settle()
	bo.shows("Hi")
}

func TestTS23282_A_2_SimultaneousTransactions(t *testing.T) {
	w := newWorld(t, plain())
	ada := w.join("ada", func(b *config.Bundle) { b.Limits.Transactions = 2 })
	begun := func() int {
		texts := map[string]bool{}
		for _, sent := range sentBy[*mcdata.SDS](ada, w.air) {
			texts[string(sent.m.Payloads[0].Data)] = true
		}
		return len(texts)
	}
	for _, text := range []string{"a", "b", "c"} {
		ada.say("crew", text)
	}
	w.run(100 * time.Millisecond)
	equal(t, "begun while two repeat", begun(), 2)
	ada.send(core.Draft{To: "crew", Text: "d", Priority: mcdata.Emergency})
	w.run(10 * time.Millisecond)
	equal(t, "begun with an emergency", begun(), 3)
	w.settle()
	equal(t, "begun in the end", begun(), 4)
}

func refuseContent(content mcdata.ContentType) edit {
	return func(b *config.Bundle) {
		b.ReceiveRules = []config.ReceiveRule{{Action: config.Refuse, Content: []mcdata.ContentType{content}}}
	}
}

func TestTS23282_7_4_3_4_ReceiveRules(t *testing.T) {
	here, elsewhere := &config.Area{Latitude: 48.001, Longitude: 11, Radius: 120}, &config.Area{Latitude: 48.001, Longitude: 11, Radius: 100}
	const no = config.Refuse
	type rules = []config.ReceiveRule
	inBothModes(t, func(t *testing.T, w *world) {
		bo, dee := w.join("bo"), w.join("dee")
		for _, c := range []struct {
			name  string
			rules rules
			want  core.Receipt
		}{
			{"this sender", rules{{Action: no, Senders: ids("dee")}}, "refused"},
			{"another sender", rules{{Action: no, Senders: ids("cy")}}, "delivered"},
			{"this role", rules{{Action: no, Roles: []mcdata.Role{mcdata.Dispatcher}}}, "refused"},
			{"another role", rules{{Action: no, Roles: []mcdata.Role{mcdata.Relay}}}, "delivered"},
			{"this group", rules{{Action: no, Groups: []mcdata.ID{crew}}}, "refused"},
			{"this content", rules{{Action: no, Content: []mcdata.ContentType{mcdata.Text}}}, "refused"},
			{"other content", rules{{Action: no, Content: []mcdata.ContentType{mcdata.Binary}}}, "delivered"},
			{"inside here", rules{{Action: no, Inside: here}}, "refused"},
			{"inside elsewhere", rules{{Action: no, Inside: elsewhere}}, "delivered"},
			{"outside here", rules{{Action: no, Outside: here}}, "delivered"},
			{"outside elsewhere", rules{{Action: no, Outside: elsewhere}}, "refused"},
			{"the first match", rules{{Action: config.Accept, Senders: ids("dee")}, {Action: no}}, "delivered"},
		} {
			bo.load(func(b *config.Bundle) { b.ReceiveRules = c.rules })
			bo.moveTo(48)
			m := dee.say("crew", c.name)
			w.settle()
			equal(t, c.name, dee.message(m).Receipts[bo.id()], c.want)
			_, err := bo.Message(m.String())
			equal(t, c.name+" is kept", err == nil, c.want == "delivered")
		}

		bo.load(func(b *config.Bundle) { b.ReceiveRules = rules{{Action: no, Inside: here}} })
		w.run(2 * time.Minute)
		m := dee.say("crew", "a stale position meets no rule")
		w.settle()
		dee.hasReceipts(m, "bo delivered")
	})
}

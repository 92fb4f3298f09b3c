package onnet_test

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

func Test9_2_2_StandaloneSDSAndItsReport(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, protected bool, mode option) {
		w := newWorld(t)
		a, b := w.join(ada, mode), w.join(ben, mode)
		for _, to := range []mcdata.ID{ben, crew} {
			m := a.compose(to, "stage at the north gate")
			m.ReplyTo, m.Request, m.Application, m.Metadata = uuid.New(), mcdata.RequestBoth, mcdata.Application{ID: 7}, "k=v"
			m.Payloads, m.Extension.Purpose = append(m.Payloads, mcdata.StatusPayload(3)), mcdata.RollCall
			must(t, a.send(m))
			must(t, a.send(m))
			got, arrival := next[*mcdata.SDS](b)
			if !reflect.DeepEqual(got, m) || arrival.Protected != protected || arrival.Group != m.Group {
				t.Errorf("sent %+v, got %+v in %+v", m, got, arrival)
			}
			must(t, b.report(got, onnet.Options{}))
			if n, arrival := next[*mcdata.Notification](a); n.ID != m.ID || n.Sender != ben || arrival.Protected != protected || arrival.Group != m.Group {
				t.Errorf("got %+v in %+v", n, arrival)
			}
		}
		a.say(ben, "no duplicate came before this")
		b.hears("no duplicate came before this")
		refused(t, b.report(a.compose(ben, "never sent"), onnet.Options{}), 403, 216, onnet.Stop)
	})
}

func TestProtectedContentIsNeverInTheClear(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a := w.join(ada)
	m := a.compose(crew, "secret words")
	m.Metadata = "secret metadata"
	var seen tap
	spy := w.join(cat, w.over(onnet.TCP), seen.option)
	must(t, a.send(m))
	spy.hears("secret words")
	if strings.Contains(seen.heard(), "secret") {
		t.Error("content came from the server in the clear")
	}
}

func TestPlainMessageIsRefusedWhereProtectionIsRequired(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	b := w.join(ben)
	w.join(ada, plain).say(crew, "plain")
	w.join(cat).say(crew, "protected")
	b.hears("protected")
}

func Test12_2_3_AggregatedAndSelectiveReports(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, _ bool, mode option) {
		w := newWorld(t, func(c *setup.Config) { crewIn(c).Aggregate = config.Duration(time.Minute) })
		var seen tap
		a, b, c, e := w.join(ada, mode, w.over(onnet.TCP), seen.option), w.join(ben, mode), w.join(cat, mode), w.join(engine, mode)
		m := a.compose(crew, "officers, report")
		m.Request, m.Extension.ReportFrom = mcdata.RequestDelivery, []mcdata.ID{ben, cat}
		must(t, a.send(m))
		// Under protection the request is signed, and the list beside it says who is meant.
		if got, arrival := next[*mcdata.SDS](e); !arrival.Protected && got.Request != mcdata.RequestNone || len(got.Extension.ReportFrom) != 2 {
			t.Errorf("a member who is not listed got %+v", got)
		}
		must(t, b.report(b.hears("officers, report"), onnet.Options{}))
		must(t, c.report(c.hears("officers, report"), onnet.Options{}))
		for _, want := range []mcdata.ID{ben, cat} {
			if n, _ := next[*mcdata.Notification](a); n.Sender != want {
				t.Errorf("got %+v", n)
			}
		}
		if n := strings.Count(seen.heard(), "MESSAGE sip:"); n != 1 {
			t.Errorf("the reports came in %d requests", n)
		}
	})
}

func Test6_2_8_EmergencyImminentPerilAndTheirCancel(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, _ bool, mode option) {
		w := newWorld(t, func(c *setup.Config) {
			userIn(c, ben).Deny = []setup.Right{setup.Emergency, setup.Peril, setup.StandDown}
		})
		a, b := w.join(ada, mode), w.join(ben, mode)
		for i, x := range []mcdata.Extension{{Priority: mcdata.Emergency}, {Priority: mcdata.ImminentPeril}, {Purpose: mcdata.StandDown}} {
			ours, theirs := a.compose(crew, "evacuate"), b.compose(crew, "evacuate")
			ours.Extension, theirs.Extension = x, x
			must(t, a.send(ours))
			if got := b.hears("evacuate"); !reflect.DeepEqual(got.Extension, x) {
				t.Errorf("sent %+v, got %+v", x, got.Extension)
			}
			refused(t, b.send(theirs), 403, []int{233, 236, 233}[i], onnet.Stop)
		}
	})
}

func Test16_2_EmergencyAlert(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, protected bool, mode option) {
		w := newWorld(t, func(c *setup.Config) { userIn(c, cat).CancelAnyAlert, userIn(c, ben).CancelAnyAlert = true, false })
		a, b, c := w.device(ada, mode), w.join(ben, mode), w.join(cat, mode)
		a.SetGroups(nil)
		a.cover(true)
		raise := &mcdata.Alert{Type: mcdata.TypeAlert, Group: crew, User: ada, Sender: ada, Organization: "Station 7",
			Extension: mcdata.Extension{Alert: uuid.New(), Position: &mcdata.Position{Latitude: 45, Longitude: -90, Accuracy: 5}}}
		must(t, a.Alert(t.Context(), raise, onnet.Options{}))
		if got, arrival := next[*mcdata.Alert](c); !reflect.DeepEqual(got, raise) || arrival.Protected != protected {
			t.Errorf("got %+v in %+v", got, arrival)
		}
		eventually(t, "implicit affiliation", func() bool { return len(a.Status().Groups) == 1 })
		cancel := func(d *device) error {
			return d.Alert(t.Context(), &mcdata.Alert{Type: mcdata.TypeAlertCancel, Group: crew, User: ada, Sender: d.id}, onnet.Options{})
		}
		refused(t, cancel(b), 403, 0, onnet.Stop)
		must(t, cancel(c))
		if got, _ := next[*mcdata.Alert](a); got.Type != mcdata.TypeAlertCancel || got.User != ada || got.Sender != cat {
			t.Errorf("got %+v", got)
		}
	})
}

func Test11_1_SizeAndPermissionChecks(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a := w.join(ada, plain)
	w.join(ben, plain)
	for warning, test := range map[int]struct {
		to     mcdata.ID
		change func(*setup.Config)
	}{
		200: {ben, func(c *setup.Config) { userIn(c, ada).Deny = []setup.Right{setup.Messages} }},
		201: {crew, func(c *setup.Config) { crewIn(c).Transmitters = []mcdata.ID{ben} }},
		204: {"sip:nobody@fire.example", func(*setup.Config) {}},
		206: {crew, func(c *setup.Config) { crewIn(c).Deny = []setup.Right{setup.Messages} }},
		217: {crew, func(c *setup.Config) { crewIn(c).MessageSize = 4 }},
		218: {ben, func(c *setup.Config) { c.Delivery.MessageSize = 4 }},
		229: {ben, func(c *setup.Config) { userIn(c, ada).OneToOne = []mcdata.ID{cat} }},
	} {
		text, err := w.config.Marshal()
		must(t, err)
		changed, err := setup.Parse("server.toml", text)
		must(t, err)
		test.change(changed)
		must(t, w.server.Reload(changed))
		refused(t, a.send(a.compose(test.to, "12345")), 403, warning, onnet.Stop)
	}
}

func TestArrivalThatIsNotStoredComesAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b := w.join(ada), w.join(ben)
	b.refusals.Store(2)
	a.say(crew, "third time")
	b.hears("third time")
}

func Test5_2_DeferredDeliverySurvivesARestart(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b := w.join(ada, plain), w.join(ben, plain)
	b.cover(false)
	first := a.say(crew, "one")
	a.say(ben, "two")
	w.stop()
	a.await(onnet.Registering)
	w.start()
	a.await(onnet.Registered)
	must(t, a.send(first))
	a.say(crew, "three")
	b.cover(true)
	must(t, b.report(b.hears("one"), onnet.Options{}))
	b.hears("two")
	b.hears("three")
	next[*mcdata.Notification](a)
}

func Test7_4_2_13_LosslessDeliveryLeavesNoSecondObject(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { crewIn(c).Lossless = true })
	objects := func() string {
		_, body := w.http(ben, http.MethodPost, "/nms/v1/mcdata/"+ben+"/objects/operations/search", "application/json", `{"selectionCriteria":{"maxEntries":10}}`)
		return body
	}
	w.join(ada).say(crew, "before ben joined")
	eventually(t, "the deposit", func() bool { return strings.Contains(objects(), `"undelivered"`) })
	w.stop()
	w.start()
	w.join(ben).hears("before ben joined")
	eventually(t, "its removal", func() bool { return !strings.Contains(objects(), "resourceURL") })
}

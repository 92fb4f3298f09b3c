package onnet_test

import (
	"bytes"
	"slices"
	"testing"

	"mcagent/internal/config"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

func (d *device) forward(it onnet.Item) error { return d.Forward(d.t.Context(), it) }

func (d *device) gets(want onnet.Item) onnet.Arrival {
	d.t.Helper()
	a := d.next()
	if it := a.Item; it == nil || !bytes.Equal(it.Data, want.Data) || it.Origin != want.Origin || it.Target != want.Target || it.Age < want.Age || it.Hops != want.Hops {
		d.t.Fatalf("%s got %+v with %+v", d.id, a, a.Item)
	}
	return a
}

func TestTwoGatewaysCauseNoLoopAndNoDuplicate(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	c, e, l := w.join(cat), w.join(engine), w.join(ladder)
	first, repeat, last := item(t, ada, crew, 1, false), item(t, ada, crew, 1, true), item(t, ada, crew, 2, false)
	must(t, e.forward(first))
	l.gets(first)
	must(t, l.forward(first))
	must(t, e.forward(repeat))
	must(t, l.forward(last))
	c.gets(first)
	c.gets(repeat)
	c.gets(last)
	e.gets(last)
}

func TestOnlyAGatewayPassesOnAnothersSignedItem(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { c.KMS.Revoked = []config.Revocation{{ID: ladder}} })
	b, e := w.join(ben), w.join(engine)
	genuine := item(t, ada, crew, 1, false)
	altered, renamed := genuine, genuine
	altered.Data, renamed.Origin = slices.Clone(genuine.Data), cat
	altered.Data[len(altered.Data)-mcdata.SignatureSize-1] ^= 1
	refused(t, b.forward(genuine), 403, 0, onnet.Stop)
	for _, it := range []onnet.Item{altered, renamed, item(t, ladder, crew, 1, false)} {
		refused(t, e.forward(it), 403, 0, onnet.Stop)
	}
	refused(t, e.forward(item(t, dan, crew, 1, false)), 403, 116, onnet.Stop)
	refused(t, b.Send(t.Context(), b.compose(crew, "with ada's item"), onnet.Options{Item: &genuine}), 403, 0, onnet.Stop)
	must(t, e.forward(genuine))
	b.gets(genuine)
}

func TestPrivateItemForAnAbsentUserGoesToGateways(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	c, e := w.join(cat), w.join(engine)
	it := item(t, cat, ada, 1, false)
	m := c.compose(ada, "rescue team is coming")
	must(t, c.Send(t.Context(), m, onnet.Options{Item: &it}))
	if a := e.gets(it); a.Message != nil || a.Item.Message != m.ID {
		t.Errorf("a gateway got %+v", a)
	}
	w.join(ladder).gets(it)
	w.join(ada).gets(it)
}

func TestGatewayServesAGroupThatItIsNotIn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { userIn(c, dan).Gateway, userIn(c, dan).Serves = true, []mcdata.ID{crew} })
	d, a := w.join(dan), w.join(ada)
	it := item(t, ada, crew, 1, false)
	must(t, a.Send(t.Context(), a.compose(crew, "hello"), onnet.Options{Item: &it}))
	if got := d.gets(it); got.Message != nil {
		t.Errorf("got %+v", got)
	}

	// Back in coverage, it gets what waits for a member who is away.
	w.join(ben).stop()
	d.stop()
	it = item(t, ada, crew, 2, false)
	must(t, a.Forward(t.Context(), it))
	w.join(dan).gets(it)
}

func TestMessageThatAGatewayBroughtFirstArrivesOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, c, e := w.join(ada), w.join(cat), w.join(engine)
	it, m := item(t, ada, crew, 1, false), a.compose(crew, "both ways")
	must(t, e.forward(it))
	must(t, a.Send(t.Context(), m, onnet.Options{Item: &it}))
	a.say(crew, "next")
	c.gets(it)
	c.hears("next")
}

func TestReportOnAnOffNetworkMessageTravelsAsAnItem(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b := w.join(ada), w.join(ben)
	it := item(t, ben, ada, 1, false)
	must(t, b.report(a.compose(crew, "heard on the sidelink"), onnet.Options{Item: &it}))
	a.gets(it)
}

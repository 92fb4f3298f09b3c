package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/apps"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/internal/store"
)

// A dispatcher hands stored payloads to their applications (TS 23.282 7.4.3.3.2, step 4).
// A payload that was not taken is kept, and offered again after a reload or a restart.
type dispatcher struct {
	store    *store.Store
	launcher *apps.Launcher
	offered  map[string]uint64 // for each application, the last Order that it was handed
	underWay map[uuid.UUID]bool
	checked  uint64            // the last Order that was looked at for a missing application
	failures map[string]string // by application
	seq      uint64            // of the store, when we last looked
}

func (a *Agent) newDispatcher() *dispatcher {
	d := &dispatcher{store: a.store, underWay: map[uuid.UUID]bool{}}
	d.rewind()
	d.launcher = apps.NewLauncher(func(app string, id uuid.UUID, err error) {
		if !errors.Is(err, apps.ErrStopped) {
			_ = a.post(context.Background(), func(c *core.Core) { d.finished(c, app, id, err) }) // else we are stopping
		}
	})
	return d
}

func (d *dispatcher) rewind() {
	d.offered, d.failures, d.checked, d.seq = map[string]uint64{}, map[string]string{}, 0, 0
}

func (d *dispatcher) dispatch(c *core.Core) {
	if d.seq == d.store.Seq() {
		return
	}
	d.seq = d.store.Seq()
	for i := range c.Bundle().Applications {
		if app := &c.Bundle().Applications[i]; len(app.Command) > 0 || app.Unit != "" {
			d.store.Walk(store.Payloads, store.Cursor{Order: d.offered[app.Name]}, func(m *store.Message) bool { return d.offer(app, m) })
		}
	}
	d.store.Walk(store.Payloads, store.Cursor{Order: d.checked}, func(m *store.Message) bool {
		if !slices.ContainsFunc(c.Bundle().Applications, func(app config.Application) bool { return app.Takes(m.Application) }) {
			d.failures[""] = fmt.Sprintf("a payload came for application %d %q, which the bundle does not list: "+
				"add an [[application]] for it, or take it with mcagent payloads", m.Application.ID, m.Application.Extended)
		}
		d.checked = m.Order
		return true
	})
	if d.failures[""] != "" && len(c.Payloads("", core.Page{Limit: 1})) == 0 {
		delete(d.failures, "")
	}
	c.Warn(health.AppFailed, strings.Join(slices.Sorted(maps.Values(d.failures)), "; "))
}

// offer reports whether the application can be offered more.
func (d *dispatcher) offer(app *config.Application, m *store.Message) bool {
	if app.Takes(m.Application) {
		if d.underWay[m.ID] { // since before a reload, so it is offered again if that fails
			return false
		}
		delivery := apps.Delivery{Message: m.ID, From: m.From, To: m.To, Metadata: m.Metadata}
		for _, p := range m.Payloads {
			delivery.Payload = append(delivery.Payload, p.Data...)
		}
		if d.launcher.Hand(apps.App{Name: app.Name, Command: app.Command, Unit: app.Unit,
			Timeout: time.Duration(app.Timeout), Concurrency: app.Concurrency}, delivery) != nil {
			return false
		}
		d.underWay[m.ID] = true
	}
	d.offered[app.Name] = m.Order
	return true
}

func (d *dispatcher) finished(c *core.Core, name string, id uuid.UUID, err error) {
	delete(d.underWay, id)
	delete(d.failures, name)
	d.seq = 0
	if err != nil {
		d.failures[name] = fmt.Sprintf("%v; its payloads are kept, and offered again at a reload", err)
	} else if app := c.Bundle().Application(name); app != nil && app.Unit == "" { // a unit takes its own, through the API
		_, _ = c.MarkRead(id.String()) // it was stored before it was offered
	}
}

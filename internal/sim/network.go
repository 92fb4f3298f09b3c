package sim

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/coverage"
	"mcagent/internal/filestore"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// This file is the network side as the cores see it. The real server has goroutines and a
// wall clock, so this is a model of its rules for items and files (docs/on-network.md).

const (
	networkDelay = 40 * time.Millisecond // each way
	// redelivery is the server's pause after a device has failed to store something.
	redelivery = time.Second
)

type server struct {
	seen  map[string]bool
	files map[string][]byte // by URL
}

// An uplink is a device's part in the network. It outlasts restarts, as the server's queue does.
type uplink struct {
	covered    bool
	path       int // rises whenever a connection is lost, and with it all answers
	waiting    []waitingItem
	delivering bool
}

type waitingItem struct {
	onnet.Item
	accepted time.Duration
}

func (d *Device) gateway() bool { return d.bundle.User.Role == mcdata.Relay }

func (d *Device) registered() bool { return d.covered && d.On() }

// SetCoverage brings the device into coverage, where it registers at once, or takes it out.
func (d *Device) SetCoverage(covered bool) {
	if !d.world.cfg.Server {
		return
	}
	status := onnet.Status{State: onnet.NoCoverage}
	if d.covered = covered; covered {
		status = onnet.Status{State: onnet.Registered, Items: true}
	}
	d.trace("is " + string(status.State))
	d.path++
	d.Do(func(c *core.Core) {
		c.CoverageChanged(&coverage.Status{InCoverage: covered})
		c.RegistrationChanged(status)
	})
	d.deliver()
}

// useNetwork follows each turn of the core, and returns when it must again.
func (d *Device) useNetwork() time.Time {
	parcels, next := d.core.Parcels()
	for _, p := range parcels {
		d.exchange(func() error {
			for _, it := range append(slices.Clone(p.Before), p.Item) {
				d.world.route(d, it)
			}
			return nil
		}, func(c *core.Core, err error) { c.Posted(p, err) })
	}
	hauls, _, again := d.core.Hauls()
	for _, h := range hauls {
		url := cmp.Or(h.URL, fmt.Sprintf("https://post/%s/%s", d, h.Ticket.ID))
		d.exchange(func() error { return d.haul(h, url) }, func(c *core.Core, err error) { c.Hauled(h, url, err) })
	}
	return timer.Sooner(next, again)
}

// exchange makes a request. The connection can be lost before the server has it, or before its answer is back.
func (d *Device) exchange(serve func() error, answered func(*core.Core, error)) {
	asking, path := d.core, d.path
	connected := func() bool { return d.core == asking && d.path == path }
	d.world.After(networkDelay, func() {
		err := onnet.ErrOffline
		if connected() {
			err = serve()
		}
		d.world.After(networkDelay, func() {
			if !connected() {
				err = onnet.ErrOffline
			}
			if d.core == asking {
				d.Do(func(c *core.Core) { answered(c, err) })
			}
		})
	})
}

// route queues an item once, for its recipients and for the gateways that are there.
func (w *World) route(bearer *Device, it onnet.Item) {
	name := string(it.Target) + string(it.Data)
	if w.server.seen[name] {
		return
	}
	w.server.seen[name] = true
	for _, d := range w.Devices {
		carries := d.gateway() && d.registered() && (it.Group || !w.byID[it.Target].registered())
		if d != bearer && d.ID != it.Origin && (d.ID == it.Target || d.Member(it.Target) || carries) {
			d.waiting = append(d.waiting, waitingItem{it, w.now})
			d.deliver()
		}
	}
}

// deliver hands over what waits, in order. An item stays until the device has said that it is stored.
func (d *Device) deliver() {
	if d.delivering || len(d.waiting) == 0 || !d.registered() {
		return
	}
	w, path := d.world, d.path
	d.delivering = true
	w.After(networkDelay, func() {
		it, pause, err := d.waiting[0].Item, redelivery, onnet.ErrOffline
		if it.Age += w.now - d.waiting[0].accepted; d.path == path {
			d.Do(func(c *core.Core) { err = c.Arrived(onnet.Arrival{Item: &it}) })
		}
		if err == nil && d.On() && !d.store.Dirty() {
			d.waiting, pause = d.waiting[1:], networkDelay
		}
		w.After(pause, func() { d.delivering = false; d.deliver() })
	})
}

func (d *Device) haul(h core.Haul, url string) error {
	files, c := d.world.server.files, d.contents[h.Ticket.ID]
	switch {
	case h.Kind == core.DeleteContent:
		delete(files, url)
	case c == nil || h.Kind == core.UploadContent && !c.whole:
		return filestore.ErrNotHeld
	case h.Kind == core.UploadContent:
		files[url] = bytes.Clone(c.sealed)
	case files[url] == nil:
		return &onnet.Refusal{Status: http.StatusNotFound, Reason: "the file has been removed"}
	case !c.whole:
		return d.supply(h.Ticket, c, files[url])
	}
	return nil
}

// crossGateway splits the fleet in two that only the network joins, and has every user send
// something. The relay is the gateway for those with it; the others have coverage and no neighbour.
func (w *World) crossGateway(loss Loss) {
	gateway := w.cfg.Relays[0]
	inside := []int{gateway}
	for i, d := range w.Devices {
		with := i != gateway && w.chance(0.5)
		if d.SetCoverage(!with); with {
			w.Connect(loss, i, inside[w.rand.IntN(len(inside))])
			inside = append(inside, i)
		}
	}
	earlier := len(w.ledger.posts)
	for _, d := range w.Devices {
		d.Send(w.randomDraft())
	}
	pick(w, w.Devices).SendFile(w.randomDraft(), w.rand.IntN(20_000), true)
	w.outlast(convergence, func() string { return lackOf(w.ledger.posts[earlier:]) })
}

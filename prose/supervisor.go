package prose

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// retryInterval applies to faults whose end no event announces.
const retryInterval = time.Second

// supervisor keeps the sockets and the address in step with the interface and
// the configuration. An event only prompts it to look again, so a missed or
// stale one does no harm.
type supervisor struct {
	link    *Link
	receive func(Datagram)
	changed func(State)

	watch   watch
	device  device
	claimer claimer
	stacks  [families]*stack
	retry   *time.Timer

	// flapped is set if the interface may have been away since the last look.
	flapped  bool
	reported State
}

func newSupervisor(l *Link, receive func(Datagram), changed func(State)) *supervisor {
	return &supervisor{link: l, receive: receive, changed: changed, claimer: newClaimer(l.log), retry: time.NewTimer(0)}
}

func (s *supervisor) run(ctx context.Context) {
	for {
		var look bool
		select {
		case <-ctx.Done():
			return
		case <-s.retry.C:
			look = true
		case <-s.link.reconfigured:
			look = true
		case u, ok := <-s.watch.links:
			if !ok {
				s.lostWatch()
				break
			}
			ours := int(u.Index) == s.device.index
			if ours && u.Family == unix.AF_UNSPEC && (u.Header.Type == unix.RTM_DELLINK || u.Flags&running != running) {
				s.flapped = true
			}
			look = ours || s.device.index == 0
		case u, ok := <-s.watch.addrs:
			if !ok {
				s.lostWatch()
				break
			}
			look = u.LinkIndex == s.device.index
		case <-s.claimer.timer.C:
			look = s.claimer.tick(time.Now())
		case p := <-s.claimer.heard:
			look = s.claimer.hear(time.Now(), p)
		}
		if look {
			s.reconcile()
		}
	}
}

func (s *supervisor) lostWatch() {
	s.watch.stop()
	s.flapped = true
	s.retry.Reset(retryInterval / 10)
}

func (s *supervisor) close() {
	s.retry.Stop()
	s.watch.stop()
	s.claimer.pause()
	for _, open := range s.stacks {
		if open != nil {
			open.close()
		}
	}
}

func (s *supervisor) reconcile() {
	// Subscribing comes first, so that nothing changes unseen after the look.
	if !s.watch.active() {
		if err := s.watch.start(); err != nil {
			s.link.log.Debug("polling the sidelink's interface", "error", err)
		}
	}
	config := s.link.configuration()
	d, err := readDevice(config.Interface, s.claimer.installed)
	if err != nil {
		s.retry.Reset(retryInterval)
		s.report(State{Problem: failure(config.Interface, err)})
		return
	}
	var claimErr error
	d.claimed, claimErr = s.claimer.reconcile(time.Now(), d, !config.IPv6, s.flapped)
	s.device = d

	fleet := config.family()
	state := State{MTU: d.mtu, Problem: d.problem(fleet, claimErr)}
	retry := claimErr != nil || !s.watch.active()
	for f := range families {
		// A family with no address may be disabled, and gains one with an event.
		if err := s.reconcileStack(f, config); err != nil && d.source(f).IsValid() {
			retry = true
			s.link.log.Debug("cannot open the sidelink", "family", f, "error", err)
			if f == fleet {
				state.Problem = failure(d.name, err)
			}
		}
	}
	if retry {
		s.retry.Reset(retryInterval)
	}
	if state.Problem == "" {
		state.Up, state.Addr = true, d.source(fleet)
	}
	s.report(state)
}

func (s *supervisor) reconcileStack(f family, config Config) (err error) {
	d := s.device
	b := binding{family: f, name: d.name, index: d.index, mtu: d.mtu, arp: d.resolves(), source: d.source(f)}
	groups := slices.DeleteFunc(slices.Clone(config.Groups), func(g netip.AddrPort) bool { return familyOf(g.Addr()) != f })
	if old := s.stacks[f]; old != nil {
		if d.running() && !s.flapped && old.binding == b && slices.Equal(old.ports, config.Ports) && slices.Equal(old.groups, groups) {
			return nil
		}
		s.link.pause()
		old.close()
		s.stacks[f] = nil
	}
	if d.running() {
		s.stacks[f], err = openStack(b, config.Ports, groups, &s.link.counts, s.receive)
	}
	return err
}

func (s *supervisor) report(state State) {
	var sending [families]*stack
	for f, open := range s.stacks {
		if state.Up && open != nil && open.source.IsValid() {
			sending[f] = open
		}
	}
	s.link.publish(state, sending)

	flapped := s.flapped && state.Up
	s.flapped = false
	if state == s.reported && !flapped {
		return
	}
	s.reported = state
	if state.Up {
		s.link.log.Info("the sidelink is up", "interface", s.device.name, "address", state.Addr, "mtu", state.MTU)
	} else {
		s.link.log.Info("the sidelink is down", "problem", state.Problem)
	}
	s.changed(state)
}

package relay

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	maxTunnels          = 256
	maxTunnelsOfAddress = 16
	// maxUnproven are the connections that have yet to show the fleet's key. The
	// oldest makes way for a new one, so that strangers cannot shut the fleet out.
	maxUnproven = 32
	// idleAfter is well above the keep-alives of SIP and the long polls of the message store.
	idleAfter = 5 * time.Minute
	chunk     = 4 << 10
	// burst is how far the tunnels may run ahead of their rate.
	burst = 100 * time.Millisecond
)

// errFull is why a connection beyond the limits is closed.
var errFull = errors.New("the relay has no room for another connection")

// A Server joins handsets to the fleet's servers. All its exported fields are required.
type Server struct {
	Targets []string     // the hosts and ports that it leads to
	Keys    func() []Key // the fleet's, at present
	Rate    int64        // bits a second, for all tunnels and both directions together
	Refused func(error)  // told of each connection that is turned away

	mu        sync.Mutex
	unproven  []net.Conn
	tunnels   map[string]int // by the handset's address
	total     int
	paidUntil time.Time
}

// Serve returns when ctx has ended or the listener fails, and has by then closed it and every tunnel.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	var tunnels sync.WaitGroup
	defer tunnels.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	s.tunnels = map[string]int{}
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		s.mu.Lock()
		if s.unproven = append(s.unproven, conn); len(s.unproven) > maxUnproven {
			s.unproven[0].Close()
			s.unproven = s.unproven[1:]
		}
		s.mu.Unlock()
		tunnels.Go(func() {
			if err := s.tunnel(ctx, conn); err != nil && ctx.Err() == nil {
				s.Refused(err)
			}
		})
	}
}

func (s *Server) tunnel(ctx context.Context, handset net.Conn) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer handset.Close()
	defer context.AfterFunc(ctx, func() { handset.Close() })()
	_ = handset.SetDeadline(time.Now().Add(patience)) // a connection that refuses is closed, and fails below
	target, answer, err := challenge(handset, s.Keys())
	s.mu.Lock()
	s.unproven = slices.DeleteFunc(s.unproven, func(other net.Conn) bool { return other == handset })
	s.mu.Unlock()
	if err != nil {
		return err
	}
	i := slices.IndexFunc(s.Targets, func(served string) bool { return strings.EqualFold(served, target) })
	if i < 0 {
		return errors.Join(ErrNotServed, answer(notServed))
	}
	address, _, _ := net.SplitHostPort(handset.RemoteAddr().String())
	if !s.count(address, 1) {
		return errFull
	}
	defer s.count(address, -1)
	server, err := (&net.Dialer{Timeout: patience / 2}).DialContext(ctx, "tcp", s.Targets[i])
	if err != nil {
		return errors.Join(err, answer(unreachable))
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := answer(joined); err != nil {
		return err
	}
	_ = handset.SetDeadline(time.Time{}) // as above
	idle := time.AfterFunc(idleAfter, cancel)
	defer idle.Stop()
	var up sync.WaitGroup
	up.Go(func() { defer cancel(); s.pump(ctx, server, handset, idle) })
	s.pump(ctx, handset, server, idle)
	cancel()
	up.Wait()
	return nil
}

// count takes or gives back a place, and reports whether there was one.
func (s *Server) count(address string, change int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.total+change > maxTunnels || s.tunnels[address]+change > maxTunnelsOfAddress {
		return false
	}
	s.total += change
	if s.tunnels[address] += change; s.tunnels[address] == 0 {
		delete(s.tunnels, address)
	}
	return true
}

func (s *Server) pump(ctx context.Context, to, from net.Conn, idle *time.Timer) {
	buffer := make([]byte, chunk)
	for {
		n, err := from.Read(buffer)
		idle.Reset(idleAfter)
		if wait := s.charge(n); wait > 0 {
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return
			}
		}
		if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
			return
		}
	}
}

// charge returns how long some octets must wait for their turn.
func (s *Server) charge(octets int) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if earliest := time.Now().Add(-burst); s.paidUntil.Before(earliest) {
		s.paidUntil = earliest
	}
	s.paidUntil = s.paidUntil.Add(time.Duration(int64(octets) * 8 * int64(time.Second) / s.Rate))
	return time.Until(s.paidUntil)
}

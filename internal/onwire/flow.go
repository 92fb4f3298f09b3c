// Package onwire is what the on-network client and server share: SIP over one
// connection, the bodies of TS 24.282, and its warning codes.
//
// sipgo parses and prints the messages. Its transport layer is not used: that
// picks connections by address and dials by itself, whereas here a user is tied
// to the one connection that the client opened, through any dial function.
package onwire

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// Timeout ends a transaction. RFC 3261's 32 s is too long to go on believing in a dead path.
	Timeout = 10 * time.Second
	// The retransmission timers of RFC 3261 17.1.2.2.
	t1, t2 = 500 * time.Millisecond, 4 * time.Second

	maxHandlers = 256 // requests being handled on one flow
	maxAnswers  = 512 // responses kept for retransmitted requests
	maxUnsent   = 64
)

// Why a request got no response.
var (
	ErrTimeout = errors.New("the peer does not answer")
	ErrClosed  = errors.New("the connection has ended")
)

// A Handler calls reply exactly once. Its context ends with the flow.
type Handler func(ctx context.Context, r *sip.Request, reply func(*sip.Response))

// A Flow runs transactions in both directions over one connection, and holds the calls on it.
type Flow struct {
	conn      net.Conn
	transport string
	unsent    chan []byte
	closed    chan struct{}
	closing   sync.Once

	mu       sync.Mutex
	pending  map[string]chan *sip.Response // by branch
	answers  map[string][]byte             // what to send again when the peer repeats itself; nil while being handled
	answered []string                      // the keys of answers, oldest first
	calls    map[string]*Call              // by Call-ID
}

// NewFlow takes over conn. The transport is "TLS", "TCP" or "UDP".
func NewFlow(conn net.Conn, transport string) *Flow {
	return &Flow{conn: conn, transport: transport, unsent: make(chan []byte, maxUnsent), closed: make(chan struct{}),
		pending: map[string]chan *sip.Response{}, answers: map[string][]byte{}, calls: map[string]*Call{}}
}

func (f *Flow) datagrams() bool { return f.transport == "UDP" }

// Close ends the flow without waiting.
func (f *Flow) Close() {
	f.closing.Do(func() {
		close(f.closed)
		sever(f.conn)
	})
}

// sever closes the socket beneath any TLS, whose close_notify can block on a dead path.
func sever(conn net.Conn) {
	if wrapper, ok := conn.(interface{ NetConn() net.Conn }); ok {
		sever(wrapper.NetConn())
	} else {
		conn.Close()
	}
}

// Serve runs the flow until it fails, is closed or ctx ends, and waits for its handlers.
func (f *Flow) Serve(ctx context.Context, handle Handler) error {
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()
	defer f.dropCalls()
	tasks.Go(func() { f.write(ctx) })

	read := f.streamReader(bufio.NewReader(f.conn))
	if f.datagrams() {
		read = f.datagramReader()
	}
	slots := make(chan struct{}, maxHandlers)
	for {
		m, err := read()
		r, isRequest := m.(*sip.Request)
		var fault *Fault
		switch {
		case errors.As(err, &fault):
			if isRequest && r.Via() != nil && !r.IsAck() {
				_ = f.put([]byte(fault.Response(r).String()))
			}
			if !f.datagrams() { // there is no telling where the next message starts
				return fmt.Errorf("reading SIP: %w", err)
			}
		case err != nil:
			return fmt.Errorf("%w: %w", ErrClosed, err)
		case !isRequest:
			f.match(ctx, m.(*sip.Response))
		case r.IsAck() || r.Via() == nil || f.repeated(ctx, r):
		case r.From() == nil || r.To() == nil || r.CallID() == nil || r.CSeq() == nil || r.CSeq().MethodName != r.Method:
			f.reply(ctx, r, Malformed("From, To, Call-ID or CSeq is missing or wrong").Response(r))
		case r.IsInvite() && !withinCall(r) && f.call(r.CallID()) != nil: // before its handler rings anybody
			f.reply(ctx, r, ErrBusy.Response(r))
		default:
			r.SetSource(f.conn.RemoteAddr().String())
			select {
			case slots <- struct{}{}:
				tasks.Go(func() {
					defer func() { <-slots }()
					if reply := func(response *sip.Response) { f.reply(ctx, r, response) }; withinCall(r) {
						f.continueCall(r, reply)
					} else {
						handle(ctx, r, reply)
					}
				})
			default:
				f.reply(ctx, r, Respond(r, sip.StatusServiceUnavailable))
			}
		}
	}
}

func (f *Flow) write(ctx context.Context) {
	defer f.Close()
	for {
		select {
		case data := <-f.unsent:
			if f.put(data) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

func (f *Flow) put(data []byte) error {
	_ = f.conn.SetWriteDeadline(time.Now().Add(Timeout)) // fails only where Write will
	_, err := f.conn.Write(data)
	return err
}

func (f *Flow) send(ctx context.Context, data []byte) error {
	select {
	case f.unsent <- data:
		return nil
	case <-f.closed:
		return ErrClosed
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func transactionOf(r *sip.Request) string {
	key := r.Via().Params.GetOr("branch", "") + " " + string(r.Method)
	if r.CSeq() != nil {
		key += " " + r.CSeq().Value()
	}
	return key
}

// repeated answers a retransmission as its original was answered (RFC 3261 17.2.2).
func (f *Flow) repeated(ctx context.Context, r *sip.Request) bool {
	if !f.datagrams() {
		return false
	}
	key := transactionOf(r)
	f.mu.Lock()
	answer, known := f.answers[key]
	if !known {
		f.keep(key, nil)
	}
	f.mu.Unlock()
	if answer != nil {
		_ = f.send(ctx, answer) // the peer will ask again
	}
	return known
}

// keep needs f.mu.
func (f *Flow) keep(key string, answer []byte) {
	if len(f.answered) == maxAnswers {
		delete(f.answers, f.answered[0])
		f.answered = f.answered[1:]
	}
	f.answers[key], f.answered = answer, append(f.answered, key)
}

func (f *Flow) reply(ctx context.Context, r *sip.Request, response *sip.Response) {
	data := []byte(response.String())
	if f.datagrams() {
		key := transactionOf(r)
		f.mu.Lock()
		if _, kept := f.answers[key]; kept {
			f.answers[key] = data
		}
		f.mu.Unlock()
	}
	_ = f.send(ctx, data) // fails only when the flow has ended
}

func (f *Flow) match(ctx context.Context, response *sip.Response) {
	if response.Via() == nil || response.IsProvisional() {
		return
	}
	branch := response.Via().Params.GetOr("branch", "")
	f.mu.Lock()
	waiting, ack := f.pending[branch], f.answers[branch]
	f.mu.Unlock()
	select {
	case waiting <- response:
	default:
		if ack != nil { // the first was lost
			_ = f.send(ctx, ack)
		} else if waiting == nil {
			f.unawaited(response)
		}
	}
}

func (f *Flow) via(branch string) sip.Header {
	return sip.NewHeader("Via", fmt.Sprintf("SIP/2.0/%s %s;branch=%s;rport", f.transport, f.local(), branch))
}

// post sends a request once, if there is room for it, and awaits nothing.
func (f *Flow) post(r *sip.Request) {
	r.PrependHeader(f.via(sip.GenerateBranch()))
	select {
	case f.unsent <- []byte(r.String()):
	default:
	}
}

// acknowledge answers the final response to an INVITE (RFC 3261 13.2.2.4, 17.1.1.3).
func (f *Flow) acknowledge(ctx context.Context, invite *sip.Request, branch string, response *sip.Response) {
	d, via := dialogOf(invite, response), f.via(branch)
	ack := d.request(sip.ACK, invite.CSeq().SeqNo)
	if response.IsSuccess() {
		via = f.via(sip.GenerateBranch())
		sip.CopyHeaders("Authorization", invite, ack)
		sip.CopyHeaders("Proxy-Authorization", invite, ack)
	}
	ack.PrependHeader(via)
	data := []byte(ack.String())
	if f.datagrams() {
		f.mu.Lock()
		f.keep(branch, data)
		f.mu.Unlock()
	}
	_ = f.send(ctx, data) // fails only when the flow has ended
}

// Do gives r a new Via, sends it and returns its final response. Any but a 2xx comes
// with its [*Fault]. A request that is too large to send has a fault and no response.
func (f *Flow) Do(ctx context.Context, r *sip.Request) (*sip.Response, error) {
	response, err := f.transact(ctx, r)
	if err == nil && !response.IsSuccess() {
		return response, faultOf(response)
	}
	return response, err
}

func (f *Flow) transact(ctx context.Context, r *sip.Request) (*sip.Response, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, Timeout, ErrTimeout)
	defer cancel()
	branch, final := sip.GenerateBranch(), make(chan *sip.Response, 1)
	r.RemoveHeader("Via")
	r.PrependHeader(f.via(branch))
	data := []byte(r.String())
	if len(r.Body()) > MaxBody || f.datagrams() && len(data) > maxDatagram {
		return nil, &Fault{Status: sip.StatusMessageTooLarge}
	}
	f.mu.Lock()
	f.pending[branch] = final
	f.mu.Unlock()
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.pending, branch)
	}()
	for wait := t1; ; wait = min(2*wait, t2) {
		if err := f.send(ctx, data); err != nil {
			return nil, err
		}
		var again <-chan time.Time
		if f.datagrams() {
			again = time.After(wait)
		}
		select {
		case response := <-final:
			if r.IsInvite() {
				f.acknowledge(ctx, r, branch, response)
			}
			return response, nil
		case <-again:
		case <-f.closed:
			if len(final) > 0 {
				return <-final, nil
			}
			return nil, ErrClosed
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

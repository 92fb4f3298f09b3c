package relay

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"testing"
)

func listen(t *testing.T) net.Listener {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

// start returns a relay's address, and the one server that it leads to.
func start(t *testing.T, keys ...Key) (relay string, server net.Listener) {
	listener, server := listen(t), listen(t)
	s := &Server{Targets: []string{server.Addr().String()}, Keys: func() []Key { return keys }, Rate: 1e9, Refused: func(error) {}}
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { _ = s.Serve(ctx, listener) })
	t.Cleanup(func() { cancel(); serving.Wait() })
	return listener.Addr().String(), server
}

func connect(t *testing.T, address string) net.Conn {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestAnyOfTheFleetsKeysLeadsToTheServerPastSilentStrangers(t *testing.T) {
	relay, server := start(t, Key{1}, Key{2})
	for range 2 * maxUnproven {
		connect(t, relay)
	}
	handset := connect(t, relay)
	if err := Join(t.Context(), handset, Key{2}, server.Addr().String()); err != nil {
		t.Fatal(err)
	}
	far, err := server.Accept()
	if err != nil {
		t.Fatal(err)
	}
	_, _ = io.WriteString(far, "hello")
	far.Close()
	if got, _ := io.ReadAll(handset); string(got) != "hello" {
		t.Errorf("the handset read %q", got)
	}
}

func TestAnotherKeyOrAnotherServerIsRefused(t *testing.T) {
	relay, server := start(t, Key{1})
	if err := Join(t.Context(), connect(t, relay), Key{9}, server.Addr().String()); err == nil {
		t.Error("a stranger was joined")
	}
	if err := Join(t.Context(), connect(t, relay), Key{1}, listen(t).Addr().String()); !errors.Is(err, ErrNotServed) {
		t.Errorf("asking for another server gave %v", err)
	}
}

func TestOneHandsetGetsALimitedNumberOfTunnels(t *testing.T) {
	relay, server := start(t, Key{1})
	for i := range maxTunnelsOfAddress + 1 {
		if err := Join(t.Context(), connect(t, relay), Key{1}, server.Addr().String()); (err == nil) != (i < maxTunnelsOfAddress) {
			t.Fatalf("tunnel %d: %v", i+1, err)
		}
	}
}

package lab

import (
	"net"
	"net/netip"
	"slices"
	"testing"
)

const testPort = 9000

func listen(t *testing.T, l *Lab, host int) (conn *net.UDPConn) {
	t.Helper()
	l.Do(host, func() {
		var err error
		if conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: testPort}); err != nil {
			t.Fatal(err)
		}
	})
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestChannel(t *testing.T) {
	l := New(t, 3, Options{Rate: "10mbit"})
	one, two := listen(t, l, 1), listen(t, l, 2)
	// A frame has met its fate once the channel has counted it.
	say := func(text string) {
		_, before := l.Air()
		data := append([]byte(text), make([]byte, 1000)...)
		if _, err := one.WriteToUDPAddrPort(data, netip.AddrPortFrom(IPv4(2), testPort)); err != nil {
			t.Fatal(err)
		}
		Eventually(t, "the frame to be counted", func() bool { _, now := l.Air(); return now-before >= 1000 })
	}
	say("a")
	l.Loss(100)
	say("b")
	l.Loss(0)
	l.Range([]int{1, 3}, []int{2, 3})
	say("c")
	l.Range([]int{1, 2})
	say("d")
	l.Range()
	say("e")

	var heard []byte
	for !slices.Contains(heard, 'e') {
		first := make([]byte, 1)
		if _, err := two.Read(first); err != nil {
			t.Fatal(err)
		}
		heard = append(heard, first...)
	}
	if string(heard) != "ade" {
		t.Errorf("heard %q, want %q", heard, "ade")
	}
}

func TestProcessesEndWithTheLab(t *testing.T) {
	ended := make(chan error, 1)
	var started bool
	t.Run("lab", func(t *testing.T) {
		cmd := New(t, 1, Options{}).Command(1, "sh", "-c", "echo; exec sleep 600")
		out, err := cmd.StdoutPipe()
		if err == nil {
			err = cmd.Start()
		}
		if err == nil {
			_, err = out.Read(make([]byte, 1))
		}
		if err != nil {
			t.Fatal(err)
		}
		started = true
		go func() { ended <- cmd.Wait() }()
	})
	if started && <-ended == nil {
		t.Error("the process was not killed")
	}
}

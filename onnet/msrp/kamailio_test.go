package msrp

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// relayConfig answers each SEND and passes it on. Reports go back on the connection
// that the sender opened, as they do in RFC 4976 once a client has authenticated.
const relayConfig = `#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
disable_sctp=yes
tcp_accept_no_cl=yes
tcp_rd_buf_size=16384
tcp_conn_wq_max=1048576
listen=tcp:%s
loadmodule "pv.so"
loadmodule "msrp.so"
request_route { exit; }
event_route[msrp:frame-in] {
	if (msrp_is_reply()) exit;
	if ($msrp(method) == "SEND") {
		$var(sender) = $msrp(srcaddr);
		$var(socket) = $msrp(srcsock);
		msrp_reply("200", "OK");
	} else {
		msrp_relay_flags("1");
		msrp_set_dst("$var(sender)", "$var(socket)");
	}
	msrp_relay();
}
`

// startKamailio returns the address of a relay on loopback.
func startKamailio(t *testing.T) string {
	program, err := exec.LookPath("kamailio")
	if err != nil {
		t.Skip("kamailio is not installed")
	}
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	address, dir := free.Addr().String(), t.TempDir()
	check(t, free.Close())
	config := filepath.Join(dir, "relay.cfg")
	check(t, os.WriteFile(config, fmt.Appendf(nil, relayConfig, address), 0o600))
	if out, err := exec.Command(program, "-c", "-f", config, "-Y", dir).CombinedOutput(); bytes.Contains(out, []byte("could not find module")) {
		t.Skip("kamailio's msrp module is not installed")
	} else if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var log bytes.Buffer
	relay := exec.Command(program, "-DD", "-E", "-f", config, "-Y", dir, "-w", dir)
	relay.Stderr, relay.SysProcAttr = &log, &syscall.SysProcAttr{Setpgid: true}
	check(t, relay.Start())
	t.Cleanup(func() {
		check(t, syscall.Kill(-relay.Process.Pid, syscall.SIGKILL))
		_ = relay.Wait() // it was killed
		if t.Failed() {
			t.Log(log.String())
		}
	})
	for giveUp := time.Now().Add(time.Minute); time.Now().Before(giveUp); time.Sleep(20 * time.Millisecond) {
		if probe, err := net.Dial("tcp", address); err == nil {
			check(t, probe.Close())
			return address
		}
	}
	t.Fatal("kamailio does not listen")
	return ""
}

func TestMessagesPassThroughKamailio(t *testing.T) {
	relay, in := startKamailio(t), newInbox()
	throughRelay := func(s *Session) []byte {
		description := bytes.Replace(s.SDP(), []byte("a=msrp-cema\r\n"), nil, 1)
		return bytes.Replace(description, []byte("a=path:"), []byte("a=path:msrp://"+relay+"/relay;tcp "), 1)
	}
	a, b := negotiate(client(t, Config{}), server(t, Config{}), Media{}, nil, in.take)
	check(t, link(t, a, b, throughRelay(a), throughRelay(b)))
	for _, content := range []string{"Water on", "a\r\n-------abcd$\r\nb", noise(512 << 10)} {
		m := text(content)
		m.Confirm = true
		check(t, a.Send(t.Context(), m))
		in.next(t, content)
	}
}

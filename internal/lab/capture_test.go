package lab_test

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"mcagent/internal/lab"
)

// captureOf records a fleet's traffic with the real command, and returns the file.
func captureOf(f *fleet, traffic func()) string {
	path := filepath.Join(f.dir, "air.pcapng")
	capture := f.Command(2, f.program, "capture", "--write", path, "--socket", f.u[2].path(".sock"))
	notes, err := capture.StderrPipe()
	if err == nil {
		err = capture.Start()
	}
	if err != nil {
		f.t.Fatal(err)
	}
	if line, _ := bufio.NewReader(notes).ReadString('\n'); line != "Listening on "+lab.Interface+".\n" {
		f.t.Fatalf("capture says %q", line)
	}
	traffic()
	f.u[1].deliver("crew", "last") // by when all before it has been read
	_ = capture.Process.Signal(syscall.SIGINT)
	if err := capture.Wait(); err != nil {
		f.t.Fatal(err)
	}
	return path
}

func wantMatches(t *testing.T, output string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(output) {
			t.Errorf("nothing matches %s in:\n%.3000s", pattern, output)
		}
	}
}

func tshark(t *testing.T, capture string, fields ...string) string {
	t.Helper()
	lab.Require(t, "tshark")
	script, err := os.ReadFile("../../wireshark/mcagent.lua")
	if err != nil {
		t.Fatal(err)
	}
	// As root, tshark loads no script of the user's. So it runs as nobody, on copies that anybody can read.
	dir, err := os.MkdirTemp("", "mcagent-tshark-")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	packets, err := os.ReadFile(capture)
	if err != nil || os.Chmod(dir, 0o755) != nil || os.WriteFile(dir+"/d.lua", script, 0o644) != nil || os.WriteFile(dir+"/c", packets, 0o644) != nil {
		t.Fatal("copying for tshark", err)
	}
	command := exec.Command("tshark", "-n", "-X", "lua_script:d.lua", "-r", "c", "-T", "fields", "-E", "separator=|")
	for _, field := range append(fields, "_ws.expert.message") {
		command.Args = append(command.Args, "-e", field)
	}
	command.Dir, command.Env = dir, []string{"HOME=" + dir}
	command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	output, err := command.CombinedOutput()
	if err != nil || strings.Contains(string(output), "Lua") || strings.Contains(string(output), "too soon") {
		t.Fatalf("tshark: %v: %.3000s", err, output)
	}
	return string(output)
}

func TestPlainTrafficIsCapturedAndExplainedByUsAndByWireshark(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 2, lab.Options{}, "--plain").startAll()
	long := strings.Repeat("x", 3000) // in fragments
	path := captureOf(f, func() {
		f.u[1].deliver("crew", "Wasser läuft")
		f.u[1].deliver("u2", long)
		f.Run(2, f.program, "alert", "raise", "--socket", f.u[2].path(".sock"))
	})
	wantMatches(t, f.Run(1, f.program, "decode", path),
		`169.254.1.1 > 239\.\S+:8809 +SDS \w{8} from sip:u1@fire.example to sip:crew@fire.example: text "Wasser läuft"`,
		`to sip:u2@fire.example: text "`+long+`"`, `DELIVERED for \w{8} from sip:u2`, `GROUP EMERGENCY ALERT of sip:u2`,
		`^42 +7369703a\S+ +sender +sip:u1@fire.example`, `catch-up frame, sealed under key`)
	wantMatches(t, tshark(t, path, "mcdata_offnet.type", "mcdata_offnet.sender", "mcdata_offnet.group", "mcdata_offnet.text", "mcagent.kind"),
		`^0x07\|sip:u1@fire.example\|sip:crew@fire.example\|Wasser läuft\|`, `^0x08\|sip:u2@fire.example\|`,
		`^0x11\|\|sip:crew@fire.example\|`, `^\|\|\|\|0x01\|`)
}

func TestProtectedTrafficIsExplainedAndNotRead(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 2, lab.Options{}, "--ipv6").startAll()
	path := captureOf(f, func() {
		f.u[1].deliver("u2", strings.Repeat("casualty ", 300))
		f.u[1].cli("send", "--to", "crew", "--file", "capture_test.go", "--wait", "60s")
	})
	explained := f.Run(1, f.program, "decode", path, "--brief", "--config", f.u[1].path(".toml"))
	wantMatches(t, explained, `fe80::1 > \[fe80::2\]:8809 +signed and protected SDS OFF-NETWORK MESSAGE under key 1`,
		`push of message item 1 by sip:u1@fire.example \(hop 1,`, `file symbol of transfer \w{16}`)
	if strings.Contains(explained, "casualty") {
		t.Error("a protected text is shown")
	}
	wantMatches(t, tshark(t, path, "mcdata_offnet.signed", "mcdata_offnet.kms", "mcagent.kind", "mcagent.block"),
		`^(1|True)\|kms\.\S+\|\|`, `^\|\|0x10\|1\|`)
}

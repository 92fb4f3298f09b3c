package lab_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mcagent/internal/core"
	"mcagent/internal/doctor"
	"mcagent/internal/lab"
	"mcagent/mcdata"
)

func (d *daemon) doctorArgs() []string {
	return []string{"doctor", "--json", "--socket", d.path(".sock"), "--config", d.path(".toml"), "--state", d.path(""), "--interface", lab.Interface}
}

// faults runs a doctor, and returns each fault as "check: detail", but for the daemon's absence.
func faults(t testing.TB, cmd *exec.Cmd) (list []string) {
	t.Helper()
	output, failed := cmd.Output()
	var diagnosis doctor.Diagnosis
	if err := json.Unmarshal(output, &diagnosis); err != nil || diagnosis.OK != (failed == nil) {
		t.Fatalf("the doctor ended with %v, and printed %s", failed, output)
	}
	for _, f := range diagnosis.Findings {
		if f.Level == doctor.Fault && f.Remedy == "" {
			t.Errorf("%+v has no remedy", f)
		}
		if f.Level == doctor.Fault && !strings.HasPrefix(f.Detail, "no daemon") {
			list = append(list, f.Check+": "+f.Detail)
		}
	}
	return list
}

// awaitFault waits until the doctor finds one fault, which matches, and nothing that follows from it.
func (d *daemon) awaitFault(pattern string) {
	t := d.fleet.t
	t.Helper()
	var last []string
	defer func() {
		if t.Failed() {
			t.Logf("the doctor found %q", last)
		}
	}()
	lab.Eventually(t, "the fault "+pattern, func() bool {
		last = faults(t, d.fleet.Command(d.host, d.fleet.program, d.doctorArgs()...))
		return len(last) <= 1 && regexp.MustCompile("^"+pattern+"$").MatchString(strings.Join(last, ""))
	})
}

// awaitWarned waits until the doctor finds no fault, and a warning that matches.
func (d *daemon) awaitWarned(check, pattern string) {
	d.fleet.t.Helper()
	d.awaitOutput(`^WARN +`+check+` +`+pattern, "doctor")
}

// nobodyFinds checks that a user without rights finds one fault, which matches.
func (d *daemon) nobodyFinds(pattern string) {
	f := d.fleet
	f.t.Helper()
	lab.Require(f.t, "setpriv")
	shell(f.t, "chmod", "755", binaryDir, f.dir, f.program)
	asNobody := []string{"--reuid=65534", "--regid=65534", "--clear-groups", f.program}
	got := faults(f.t, f.Command(d.host, "setpriv", append(asNobody, d.doctorArgs()...)...))
	if !regexp.MustCompile("^" + pattern + "$").MatchString(strings.Join(got, "\n")) {
		f.t.Errorf("the doctor found %q, not %s", got, pattern)
	}
}

func (f *fleet) drop(host int, hook, match string) {
	f.Run(host, "nft", fmt.Sprintf("add table inet wall; add chain inet wall c { type filter hook %s priority 0; }; add rule inet wall c %s drop", hook, match))
}

func TestTheDoctorFindsEachFaultOfTheHost(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		cause func(*fleet)
		want  string
		ipv6  bool
	}{
		"none":      {cause: func(*fleet) {}},
		"none IPv6": {cause: func(*fleet) {}, ipv6: true},
		"missing":   {cause: func(f *fleet) { f.Unplug(1) }, want: "interface: pc5 does not exist"},
		"down":      {cause: func(f *fleet) { f.IP(1, "link", "set", lab.Interface, "down") }, want: "interface: pc5 is down"},
		"carrier":   {cause: func(f *fleet) { f.Carrier(1, false) }, want: "carrier: pc5 has no carrier"},
		"address":   {cause: func(f *fleet) { f.IP(1, "-6", "address", "flush", lab.Interface) }, want: "address: .*IPv6 address", ipv6: true},
		"multicast": {cause: func(f *fleet) { f.IP(1, "link", "set", lab.Interface, "multicast", "off") }, want: "multicast: .*switched off"},
		"memberships": {cause: func(f *fleet) { f.Run(1, "sh", "-c", "echo 0 > /proc/sys/net/ipv4/igmp_max_memberships") },
			want: "multicast: a group cannot be joined.*"},
		"port": {want: "ports: another program has UDP 8809", cause: func(f *fleet) {
			f.Do(1, func() {
				squatter, err := net.ListenUDP("udp4", &net.UDPAddr{Port: mcdata.Port})
				if err != nil {
					f.t.Fatal(err)
				}
				f.t.Cleanup(func() { squatter.Close() })
			})
		}},
		"input":      {cause: func(f *fleet) { f.drop(1, "input", "iifname pc5 udp dport 8810") }, want: "firewall: .* incoming .* UDP 8810 on pc5"},
		"input IPv6": {cause: func(f *fleet) { f.drop(1, "input", "udp dport 5353") }, want: "firewall: .* incoming .* UDP 5353 on pc5", ipv6: true},
		"output":     {cause: func(f *fleet) { f.drop(1, "output", "udp dport 8809") }, want: "firewall: .* outgoing .* UDP 8809 on pc5"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFleet(t, 1, lab.Options{}, fmt.Sprint("--ipv6=", c.ipv6))
			c.cause(f)
			f.u[1].awaitFault(c.want)
			f.u[1].start()
			f.u[1].awaitFault(c.want)
		})
	}
}

func TestTheDoctorsProbesStayOnTheHost(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 1, lab.Options{})
	f.Run(1, "nft", "add table netdev tap; add chain netdev tap c { type filter hook egress device pc5 priority 0; }; add rule netdev tap c meta l4proto udp counter")
	f.u[1].awaitFault("")
	if rules := f.Run(1, "nft", "list", "ruleset"); !strings.Contains(rules, "packets 0 ") {
		t.Error(rules)
	}
}

func TestTheDoctorFindsABadDiskOrOwner(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 1, lab.Options{})
	d := f.u[1]
	d.start()
	d.stop(syscall.SIGTERM)
	// Each command on a host has a mount namespace of its own.
	for options, want := range map[string]string{"size=64k": "disk: only 64.0 KiB free", "ro": "read-only"} {
		script := []string{"-c", `mount -t tmpfs -o "$0" t "$1" && shift && exec "$@"`, options + ",mode=700", d.path(""), f.program}
		if got := faults(t, f.Command(1, "sh", append(script, d.doctorArgs()...)...)); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("on a disk with %s: %q", options, got)
		}
	}
	// As after a run by root in the service's folder.
	f.Run(1, "chown", "65534", d.path(""), d.path(".toml"))
	d.awaitFault("permissions: .*mcagent.db belongs to user 0, so .* 65534 cannot open it")
	f.Run(1, "chown", "-R", "65534", d.path(""))
	f.Run(1, "chmod", "500", d.path(""))
	d.awaitFault("permissions: the owner of .* cannot write to it")
}

func TestTheDoctorFindsADiskFillingUp(t *testing.T) {
	t.Parallel()
	d := newFleet(t, 1, lab.Options{}).u[1]
	d.mount("-t", "tmpfs", "-o", "size=16m", "tmpfs") // half of files.reserve
	d.start()
	d.awaitWarned("disk", "only .* so no file is taken")
	if os.WriteFile(d.path(".disk/filler"), make([]byte, 16<<20), 0o600) == nil {
		t.Fatal("the disk did not fill")
	}
	d.awaitFault("disk: (only 0 B free|the store cannot be written).*")
}

func TestTheDoctorFindsWhatAUserMayNotOpen(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 1, lab.Options{})
	d := f.u[1]
	d.nobodyFinds("bundle: you may not read .*u1.toml")
	d.start()
	d.nobodyFinds("permissions: you have no permission to use .*u1.sock")
	// As for a member of the socket's group, from whom the bundle is rightly kept.
	f.Run(1, "chgrp", "65534", d.path(".sock"))
	d.nobodyFinds("")
	f.Run(1, "sed", "-i", "s/^[# ]*allow_off_network = .*/allow_off_network = false/", d.path(".toml"))
	d.signal(syscall.SIGHUP)
	d.awaitWarning("off-network-forbidden", true)
	d.nobodyFinds("bundle: the profile forbids off-network use.*")
}

func (d *daemon) signal(signal syscall.Signal) {
	if err := d.process.Process.Signal(signal); err != nil {
		d.fleet.t.Fatal(err)
	}
}

func TestTheDoctorFindsAStuckDaemon(t *testing.T) {
	t.Parallel()
	d := newFleet(t, 1, lab.Options{}).u[1]
	d.start()
	d.signal(syscall.SIGSTOP)
	d.awaitFault("daemon: the daemon is stuck.*")
}

func TestTheDoctorFindsARefusedReload(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 1, lab.Options{})
	d := f.u[1]
	d.start()
	f.Run(1, "sed", "-i.good", "1i [user", d.path(".toml"))
	d.signal(syscall.SIGHUP)
	d.awaitWarning("bundle-refused", true)
	d.awaitFault("bundle: .*u1.toml:.*")
	f.Run(1, "mv", d.path(".toml.good"), d.path(".toml"))
	d.awaitWarned("bundle", "the daemon refused the last reload")
}

func TestTheDoctorPassesOnAnyOtherWarning(t *testing.T) {
	t.Parallel()
	d := newFleet(t, 1, lab.Options{}).u[1]
	d.flags = []string{"--metrics", lab.IPv4(2).String() + ":9464"} // which the host does not have
	d.start()
	d.awaitWarned("other", "metrics-.*: metrics cannot be served")
}

func TestTheDoctorFindsAnotherFleetsKeys(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 2, lab.Options{})
	other := f.dir + "/other"
	f.Run(1, f.program, "provision", f.dir+"/roster.csv", "--out", other)
	if err := os.Rename(other+"/u2.toml", f.u[2].path(".toml")); err != nil {
		t.Fatal(err)
	}
	f.u[1].start()
	f.u[2].start()
	f.u[1].awaitFault("keys: 169.254.1.2 keeps sending under keys .*")
}

// awaitOutput runs a command until it succeeds with output that matches.
func (d *daemon) awaitOutput(pattern string, args ...string) {
	d.fleet.t.Helper()
	lab.Eventually(d.fleet.t, fmt.Sprint(args, " to print ", pattern), func() bool {
		output, err := exec.Command(d.fleet.program, append(args, "--socket", d.path(".sock"))...).Output()
		return err == nil && regexp.MustCompile("(?m)"+pattern).Match(output)
	})
}

func TestAOneWayLinkIsNamedAtBothEnds(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 3, lab.Options{})
	f.drop(2, "input", "ip saddr "+lab.IPv4(1).String())
	u := f.startAll().u
	u[1].awaitFault("links: one way: this device hears u2, but is not heard there")
	u[2].awaitFault("links: one way: this device is heard by u1, but does not hear back")
	u[3].awaitOutput(`^One way: u1 hears u2, but is not heard there\.$`, "peers", "--map")
	u[1].awaitOutput(`^u2 +one-way .* 100% +ok$`, "peers")
	u[1].awaitOutput(`^Peers +2 in range, 1 one-way`, "status")
	u[1].awaitOutput(`ms, out 2 hops via u3; back direct$`, "ping", "u2", "--count", "1")
}

func TestAPingShowsItsPath(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 4, lab.Options{})
	f.Range([]int{1, 2}, []int{2, 3}, []int{3, 4})
	for _, d := range f.u[1:] {
		d.start()
	}
	f.u[1].awaitOutput(`^└─ u2\n   └─ u3$`, "peers", "--map")
	f.u[1].awaitOutput(`^1 +u4 in .* ms, 3 hops via u2 > u3$`, "ping", "u4", "--count", "1")
	f.u[1].awaitOutput(`^u4 +relayed +not heard since start +3$`, "peers")
}

func TestALinkTestCrossesARealChannel(t *testing.T) {
	t.Parallel()
	u := newFleet(t, 2, lab.Options{Rate: "2mbit"}).startAll().u
	result, err := u[1].LinkTest(t.Context(), "u2")
	// A busy machine spoils the figure, so package linktest checks that in virtual time.
	if t.Logf("%+v", result); err != nil || result.Suggested <= 0 || result.Suggested >= result.Capacity {
		t.Errorf("%+v, %v", result, err)
	}
	u[1].stop(syscall.SIGKILL)
	u[1].start()
	entries, err := u[1].Log(t.Context(), core.LogQuery{Topic: core.DaemonTopic})
	if !slices.ContainsFunc(entries, func(e core.LogEntry) bool { return e.Event == "recovered" }) {
		t.Errorf("after a crash, the log has %+v, %v", entries, err)
	}
}

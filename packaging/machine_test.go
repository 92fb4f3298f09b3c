package packaging

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mcagent/internal/lab"
)

// A machine is a throw-away copy of this one, on a host of a lab, with a real systemd as its PID 1.
type machine struct {
	t      *testing.T
	pid    string // systemd's, as seen from here
	shared string // the folder that it sees as /mnt
}

func boot(t *testing.T, l *lab.Lab, host int) machine {
	t.Helper()
	lab.Require(t, "/lib/systemd/systemd", "/bin/kill", "dpkg", "unshare", "nsenter", "findmnt", "pivot_root")
	m := machine{t: t, shared: t.TempDir()}
	cmd := l.Command(host, "unshare", "--mount", "--pid", "--ipc", "--uts", "--cgroup", "--kill-child", "testdata/boot", m.shared)
	cmd.SysProcAttr = &syscall.SysProcAttr{UseCgroupFD: true, CgroupFD: int(newCgroup(t).Fd())}
	var console strings.Builder
	cmd.Stdout, cmd.Stderr = &console, &console
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		var journal string
		if t.Failed() && m.pid != "" {
			journal, _ = m.try("journalctl --lines 60")
		}
		_ = cmd.Process.Kill() // it may have failed to boot
		_ = cmd.Wait()         // and it never exits with 0
		if t.Failed() {
			t.Logf("console:\n%s\njournal:\n%s", &console, journal)
		}
	})

	// Until the child is systemd, its root is still the real one.
	unshare := strconv.Itoa(cmd.Process.Pid)
	lab.Eventually(t, "systemd to be PID 1", func() bool {
		children, _ := os.ReadFile(filepath.Join("/proc", unshare, "task", unshare, "children"))
		child := strings.TrimSpace(string(children))
		if name, _ := os.ReadFile("/proc/" + child + "/comm"); string(name) == "systemd\n" {
			m.pid = child
		}
		return m.pid != ""
	})
	m.await("systemctl is-active multi-user.target systemd-journald", "active\nactive\n")
	return m
}

// newCgroup returns a control group that is removed, with those under it, when the test ends.
func newCgroup(t *testing.T) *os.File {
	t.Helper()
	mounts, err := exec.Command("findmnt", "--noheadings", "--first-only", "--types", "cgroup2", "--output", "TARGET").Output()
	if err != nil {
		t.Skip("systemd needs cgroup2, which is not mounted")
	}
	path, err := os.MkdirTemp(strings.TrimSpace(string(mounts)), "mcagent-test-")
	if err != nil {
		t.Skipf("systemd needs a control group of its own: %v", err)
	}
	t.Cleanup(func() {
		lab.Eventually(t, "the machine's processes to end", func() bool {
			var groups []string
			_ = filepath.WalkDir(path, func(group string, entry fs.DirEntry, err error) error {
				if err == nil && entry.IsDir() {
					groups = append(groups, group)
				}
				return nil
			})
			for _, group := range slices.Backward(groups) {
				_ = os.Remove(group) // one that is still busy is tried again
			}
			return len(groups) == 0
		})
	})
	group, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { group.Close() })
	return group
}

// try runs a shell script on the machine, as root.
func (m machine) try(script string) (string, error) {
	cmd := exec.Command("nsenter", "--target", m.pid, "--all", "sh", "-ec", script)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL=C.UTF-8"}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// run requires a script to succeed, and to print each of wanted.
func (m machine) run(script string, wanted ...string) string {
	m.t.Helper()
	out, err := m.try(script)
	if err != nil {
		m.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	requireAll(m.t, script, out, wanted...)
	return out
}

// refuse requires a script to fail, and to print each of wanted.
func (m machine) refuse(script string, wanted ...string) {
	m.t.Helper()
	out, err := m.try(script)
	if err == nil {
		m.t.Fatalf("%s succeeded:\n%s", script, out)
	}
	requireAll(m.t, script, out, wanted...)
}

// await repeats a script until it prints wanted.
func (m machine) await(script, wanted string) {
	m.t.Helper()
	lab.Eventually(m.t, script+" to print "+strconv.Quote(wanted), func() bool {
		out, _ := m.try(script)
		return strings.Contains(out, wanted)
	})
}

func requireAll(t *testing.T, command, out string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(out, want) {
			t.Fatalf("%s did not print %q:\n%s", command, want, out)
		}
	}
}

func (m machine) architecture() string {
	m.t.Helper()
	return strings.TrimSpace(m.run("dpkg --print-architecture"))
}

// mainPID requires a service to be running.
func (m machine) mainPID(unit string) string {
	m.t.Helper()
	return strings.TrimSpace(m.run("systemctl --quiet is-active " + unit + "; systemctl show --value --property MainPID " + unit))
}

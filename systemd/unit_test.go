package systemd

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func analyze(t *testing.T, args ...string) {
	t.Helper()
	if _, err := exec.LookPath("systemd-analyze"); err != nil {
		t.Skip("systemd-analyze is not installed")
	}
	if out, err := exec.CommandContext(t.Context(), "systemd-analyze", args...).CombinedOutput(); err != nil {
		t.Fatalf("systemd-analyze %s: %v\n%s", args[0], err, out)
	}
}

// eachUnit calls test with the path of each unit, alone and with its drop-in.
func eachUnit(t *testing.T, test func(t *testing.T, path string)) {
	// The programs must exist, and need not be the real ones.
	standIns := strings.NewReplacer("/usr/local/bin/mcagent", "/bin/true", "/bin/kill", "/bin/true")
	for _, files := range [][]string{{"mcagent.service"}, {"mcagent.service", "at-modem.conf"}, {"mcagent-server.service"}} {
		t.Run(strings.Join(files, "+"), func(t *testing.T) {
			var unit string
			for _, file := range files {
				content, err := os.ReadFile(file)
				if err != nil {
					t.Fatal(err)
				}
				unit += standIns.Replace(string(content))
			}
			path := filepath.Join(t.TempDir(), files[0])
			if err := os.WriteFile(path, []byte(unit), 0o644); err != nil {
				t.Fatal(err)
			}
			test(t, path)
		})
	}
}

func TestUnitsAreValid(t *testing.T) {
	// Without the flag, a misspelt key passes.
	eachUnit(t, func(t *testing.T, path string) { analyze(t, "verify", "--recursive-errors=no", path) })
}

func TestExposureIsAtMostThree(t *testing.T) {
	eachUnit(t, func(t *testing.T, path string) { analyze(t, "security", "--offline=true", "--threshold=30", path) })
}

func TestInstallStagesEveryFile(t *testing.T) {
	root, given := t.TempDir(), filepath.Join(t.TempDir(), "a file")
	if err := os.WriteFile(given, []byte("content"), 0o644); err != nil {
		t.Fatal(err)
	}
	install := func(args ...string) (string, error) {
		cmd := exec.CommandContext(t.Context(), "./install.sh", args...)
		cmd.Env = append(os.Environ(), "DESTDIR="+root)
		out, err := cmd.CombinedOutput()
		return string(out), err
	}
	if out, err := install(given, "missing.toml"); err == nil || !strings.Contains(out, "missing.toml is not a file") {
		t.Errorf("with a missing bundle: %v: %s", err, out)
	}
	for _, args := range [][]string{{given, given, "wlan0"}, {given}} { // the upgrade keeps bundle and flags
		if out, err := install(args...); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	for path, mode := range map[string]fs.FileMode{
		"usr/local/bin/mcagent":              0o755,
		"etc/systemd/system/mcagent.service": 0o644,
		"etc/sysusers.d/mcagent.conf":        0o644,
		"etc/default/mcagent":                0o644,
		"etc/mcagent":                        0o755,
		"etc/mcagent/mcagent.toml":           0o600,
	} {
		if info, err := os.Stat(filepath.Join(root, path)); err != nil {
			t.Error(err)
		} else if info.Mode().Perm() != mode {
			t.Errorf("%s has mode %v, want %v", path, info.Mode(), mode)
		}
	}
	if flags, _ := os.ReadFile(filepath.Join(root, "etc/default/mcagent")); string(flags) != "MCAGENT_FLAGS=\"--interface wlan0\"\n" {
		t.Errorf("the flags are %q", flags)
	}
}

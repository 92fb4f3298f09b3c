package systemd

import (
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
	standIns := strings.NewReplacer("/usr/bin/mcagent", "/bin/true", "/bin/kill", "/bin/true")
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
	eachUnit(t, func(t *testing.T, path string) { analyze(t, "verify", "--recursive-errors=no", "--man=no", path) })
}

func TestExposureIsAtMostThree(t *testing.T) {
	eachUnit(t, func(t *testing.T, path string) { analyze(t, "security", "--offline=true", "--threshold=30", path) })
}

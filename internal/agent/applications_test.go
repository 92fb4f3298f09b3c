package agent_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/mcdata"
)

func application(timeout time.Duration, command ...string) edit {
	return func(b *config.Bundle) {
		b.Applications = []config.Application{{Name: "scba", ID: 7, Command: command, Timeout: config.Duration(timeout), Concurrency: 1}}
	}
}

var telemetry = core.Draft{To: "crew", Text: "210 bar", Application: mcdata.Application{ID: 7}}

func (d *daemon) payloads() int { return len(must(d.Payloads(d.t.Context(), "", core.Page{}))) }

func TestTS23282_7_4_3_4_PayloadStartsItsApplication(t *testing.T) {
	channel, out := air.New(), filepath.Join(t.TempDir(), "out")
	ada, bo := launch(t, channel, "ada"), launch(t, channel, "bo", application(time.Minute, "tee", "-a", out))
	ada.send(telemetry, telemetry)
	eventually(t, "both payloads are taken", func() bool {
		got, _ := os.ReadFile(out)
		return string(got) == "210 bar210 bar" && bo.payloads() == 0
	})
	equal(t, "messages", bo.status().Messages, 0)
}

func TestFailingApplicationCostsAWarningAndKeepsItsPayload(t *testing.T) {
	for name, c := range map[string]struct {
		edit   edit
		naming string
	}{
		"unlisted": {func(*config.Bundle) {}, "does not list"},
		"missing":  {application(time.Minute, filepath.Join(t.TempDir(), "absent")), "scba"},
		"crashing": {application(time.Minute, "false"), "scba"},
		"hanging":  {application(20*time.Millisecond, "sleep", "600"), "scba"},
	} {
		t.Run(name, func(t *testing.T) {
			channel := air.New()
			ada, bo := launch(t, channel, "ada"), launch(t, channel, "bo", c.edit)
			ada.send(telemetry)
			eventually(t, "a warning", func() bool { return strings.Contains(warningIn(bo.status(), "application-failed"), c.naming) })
			bo.stop()
			bo.start()
			equal(t, "payloads kept", bo.payloads(), 1)

			check(t, bo.Reload(t.Context(), bundleOf(protected(), "bo", application(time.Minute, "cat"))))
			eventually(t, "the mended application takes it", func() bool {
				return bo.payloads() == 0 && warningIn(bo.status(), "application-failed") == ""
			})
		})
	}
}

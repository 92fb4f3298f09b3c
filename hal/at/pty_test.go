package at

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcagent/hal"
	"mcagent/internal/lab/modemtest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestConformance(t *testing.T) {
	modemtest.Conformance(t, modemtest.Cellular, func(t *testing.T) modemtest.Rig {
		e, path := modemtest.NewEmulator(), filepath.Join(t.TempDir(), "ttyUSB2")
		var unplug func()
		return modemtest.Rig{
			Modem:    New(path),
			Emulator: e,
			Plug:     func() { unplug = e.Plug(t, path) },
			Unplug:   func() { unplug() },
			Cover:    e.Cover,
			DropData: e.DropData,
		}
	})
}

func TestAFileIsNotWrittenTo(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes")
	must(t, os.WriteFile(path, []byte("keep"), 0o600))
	reason := modemtest.Watch(t, New(path).Run).AwaitReason(hal.ReasonNoModem).Reason
	if content, _ := os.ReadFile(path); string(content) != "keep" || !strings.Contains(reason.Cause, "not a serial port") {
		t.Errorf("the file holds %q, and the reason is %q", content, reason)
	}
}

func TestAPortIsNotShared(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ttyUSB2")
	modemtest.NewEmulator().Plug(t, path)
	modemtest.Watch(t, New(path).Run).AwaitReason(hal.ReasonNoData)
	if reason := modemtest.Watch(t, New(path).Run).AwaitReason(hal.ReasonNoModem).Reason; !strings.Contains(reason.Cause, "another program") {
		t.Errorf("the reason is %q", reason)
	}
}

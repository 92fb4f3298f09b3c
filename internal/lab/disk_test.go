package lab_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mcagent/internal/agent"
	"mcagent/internal/core"
	"mcagent/internal/lab"
	"mcagent/mcdata"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func shell(t testing.TB, program string, args ...string) {
	t.Helper()
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %s: %v: %s", program, args, err, output)
	}
}

// mount puts the daemon's state folder on a file system of its own.
func (d *daemon) mount(args ...string) {
	t := d.fleet.t
	lab.Require(t, "mount", "umount")
	shell(t, "mkdir", d.path(".disk"))
	if output, err := exec.Command("mount", append(args, d.path(".disk"))...).CombinedOutput(); err != nil {
		t.Skipf("this machine does not allow the mount: %v: %s", err, output)
	}
	t.Cleanup(func() { shell(t, "umount", d.path(".disk")) })
	d.state = d.path(".disk/state")
}

// flash never commits its journal unasked, so its image has only what was synced.
const flash = "loop,commit=300"

func (d *daemon) mountFlash() {
	t := d.fleet.t
	lab.Require(t, "mkfs.ext4")
	shell(t, "truncate", "-s", "96M", d.path(".img"))
	shell(t, "mkfs.ext4", "-qF", d.path(".img"))
	t.Cleanup(func() { os.Remove(d.path(".img")) })
	d.mount("-o", flash, d.path(".img"))
}

// cutPower ends the daemon, and leaves it a disk without what was only in the page cache.
func (d *daemon) cutPower() {
	t, image := d.fleet.t, d.path(".img")
	d.stop(syscall.SIGKILL)
	shell(t, "cp", "--sparse=always", image, image+".cut")
	shell(t, "umount", d.path(".disk"))
	shell(t, "mv", image+".cut", image)
	shell(t, "mount", "-o", flash, image, d.path(".disk"))
}

func (d *daemon) everything() map[string]core.Message {
	all := map[string]core.Message{}
	for page := (core.Page{Forward: true, Limit: 1000}); ; {
		more := must(d.Messages(d.fleet.t.Context(), page))
		if len(more) == 0 {
			return all
		}
		for _, m := range more {
			all[m.ID.String()], page.After = m, m.Order
		}
	}
}

func (d *daemon) lacks(messages []core.Message) int {
	held := d.everything()
	return len(slices.DeleteFunc(slices.Clone(messages), func(m core.Message) bool { _, ok := held[m.ID.String()]; return ok }))
}

func (d *daemon) wantSound() {
	d.fleet.t.Helper()
	if report := must(d.CheckStore(d.fleet.t.Context())); report.Damage != "" {
		d.fleet.t.Fatalf("%s: %s", d.id, report.Damage)
	}
	if aside := must(filepath.Glob(d.state + "/*damaged*")); len(aside) > 0 {
		d.fleet.t.Fatalf("%s has set aside %s", d.id, aside)
	}
}

func drafts(n int) []core.Draft {
	return slices.Repeat([]core.Draft{{To: "crew", Text: "pump pressure 8 bar"}}, n)
}

// lostUnderLoad cuts each end's power while messages flow. It returns how many that were accepted or reported are gone.
func lostUnderLoad(t *testing.T, wrapper ...string) (lost int) {
	f := newFleet(t, 2, lab.Options{})
	a, b := f.u[1], f.u[2]
	for _, d := range f.u[1:] {
		d.wrapper = wrapper
		d.mountFlash()
	}
	f.startAll()
	var accepted []core.Message
	for _, victim := range []*daemon{a, b} {
		ended, before := make(chan struct{}), len(a.everything())
		go func() {
			defer close(ended)
			for range 40 {
				sent, err := a.Send(t.Context(), drafts(5))
				if accepted = append(accepted, sent...); err != nil {
					return
				}
			}
		}()
		b.awaitStatus("some messages", func(s core.Status) bool { return s.Messages > before+30 })
		victim.cutPower()
		f.Range([]int{1}, []int{2})
		<-ended
		victim.start()
		var reported []core.Message
		for _, m := range a.everything() {
			if len(m.Receipts) > 0 {
				reported = append(reported, m)
			}
		}
		if lost = a.lacks(accepted) + b.lacks(reported); lost > 0 {
			return lost
		}
		victim.wantSound()
		f.Range([]int{1, 2})
	}
	lab.Eventually(t, "all arrive in the end", func() bool { return b.lacks(accepted) == 0 })
	return 0
}

func TestPowerCutUnderLoadLosesNothing(t *testing.T) {
	if lost := lostUnderLoad(t); lost > 0 {
		t.Errorf("%d messages are lost", lost)
	}
}

func TestPowerCutWouldShowAMissingFsync(t *testing.T) {
	lab.Require(t, "strace")
	if lostUnderLoad(t, "strace", "-Dfqq", "-o", os.DevNull, "-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:retval=0") == 0 {
		t.Error("nothing is lost without fsync, so the other tests prove nothing")
	}
}

func TestPowerCutAtFirstStart(t *testing.T) {
	d := newFleet(t, 1, lab.Options{}).u[1]
	d.mountFlash()
	for _, sign := range []string{"", "mcagent.db.new", "mcagent.db"} {
		shell(t, "rm", "-rf", d.state)
		shell(t, "sync", "-f", d.path(".disk"))
		d.launch()
		lab.Eventually(t, "the start", func() bool {
			_, early := os.Stat(filepath.Join(d.state, sign))
			_, late := os.Stat(filepath.Join(d.state, "mcagent.db"))
			return early == nil || late == nil
		})
		d.cutPower()
		d.start()
		d.cli("send", "--to", "crew", "first")
		d.cutPower()
		d.start()
		d.wantHistory("first")
		d.wantSound()
		d.stop(syscall.SIGTERM)
	}
}

func TestPowerCutInTheMiddleOfAFile(t *testing.T) {
	f := newFleet(t, 2, lab.Options{Rate: "8mbit"})
	a, b := f.u[1], f.u[2]
	a.mountFlash()
	b.mountFlash()
	f.startAll()
	content := make([]byte, 2<<20)
	must(rand.NewChaCha8([32]byte{}).Read(content))
	m := must(a.SendFile(t.Context(), core.Draft{To: "crew"}, core.FileDraft{Name: "plan", Size: int64(len(content)), Mandatory: true}, bytes.NewReader(content)))
	lab.Eventually(t, "a part of the file", func() bool { return b.awaitMessage(m).File.Received > 0 })
	for _, d := range f.u[1:] {
		d.cutPower()
		d.start()
	}
	lab.Eventually(t, "the report", func() bool { return a.awaitMessage(m).State == core.Confirmed })
	a.stop(syscall.SIGKILL)
	b.cutPower()
	b.start()
	if file := b.awaitMessage(m).File; file.Path == "" || !bytes.Equal(must(os.ReadFile(file.Path)), content) {
		t.Errorf("the file that was reported is %+v", file)
	}
	b.wantSound()
}

func TestPowerCutInTheMiddleOfAnUpload(t *testing.T) {
	const server = "198.51.100.254"
	f := newFleet(t, 2, lab.Options{}, "--server", server)
	d := f.u[1]
	d.flags = []string{"--modem", "netdev:wwan0"}
	d.mountFlash()
	serve := f.Command(2, f.program, "serve", "--config", filepath.Join(f.dir, "server.toml"), "--state", filepath.Join(f.dir, "server"))
	if err := serve.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = serve.Process.Kill(), serve.Wait() })
	d.start()
	sent := must(d.Send(t.Context(), drafts(600)))
	f.Wire(1, 2, "wwan0")
	f.IP(2, "address", "add", server+"/24", "dev", "wwan0")
	f.IP(1, "address", "add", "198.51.100.1/24", "dev", "wwan0")
	d.awaitStatus("a part of the upload", func(s core.Status) bool { return s.Sync.Pending < len(sent) })
	d.cutPower()
	d.start()
	d.awaitStatus("the rest", func(s core.Status) bool { return s.Sync.Pending == 0 })
	if stored := must(d.SearchStore(t.Context(), agent.StoreQuery{Limit: 1000})).Objects; len(stored) != len(sent) || d.lacks(sent) > 0 {
		t.Errorf("of %d messages, the server has %d and the device lacks %d", len(sent), len(stored), d.lacks(sent))
	}
	d.wantSound()
}

func TestEmergenciesFlowWhileTheDiskTakesNothing(t *testing.T) {
	lab.Require(t, "nsenter")
	fill := func(d *daemon) { _ = os.WriteFile(d.path(".disk/filler"), make([]byte, 8<<20), 0o600) } // until it fails
	for name, disk := range map[string]struct {
		used           bool
		spoil, relieve func(*daemon)
	}{
		"full at the first start":      {false, fill, (*daemon).removeFiller},
		"read-only at the first start": {false, (*daemon).makeReadOnly, (*daemon).makeWritable},
		"read-only at a later start":   {true, (*daemon).makeReadOnly, (*daemon).makeWritable},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 2, lab.Options{})
			a, b := f.u[1], f.u[2]
			a.mount("-t", "tmpfs", "-o", "size=4m", "tmpfs")
			var want []string
			if b.start(); disk.used {
				a.start()
				want = append(want, a.deliver("crew", "before").Text)
				a.stop(syscall.SIGTERM)
			}
			disk.spoil(a)
			a.start()
			a.awaitWarning("disk-full", true)
			if _, err := a.Send(t.Context(), drafts(1)); err == nil || !strings.Contains(err.Error(), "cannot be written") {
				t.Errorf("an ordinary message got %v", err)
			}
			ordinary := b.cli("send", "--to", "crew", "ordinary")
			mayday := must(b.Send(t.Context(), []core.Draft{{To: "crew", Text: "in", Priority: mcdata.Emergency}}))[0]
			a.awaitMessage(mayday)
			b.awaitMessage(a.cli("send", "--to", "crew", "--priority", "emergency", "out"))
			for _, d := range f.u[1:] {
				must(d.RaiseAlert(t.Context(), "crew"))
			}
			for _, d := range f.u[1:] {
				d.awaitStatus("both alerts", func(s core.Status) bool { return s.ActiveAlerts == 2 })
			}
			if n := len(b.awaitMessage(ordinary).Receipts) + len(b.awaitMessage(mayday).Receipts); n > 0 {
				t.Errorf("%d reports of what is not stored", n)
			}

			disk.relieve(a)
			lab.Eventually(t, "the reports", func() bool {
				return b.awaitMessage(ordinary).State == core.Confirmed && b.awaitMessage(mayday).State == core.Confirmed
			})
			a.awaitWarning("disk-full", false)
			b.stop(syscall.SIGKILL)
			a.stop(syscall.SIGKILL)
			a.start()
			a.wantHistory(append(want, "in", "out", "ordinary")...)
			a.wantSound()
		})
	}
}

func TestDiskFullStandsWhileSmallCommitsStillFit(t *testing.T) {
	a := newFleet(t, 1, lab.Options{}).u[1]
	a.mount("-t", "tmpfs", "-o", "size=4m", "tmpfs")
	a.start()
	shell(t, "fallocate", "-l", "3500K", a.path(".disk/filler"))
	a.awaitWarning("disk-full", true)
	must(a.Send(t.Context(), drafts(1)))
	if s := must(a.Status(t.Context())); len(s.Warnings) != 1 {
		t.Errorf("after a commit, the warnings are %v", s.Warnings)
	}
	a.removeFiller()
	a.awaitWarning("disk-full", false)
}

func (d *daemon) removeFiller() { shell(d.fleet.t, "rm", d.path(".disk/filler")) }

func (d *daemon) makeReadOnly() { shell(d.fleet.t, "mount", "-o", "remount,ro", d.path(".disk")) }

// makeWritable reaches the running daemon too, which has its own copy of the mount.
func (d *daemon) makeWritable() {
	remount := []string{"-o", "remount,rw", d.path(".disk")}
	shell(d.fleet.t, "mount", remount...)
	shell(d.fleet.t, "nsenter", append([]string{"-m", "-t", strconv.Itoa(d.process.Process.Pid), "mount"}, remount...)...)
}

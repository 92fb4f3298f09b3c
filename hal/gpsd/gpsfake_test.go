package gpsd

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcagent/hal"
)

func sentence(body string) string {
	var sum byte
	for _, c := range []byte(body) {
		sum ^= c
	}
	return fmt.Sprintf("$%s*%02X\r\n", body, sum)
}

// reservePort returns a loopback port that gpsd can listen on, and that the
// kernel gives to nobody else before it does.
func reservePort(t *testing.T) string {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { syscall.Close(fd) })
	shared := syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	bound := syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}})
	local, err := syscall.Getsockname(fd)
	if err := errors.Join(shared, bound, err); err != nil {
		t.Fatal(err)
	}
	return strconv.Itoa(local.(*syscall.SockaddrInet4).Port)
}

func TestRealGpsd(t *testing.T) {
	for _, program := range []string{"gpsfake", "gpsd"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("needs %s: install gpsd and gpsd-clients", program)
		}
	}
	var nmea strings.Builder
	for second := range 60 {
		nmea.WriteString(sentence(fmt.Sprintf("GPGGA,1235%02d,4807.038,N,01131.000,W,1,08,0.9,545.4,M,46.9,M,,", second)))
		nmea.WriteString(sentence("GPGSA,A,3,04,05,09,12,24,25,29,31,,,,,2.5,0.9,2.1"))
		nmea.WriteString(sentence(fmt.Sprintf("GPRMC,1235%02d,A,4807.038,N,01131.000,W,000.0,084.4,230324,003.1,W", second)))
	}
	dir := t.TempDir()
	log := filepath.Join(dir, "track.nmea")
	if err := os.WriteFile(log, []byte(nmea.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	port := reservePort(t)

	var fake *exec.Cmd
	var err error
	// gpsd shares memory with the machine's time daemon, and leaves the segments
	// behind, so it gets an IPC namespace of its own where that is allowed.
	for _, flags := range []uintptr{syscall.CLONE_NEWIPC, 0} {
		fake = exec.Command("gpsfake", "-q", "-n", "-P", port, "-c", "0.02", log)
		fake.Env = append(os.Environ(), "TMPDIR="+dir)
		fake.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Cloneflags: flags}
		if err = fake.Start(); err == nil {
			break
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = syscall.Kill(-fake.Process.Pid, syscall.SIGKILL)
		_ = fake.Wait()
	}()

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var got hal.Fix
	var trouble error
	New("127.0.0.1:"+port).Run(ctx, func(f hal.Fix) {
		if f.Altitude != nil && f.Accuracy > 0 {
			got = f
			cancel()
		}
	}, func(err error) { trouble = err })

	if trouble != nil || got.Altitude == nil {
		t.Fatalf("no full fix; the trouble is %v", trouble)
	}
	if math.Abs(got.Latitude-48.1173) > 1e-5 || math.Abs(got.Longitude+11.516667) > 1e-5 || math.Abs(*got.Altitude-545.4) > 0.01 {
		t.Errorf("got %s", describe(got))
	}
}

package store

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const scenarioFolder = "MCAGENT_TEST_SCENARIO"

// scenario starts, stores, salvages and stores again. It says what was committed.
func scenario(t *testing.T, dir string) {
	runtime.LockOSThread() // strace counts each thread's calls apart
	s := open(t, dir)
	for n := byte(1); n <= 3; n++ {
		if s.Add(message(n, 0)); s.Commit() == nil {
			fmt.Println("committed", n)
		}
		if n == 2 && s.Damage() == nil {
			s.Condemn(errChecksum)
			for s.Salvage().Run(t.Context(), false) != nil || s.Adopt() != nil {
				fmt.Println("salvaging again")
			}
		}
	}
	check(t, s.Commit()) // the disk has failed only once
	fmt.Println("committed 3")
}

// TestEveryWriteMayFail makes the Nth call of each kind fail, or end the process, for every N.
func TestEveryWriteMayFail(t *testing.T) {
	if dir := os.Getenv(scenarioFolder); dir != "" {
		scenario(t, dir)
		return
	}
	if output, err := exec.Command("strace", "-o", os.DevNull, "true").CombinedOutput(); err != nil {
		t.Skipf("strace is needed to make system calls fail: %v %s", err, output)
	}
	for _, fault := range []string{"error=ENOSPC", "signal=KILL"} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			for _, call := range []string{"pwrite64", "fdatasync", "fsync", "?ftruncate,?ftruncate64", "?renameat,?renameat2", "linkat", "mkdirat"} {
				n := 1
				for failNth(t, call, fault, n) {
					n++
				}
				equal(t, call+" is called", n > 1, true)
			}
		})
	}
}

// failNth reports whether there was an Nth call.
func failNth(t *testing.T, call, fault string, n int) bool {
	dir := filepath.Join(t.TempDir(), "state")
	cmd := exec.Command("strace", "-f", "-qq", "-o", dir+".trace", "-e", "trace="+call, "-e", fmt.Sprintf("inject=%s:%s:when=%d", call, fault, n),
		os.Args[0], "-test.run=^TestEveryWriteMayFail$")
	cmd.Env = append(os.Environ(), scenarioFolder+"="+dir)
	output, err := cmd.CombinedOutput()
	trace, _ := os.ReadFile(dir + ".trace")
	killed := strings.Contains(string(trace), "SIGKILL")
	if err != nil && !killed {
		t.Fatalf("%s number %d: %v\n%s", call, n, err, output)
	}
	s := open(t, dir)
	defer s.Close()
	if stored := sane(t, s); strings.Contains(string(output), fmt.Sprint("committed ", stored+1)) || !killed && stored != 3 {
		t.Fatalf("%s number %d: %d are stored after\n%s", call, n, stored, output)
	}
	equal(t, "damage", report(t, dir).Damage, "")
	return killed || strings.Contains(string(trace), "INJECTED")
}

package apps

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	searchPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
	maxTail    = 512 // octets of standard error kept for an error message

	// pipeGrace bounds the wait for pipes that a process which left the group
	// still holds open.
	pipeGrace = time.Second
)

// runCommand runs app's command on d. It takes over the calling goroutine's
// thread, so that goroutine must end soon afterwards.
func runCommand(ctx context.Context, app App, d Delivery) error {
	// Ambient capabilities belong to a thread and pass to its children, and the
	// agent's are not for an application. The thread is never unlocked, so it
	// ends with the goroutine. A kernel that refuses the call has none to clear.
	runtime.LockOSThread()
	_ = unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0)

	program := app.Command[0]
	var stderr tail
	cmd := exec.CommandContext(ctx, program, app.Command[1:]...)
	cmd.Env = environment(app, d)
	cmd.Stdin = bytes.NewReader(d.Payload)
	cmd.Stderr = &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.WaitDelay = pipeGrace
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("cannot start %q: %w; %s", program, err, startRemedy(err))
	}
	killGroupAfter(cmd.Process.Pid)

	switch err := cmd.Wait(); {
	case cmd.ProcessState != nil && cmd.ProcessState.Success():
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("%q was killed for running longer than %v%s; find why it hangs, or raise its timeout", program, app.Timeout, stderr.quote())
	default:
		return fmt.Errorf("%q failed: %w%s; run it by hand with the payload on standard input to see why", program, err, stderr.quote())
	}
}

// killGroupAfter waits for a group's leader to end, and kills what it left
// behind, which would otherwise escape the limits. The leader is not reaped
// here, so its number cannot yet have passed to another process.
func killGroupAfter(leader int) {
	for {
		var info unix.Siginfo
		err := unix.Waitid(unix.P_PID, leader, &info, unix.WEXITED|unix.WNOWAIT, nil)
		if err == nil {
			_ = unix.Kill(-leader, unix.SIGKILL) // fails only if nothing of ours is left
		}
		if !errors.Is(err, unix.EINTR) {
			return
		}
	}
}

func startRemedy(err error) string {
	switch {
	case errors.Is(err, exec.ErrNotFound), errors.Is(err, fs.ErrNotExist):
		return "install it, or correct the command in the configuration"
	case errors.Is(err, fs.ErrPermission):
		return "make it executable by the agent's user"
	case errors.Is(err, unix.ENOEXEC):
		return "no shell is used, so a script must begin with #!"
	case errors.Is(err, unix.E2BIG):
		return "the metadata is too long for the environment, so fetch this payload through the local API"
	}
	return "check the command in the configuration, and the agent's resource limits"
}

// environment holds nothing of the agent's own, which names its sockets and
// credentials. The kernel cannot pass a NUL, so U+FFFD stands in for one.
func environment(app App, d Delivery) []string {
	env := []string{
		"PATH=" + searchPath,
		"LANG=C.UTF-8",
		"MCAGENT_APP=" + app.Name,
		"MCAGENT_MESSAGE=" + d.Message.String(),
		"MCAGENT_FROM=" + string(d.From),
		"MCAGENT_TO=" + string(d.To),
		"MCAGENT_METADATA=" + d.Metadata,
	}
	for i, entry := range env {
		env[i] = strings.ReplaceAll(entry, "\x00", "\uFFFD")
	}
	return env
}

// A tail keeps the last maxTail octets written to it.
type tail struct{ kept []byte }

func (t *tail) Write(p []byte) (int, error) {
	t.kept = append(t.kept, p[max(len(p)-maxTail, 0):]...)
	t.kept = t.kept[max(len(t.kept)-maxTail, 0):]
	return len(p), nil
}

// quote returns a clause for an error message, safe to log and to show.
func (t *tail) quote() string {
	text := bytes.TrimSpace(t.kept)
	if len(text) == 0 {
		return ""
	}
	return fmt.Sprintf(" (its standard error ended %q)", text)
}

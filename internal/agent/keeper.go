package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/internal/hostcheck"
	"mcagent/internal/store"
	"mcagent/internal/timer"
)

const (
	// The first check leaves the start to whatever is more urgent.
	firstCheck = time.Second
	checkEvery = 24 * time.Hour
	// A check may take checkTime, and a second more for each checkRate octets.
	checkTime = time.Minute
	checkRate = 1 << 20
	// salvageRetry is the least wait after a salvage has failed.
	salvageRetry = 2 * time.Second
	// roomPatience is how long history waits for room, before a salvage goes on without it.
	roomPatience = 10 * time.Minute
	// repairPatience is how long an ordinary message waits for a salvage before it is refused.
	repairPatience = 10 * time.Second
	// measureEvery is how old the knowledge of the disk's free space may be in a turn.
	measureEvery = time.Second
)

// A keeper looks after the store's file: it has it checked, and replaces it when it is damaged.
type keeper struct {
	dir      string
	checker  []string
	checking chan struct{} // holds a token while a check runs

	// What follows belongs to the goroutine of Run.
	repaired  chan struct{}  // closed when the salvage under way ends; nil if there is none
	salvage   *store.Salvage // done, and to be adopted between two turns
	repairs   int
	retryAt   time.Time
	damagedAt time.Time // when the present file was found damaged
	measureAt time.Time
}

func (a *Agent) measureDisk() {
	if k, c := &a.keeper, a.core; !k.measureAt.After(a.now) {
		k.measureAt = a.now.Add(measureEvery)
		c.SetDiskLow(hostcheck.ExamineDisk(k.dir).Full())
	}
}

// followStore runs between turns. It reports whether the core has a new file, and needs a turn.
func (a *Agent) followStore(ctx context.Context) bool {
	k, c := &a.keeper, a.core
	switch damage := a.store.Damage(); {
	case k.salvage != nil:
		saved := k.salvage.Messages
		err := a.store.Adopt()
		if a.endRepair(err, 0); err != nil {
			return false
		}
		k.repairs, k.damagedAt = k.repairs+1, time.Time{}
		c.Recovered()
		a.apps.rewind()
		a.replaceUplink(ctx) // a new session asks the message store what it has before it uploads
		c.Warn(health.StoreDamaged, fmt.Sprintf("%v. A new one has the %d messages that could be read, and is being refilled: %s",
			damage, saved, k.remedy()))
		return true
	case damage != nil && k.repaired == nil && !k.retryAt.After(a.now):
		k.repaired = make(chan struct{})
		k.damagedAt = timer.Sooner(k.damagedAt, a.now)
		salvage, desperate := a.store.Salvage(), a.now.Sub(k.damagedAt) >= roomPatience
		a.tasks.Go(func() {
			began := time.Now()
			err := salvage.Run(ctx, desperate)
			_ = a.post(ctx, func(*core.Core) { // else we are stopping, and the next start finds the damage again
				if err == nil {
					k.salvage = salvage
				} else {
					a.endRepair(err, time.Since(began))
				}
			})
		})
	}
	return false
}

func (a *Agent) endRepair(err error, took time.Duration) {
	k, c := &a.keeper, a.core
	close(k.repaired)
	if k.repaired, k.salvage = nil, nil; err != nil {
		k.retryAt = a.now.Add(max(salvageRetry, 10*took))
		c.SalvageFailed(err)
	}
}

func (k *keeper) remedy() string {
	remedy := "check the device's flash memory"
	if aside := store.SetAside(k.dir); len(aside) > 0 {
		remedy += ", move " + core.Sample(aside) + " elsewhere"
	}
	return remedy + ", and restart"
}

// recallDamage keeps the warning up for as long as a damaged file takes room.
func (a *Agent) recallDamage() {
	if len(store.SetAside(a.keeper.dir)) > 0 {
		a.core.Warn(health.StoreDamaged, "the store was once found damaged, and was replaced: "+a.keeper.remedy())
	}
}

// awaitRepair reports whether a damaged store has been replaced, or soon is.
func (a *Agent) awaitRepair(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, repairPatience)
	defer cancel()
	repaired, _ := view(ctx, a, func(*core.Core) chan struct{} { return a.keeper.repaired })
	if repaired != nil {
		select {
		case <-repaired:
		case <-a.stopped:
		case <-ctx.Done():
		}
	}
	sound, _ := view(ctx, a, func(c *core.Core) bool { return a.store.Damage() == nil })
	return sound
}

func (a *Agent) checkRegularly(ctx context.Context) {
	for wait := firstCheck; ; wait = checkEvery {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
		if _, err := a.CheckStore(ctx); err != nil && ctx.Err() == nil {
			a.log.Warn("the store could not be checked", "error", err)
		}
	}
}

// CheckStore reads all of the store, and has it replaced if it is damaged.
func (a *Agent) CheckStore(ctx context.Context) (store.Report, error) {
	k := &a.keeper
	select {
	case k.checking <- struct{}{}:
		defer func() { <-k.checking }()
	case <-ctx.Done():
		return store.Report{}, ctx.Err()
	}
	var repairs int
	used, err := view(ctx, a, func(c *core.Core) int64 { repairs = k.repairs; return a.store.Used() })
	if err != nil {
		return store.Report{}, err
	}
	report, err := k.check(ctx, checkTime+time.Duration(used/checkRate)*time.Second)
	if err != nil || report.Damage == "" {
		return report, err
	}
	return report, a.post(ctx, func(c *core.Core) {
		if k.repairs == repairs { // else the report is of a file that has been replaced
			a.store.Condemn(errors.New(report.Damage))
		}
	})
}

// check takes a file that cannot be read within the limit for damaged: the engine would hang on it too.
func (k *keeper) check(ctx context.Context, limit time.Duration) (report store.Report, err error) {
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if k.checker == nil {
		report, err = store.Check(limited, k.dir)
	} else {
		report, err = runChecker(limited, k.checker)
	}
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return store.Report{Damage: fmt.Sprintf("it could not be read within %s", limit)}, nil
	}
	return report, err
}

func runChecker(ctx context.Context, command []string) (report store.Report, err error) {
	const niceness = 10
	var verdict, complaint strings.Builder
	child := exec.CommandContext(ctx, command[0], command[1:]...)
	child.Stdout, child.Stderr, child.WaitDelay = &verdict, &complaint, time.Second
	child.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := child.Start(); err != nil {
		return report, err
	}
	_ = unix.Setpriority(unix.PRIO_PGRP, child.Process.Pid, niceness) // it may have ended already
	if err := child.Wait(); json.Unmarshal([]byte(verdict.String()), &report) != nil {
		return report, fmt.Errorf("the check gave no verdict: %w", errors.Join(err, errors.New(strings.TrimSpace(complaint.String()))))
	}
	return report, nil
}

// A backup is a snapshot, and how to give it back to the engine.
type backup struct {
	*store.Snapshot
	agent *Agent
}

func (b backup) Close() error {
	_ = b.agent.post(context.Background(), func(c *core.Core) { b.agent.store.Release(b.Snapshot) }) // else the store is closed
	return nil
}

// Backup returns a copy of the store as it is now, and its size. The device goes on meanwhile.
func (a *Agent) Backup(ctx context.Context) (io.ReadCloser, int64, error) {
	// The client's going away must not leave a snapshot that nobody releases.
	snapshot, err := query(context.WithoutCancel(ctx), a, func(c *core.Core) (*store.Snapshot, error) { return a.store.Snapshot() })
	if err != nil {
		return nil, 0, core.Refuse(core.Unavailable, fmt.Sprintf("there is no backup to be had now (%v): see mcagent status", err))
	}
	return backup{snapshot, a}, snapshot.Size, nil
}

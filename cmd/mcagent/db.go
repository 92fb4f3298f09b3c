package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/store"
)

func (c *cli) dbCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "db",
		Short: "Check, back up, restore and compact the device's store",
		Long: `Check, back up, restore and compact the device's store. The daemon checks it
after each start and once a day, and salvages a damaged one unasked.`,
		Example: `  mcagent db check
  mcagent db backup ada.backup`,
	}
	cmd.AddCommand(c.dbCheckCommand(), c.dbBackupCommand(), c.dbRestoreCommand(), c.dbCompactCommand())
	return cmd
}

func stateFlag(cmd *cobra.Command, state *string, preset, usage string) {
	cmd.Flags().StringVar(state, "state", preset, usage)
	completeFlag(cmd, "state", folders)
}

func (c *cli) dbCheckCommand() *cobra.Command {
	var state string
	cmd := &cobra.Command{
		Use:   "check [BACKUP]",
		Short: "Read every page and record, and say whether any is damaged",
		Long: `Read every page and record, and say whether any is damaged. The exit status is 1
if so. With neither BACKUP nor --state the daemon does it, and salvages a store
that is damaged. Otherwise nothing is changed, and a daemon may be running.`,
		Example: `  mcagent db check
  mcagent db check --state /var/lib/mcagent
  mcagent db check ada.backup`,
		Args: arguments("[BACKUP]"),
	}
	stateFlag(cmd, &state, "", "check the store in this `folder`, without the daemon")
	cmd.RunE = c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) (err error) {
		var report store.Report
		advice := "the daemon is salvaging it: see 'mcagent status'"
		switch {
		case len(args) > 0 && state != "":
			return usageError("give BACKUP or --state, not both")
		case len(args) > 0:
			report, err = store.CheckFile(ctx, args[0])
			advice = "use another backup, or 'mcagent db restore --salvage' to take what can be read"
		case state != "":
			report, err = store.Check(ctx, state)
			advice = "start or restart the daemon, which sets it aside and salvages it"
		default:
			report, err = daemon.CheckStore(ctx)
		}
		if err == nil {
			err = c.printReport(report, "%s is sound")
		}
		if err == nil && report.Damage != "" {
			return fmt.Errorf("%s is damaged (%s): %s", report.File, report.Damage, advice)
		}
		return err
	})
	return cmd
}

// printReport takes a sentence about the report's file.
func (c *cli) printReport(report store.Report, sentence string) error {
	return printOne(c, report, func(r store.Report) {
		if r.Damage == "" {
			c.out.Say(fmt.Sprintf(sentence+": %s, %s in use of %s.", r.File, console.Count(r.Messages, "message"),
				console.Bytes(r.Used), console.Bytes(r.Size)))
		}
	})
}

func (c *cli) dbBackupCommand() *cobra.Command {
	var state string
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the store to a new file, also while the daemon runs",
		Long: `Copy the store to a new file, also while the daemon runs, and check the copy.
It has the messages and the keys of private ones, unencrypted. It does not have
the content of files, which is in the state folder under files/.`,
		Example: `  mcagent db backup ada.backup
  mcagent db backup --state /var/lib/mcagent ada.backup`,
		Args: arguments("FILE"),
	}
	stateFlag(cmd, &state, "", "copy from this `folder`, when the daemon is not running")
	cmd.RunE = c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
		if _, err := os.Lstat(args[0]); err == nil {
			return fmt.Errorf("%s exists: name a new file", args[0])
		}
		if state == "" {
			content, err := daemon.Backup(ctx)
			if err != nil {
				return err
			}
			defer content.Close()
			return c.writeBackup(ctx, args[0], content)
		}
		s, err := store.OpenExisting(state)
		if errors.Is(err, store.ErrLocked) {
			return fmt.Errorf("a daemon is running on %s: leave out --state, and it makes the backup", state)
		} else if err != nil {
			return err
		}
		defer s.Close()
		snapshot, err := s.Snapshot()
		if err != nil {
			return fmt.Errorf("%w; start the daemon, which salvages it", err)
		}
		return c.writeBackup(ctx, args[0], snapshot)
	})
	return cmd
}

// writeBackup gives the copy its name only once it is whole, durable and sound.
func (c *cli) writeBackup(ctx context.Context, path string, content io.Reader) error {
	draft, err := os.CreateTemp(filepath.Dir(path), ".mcagent-backup-")
	if err != nil {
		return fmt.Errorf("writing the backup: %w", err)
	}
	defer os.Remove(draft.Name())
	_, err = io.Copy(draft, content)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return fmt.Errorf("writing the backup: %w", err)
	}
	report, err := store.CheckFile(ctx, draft.Name())
	if err != nil {
		return err
	} else if report.Damage != "" {
		return fmt.Errorf("the copy is damaged (%s): run 'mcagent db check', and try again", report.Damage)
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return fmt.Errorf("writing the backup: %w", err)
	}
	report.File = path
	return c.printReport(report, "Backed up to %s")
}

func (c *cli) dbRestoreCommand() *cobra.Command {
	var state string
	var salvage bool
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace the store with a backup; stop the daemon first",
		Long: `Replace the store with a backup; stop the daemon first, and run this as its user.
The old store is kept as mcagent.db.replaced-N. What came after the backup is
fetched again from peers and the message store, as far as they have it.`,
		Example: `  mcagent db restore ada.backup
  mcagent db restore --state ada --salvage ada/mcagent.db.damaged-1`,
		Args: arguments("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := store.CheckFile(cmd.Context(), args[0])
			if err != nil {
				return err
			} else if report.Damage != "" && !salvage {
				return fmt.Errorf("%s is damaged (%s): use another backup, or --salvage to take what can be read", args[0], report.Damage)
			}
			return c.rewriteStore(cmd.Context(), state, store.Open, "Restored %s",
				func(s *store.Store) error { return s.Restore(cmd.Context(), args[0]) })
		},
	}
	stateFlag(cmd, &state, defaultState, "the `folder` of the store")
	cmd.Flags().BoolVar(&salvage, "salvage", false, "take what can be read of a damaged file")
	return cmd
}

func (c *cli) dbCompactCommand() *cobra.Command {
	var state string
	cmd := &cobra.Command{
		Use:   "compact",
		Short: "Give the store's unused space back to the disk; stop the daemon first",
		Long: `Give the store's unused space back to the disk; stop the daemon first, and run
this as its user. It needs room for a second copy, and removes no message.`,
		Example: `  mcagent db compact
  mcagent db compact --state ada`,
		Args: arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return c.rewriteStore(cmd.Context(), state, store.OpenExisting, "Compacted %s",
				func(s *store.Store) error { return s.Compact(cmd.Context()) })
		},
	}
	stateFlag(cmd, &state, defaultState, "the `folder` of the store")
	return cmd
}

func (c *cli) rewriteStore(ctx context.Context, state string, open func(string) (*store.Store, error), sentence string,
	rewrite func(*store.Store) error) error {
	s, err := open(state)
	if err != nil {
		return err
	}
	if err := errors.Join(rewrite(s), s.Close()); errors.Is(err, store.ErrDamaged) {
		return fmt.Errorf("%w; start the daemon, which salvages it", err)
	} else if err != nil {
		return err
	}
	report, err := store.Check(ctx, state)
	if err != nil {
		return err
	} else if report.Damage != "" {
		return fmt.Errorf("the new %s is damaged (%s): check the device's flash memory", report.File, report.Damage)
	}
	return c.printReport(report, sentence)
}

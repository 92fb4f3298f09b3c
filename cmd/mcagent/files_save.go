package main

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/internal/filestore"
)

// A savedFile is what save prints as JSON.
type savedFile struct {
	Path   string `json:"path"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

func (c *cli) filesSaveCommand() *cobra.Command {
	ids := c.completeArgument(filesWhere(func(m core.Message) bool { return m.File.Path != "" }))
	return &cobra.Command{
		Use:   "save ID [PATH]",
		Short: "Copy a complete file out of the daemon",
		Long: `Copy a complete file out of the daemon, and check it against its offer's SHA-256.

PATH is a folder (by default the current one), a new file, or - for standard
output. In a folder the file gets a safe form of its sender's name for it, with a
number if that is taken. Nothing is ever overwritten.`,
		Example: "  mcagent files save 3f9a\n  mcagent files save 3f9a ~/plans\n  mcagent files save 3f9a - | tar xz",
		Args:    arguments("ID", "[PATH]"),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
			if len(args) == 1 {
				return nil, cobra.ShellCompDirectiveFilterDirs
			}
			return ids(cmd, args, typed)
		},
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			return c.save(ctx, daemon, args[0], optional(args[1:]))
		}),
	}
}

func (c *cli) save(ctx context.Context, daemon *api.Client, id, path string) error {
	if path == "-" && c.json {
		return usageError("--json and - cannot both write to standard output")
	}
	if path != "-" {
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM) // so that no part of a file is left behind
		defer stop()
	}
	content, m, err := daemon.OpenFile(ctx, id)
	if err != nil {
		return err
	}
	defer content.Close()
	if path == "-" {
		return copyVerified(c.stdout, content, m.File)
	}
	to, err := newDestination(path, m.File.Name)
	if err != nil {
		return err
	}
	meter := c.newMeter(content, m.File.Size)
	path, err = to.write(meter, m.File)
	if meter.Close(); err != nil {
		return fmt.Errorf("nothing was saved: %w", err)
	}
	return printOne(c, savedFile{path, m.File.Size, m.File.SHA256}, func(s savedFile) {
		c.out.Say("Saved " + s.Path + " (" + console.Bytes(s.Size) + ").")
	})
}

func copyVerified(w io.Writer, content io.Reader, f *core.File) error {
	sum := sha256.New()
	if _, err := io.Copy(io.MultiWriter(w, sum), content); err != nil {
		return fmt.Errorf("copying the file: %w", err)
	}
	if hex.EncodeToString(sum.Sum(nil)) != f.SHA256 {
		return errors.New("the daemon's copy does not match the offer's SHA-256: ask for the file to be sent again")
	}
	return nil
}

// A destination is where a file is to be saved.
type destination struct {
	folder, name string
	exact        bool // the user chose the name, so no other will do
}

func newDestination(path, offered string) (destination, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return destination{}, err
	}
	switch info, err := os.Stat(absolute); {
	case err == nil && info.IsDir():
		return destination{absolute, filestore.SafeName(offered), false}, nil
	case err == nil:
		return destination{}, fmt.Errorf("%s exists: name a folder or a new file", path)
	case strings.HasSuffix(path, "/"):
		return destination{}, fmt.Errorf("there is no folder %s: make it first", path)
	}
	return destination{filepath.Dir(absolute), filepath.Base(absolute), true}, nil
}

func createNew(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
}

// write gives the content its name only once it is verified and durable.
func (d destination) write(content io.Reader, f *core.File) (path string, err error) {
	part, err := createNew(filepath.Join(d.folder, ".mcagent-"+rand.Text()))
	if err != nil {
		return "", fmt.Errorf("cannot write in %s: %w", d.folder, errors.Unwrap(err))
	}
	defer os.Remove(part.Name())
	if err := errors.Join(copyVerified(part, content, f), part.Sync(), part.Close()); err != nil {
		return "", err
	}
	if path, err = d.claim(); err != nil {
		return "", err
	}
	return path, os.Rename(part.Name(), path)
}

// claim makes an empty file under a name that was free. Unlike a link, that works on a FAT stick.
func (d destination) claim() (string, error) {
	extension := filepath.Ext(d.name)
	for n, name := 2, d.name; ; n++ {
		file, err := createNew(filepath.Join(d.folder, name))
		if err == nil {
			return file.Name(), file.Close()
		} else if d.exact || !errors.Is(err, fs.ErrExist) {
			return "", err
		}
		name = fmt.Sprintf("%s (%d)%s", strings.TrimSuffix(d.name, extension), n, extension)
	}
}

package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"mime"
	"os"
	"path/filepath"
	"time"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

// fileFlags are the flags of send that describe a file.
type fileFlags struct {
	path string
	core.FileDraft
}

func (f *sendFlags) checkFile() error {
	switch file := &f.file; {
	case file.path == "" && (file.Mandatory || file.Name != ""):
		return usageError("--mandatory and --name describe a file: give one with --file PATH")
	case file.path == "":
	case f.lines:
		return usageError("give --lines or --file, not both")
	case file.path == "-" && f.binary == "-":
		return usageError("--file - and --binary - cannot both read standard input")
	case file.path == "-" && file.Name == "":
		return usageError("a file on standard input needs a name: give --name NAME")
	}
	return nil
}

func (c *cli) sendFile(ctx context.Context, daemon *api.Client, draft core.Draft, f fileFlags) (core.Message, error) {
	f.Name, f.Size = cmp.Or(f.Name, filepath.Base(f.path)), -1
	if checkText(f.Name) != nil {
		return core.Message{}, fmt.Errorf("the name %q is not valid UTF-8: give another with --name", f.Name)
	}
	f.Type = mime.TypeByExtension(filepath.Ext(f.Name))
	content := c.stdin
	if f.path != "-" {
		file, err := os.Open(f.path)
		if err != nil {
			return core.Message{}, fmt.Errorf("--file: %w", err)
		}
		defer file.Close()
		switch info, err := file.Stat(); {
		case err != nil:
			return core.Message{}, fmt.Errorf("--file: %w", err)
		case info.IsDir():
			return core.Message{}, fmt.Errorf("--file %s is a folder: pack it first, as with 'tar cz FOLDER | mcagent send --file - --name NAME.tgz'", f.path)
		case info.Mode().IsRegular() && info.Size() > 0: // those in /proc claim to be empty
			f.Size = info.Size()
		}
		content = file
	}
	meter := c.newMeter(content, f.Size)
	defer meter.Close()
	return daemon.SendFile(ctx, draft, f.FileDraft, meter)
}

// A meter is a reader with a progress bar.
type meter struct {
	*console.Bar
	content    io.Reader
	done, size int64
	began      time.Time
}

func (c *cli) newMeter(content io.Reader, size int64) *meter {
	return &meter{Bar: console.NewBar(c.stderr), content: content, size: size, began: time.Now()}
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.content.Read(p)
	m.done += int64(n)
	rate := float64(m.done) / max(time.Since(m.began), time.Millisecond).Seconds()
	m.Set(m.done, m.size, pace(m.done, m.size, int64(rate), float64(m.size-m.done)/max(rate, 1)))
	return n, err
}

package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/internal/doctor"
)

type reportSummary struct {
	Path  string   `json:"path"`
	Files []string `json:"files"`
}

type reportFile struct {
	name string
	data []byte
}

func (c *cli) reportCommand() *cobra.Command {
	var f setupFlags
	var out string
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Write one archive for support, with no keys and no message text",
		Long: `Write the doctor's findings, the status, the peers, the event log and the metrics
to one .tar.gz. It names the crew and their addresses. It holds no key, token,
message text or position. Like the doctor, it works when the daemon is down.`,
		Example: "  mcagent report\n  mcagent report --out /media/usb/engine7.tar.gz",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			evidence, err := f.gather(ctx, daemon)
			if err != nil {
				return err
			}
			s := reportSummary{Path: out}
			if out == "" {
				s.Path = "mcagent-report-" + time.Now().Format("20060102-150405") + ".tar.gz"
			}
			files := reportFiles(ctx, daemon, evidence)
			if err := writeReport(s.Path, files); err != nil {
				return fmt.Errorf("writing the report: %w; name a new file with --out", err)
			}
			for _, file := range files {
				s.Files = append(s.Files, file.name)
			}
			return printOne(c, s, func(s reportSummary) {
				c.out.Say("Wrote " + s.Path + ", with " + console.Count(len(s.Files), "file") + ".")
				c.out.Say("It names the crew, and holds no key, token, message text or position.")
			})
		}),
	}
	f.addTo(cmd)
	cmd.Flags().StringVar(&out, "out", "", "the `file` to create (default mcagent-report-TIME.tar.gz)")
	return cmd
}

func printedFile(name string, write func(*console.Printer) error) reportFile {
	var text bytes.Buffer
	p := console.New(&text)
	if err := errors.Join(write(p), p.Flush()); err != nil {
		return missingFile(name, err)
	}
	return reportFile{name, text.Bytes()}
}

func jsonFile[T any](name string, document T) reportFile {
	return printedFile(name, func(p *console.Printer) error { return console.JSON(p, document) })
}

// missingFile keeps one failure from costing the whole report.
func missingFile(name string, why error) reportFile {
	return reportFile{name + ".missing", []byte(why.Error() + "\n")}
}

func reportFiles(ctx context.Context, daemon *api.Client, e *doctor.Evidence) []reportFile {
	e.Redact()
	diagnosis := e.Judge()
	files := []reportFile{
		printedFile("doctor.txt", func(p *console.Printer) error { printDiagnosis(p, diagnosis); return nil }),
		jsonFile("doctor.json", diagnosis), jsonFile("version.json", thisBuild()), jsonFile("checkup.json", e.Checkup),
	}
	if e.Bundle != nil {
		files = append(files, jsonFile("bundle.json", summariseBundle(e.Setup.Config, e.Bundle)))
	}
	if entries, err := eventLog(ctx, daemon, e.Setup.State, core.LogQuery{Limit: wholeLog()}); err != nil {
		files = append(files, missingFile("log.json", err))
	} else {
		files = append(files, jsonFile("log.json", doctor.RedactLog(entries)))
	}
	if e.DaemonErr != nil {
		return files
	}
	files = append(files, jsonFile("status.json", e.Status), jsonFile("peers.json", e.Peers), jsonFile("topology.json", e.Topology))
	metrics, err := daemon.Metrics(ctx)
	if err != nil {
		return append(files, missingFile("metrics.txt", err))
	}
	return append(files, reportFile{"metrics.txt", metrics})
}

// writeReport never replaces a file, and leaves none if it fails.
func writeReport(path string, files []reportFile) error {
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(writeArchive(out, files), out.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func writeArchive(w io.Writer, files []reportFile) error {
	zipped := gzip.NewWriter(w)
	archive := tar.NewWriter(zipped)
	for _, file := range files {
		header := &tar.Header{Name: "mcagent-report/" + file.name, Mode: 0o644, Size: int64(len(file.data)), ModTime: time.Now().Truncate(time.Second)}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(file.data); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), zipped.Close())
}

package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"mcagent/internal/config"
	"mcagent/internal/config/operator"
	"mcagent/internal/console"
	"mcagent/mcdata"
)

type importFlags struct {
	bundle, out, user, tokenFile string
	force, dryRun                bool
}

type importResult struct {
	File    string `json:"file"`
	Written bool   `json:"written"`
	operator.Report
}

func (c *cli) configImportCommand() *cobra.Command {
	var f importFlags
	cmd := &cobra.Command{
		Use:   "import FILE...",
		Short: "Make a bundle from an operator's XML documents",
		Long: `Make a bundle from one user's profile and the service configuration (TS 24.484)
and group documents (TS 24.481), in any order. A FILE may be a folder of them.
It lists what it took, what it ignored and what is still missing.

The documents hold no keys. With --bundle they are applied to a provisioned
bundle, whose keys are kept. Without it the bundle is plain and stands alone.`,
		Example: `  mcagent config import profile.xml service.xml groups/ --out ada.toml
  mcagent config import operator/ --bundle fleet/ada.toml --out fleet/ada.toml --force
  mcagent config import engine7.xml --user sip:ada@fire.example --dry-run`,
		Args: atLeast("FILE"),
		RunE: func(_ *cobra.Command, args []string) error {
			result, err := f.run(args)
			if err != nil {
				return err
			}
			return printOne(c, result, c.printImport)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.bundle, "bundle", "", "the provisioned `file` to start from, whose keys are kept")
	flags.StringVar(&f.out, "out", "", "the `file` to write (default: the ID's user part and .toml)")
	flags.StringVar(&f.user, "user", "", "the user's `ID`, if there is no profile and no --bundle")
	flags.StringVar(&f.tokenFile, "token-file", "", "the device's `file` with the token for the operator's servers")
	flags.BoolVar(&f.force, "force", false, "replace the bundle at --out")
	flags.BoolVar(&f.dryRun, "dry-run", false, "report, and write nothing")
	return cmd
}

func (f importFlags) run(paths []string) (importResult, error) {
	if f.tokenFile != "" && !filepath.IsAbs(f.tokenFile) {
		return importResult{}, usageError("--token-file is a path on the device: start it with /")
	}
	documents, err := operator.Read(paths...)
	if err != nil {
		return importResult{}, err
	}
	options := operator.Options{User: f.user, TokenFile: f.tokenFile, Rand: rand.Reader}
	if f.bundle != "" {
		if options.Bundle, err = loadBundle(f.bundle); err != nil {
			return importResult{}, err
		}
	}
	b, report, err := documents.Import(options)
	if err != nil {
		return importResult{}, err
	}
	result := importResult{cmp.Or(f.out, bundleName(b.User.ID)), !f.dryRun, report}
	if !f.dryRun {
		err = f.write(b, result.File)
	}
	return result, err
}

// bundleName stays in the current folder, whatever the operator put in the ID.
func bundleName(id mcdata.ID) string {
	name := strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Letter, unicode.Digit) || strings.ContainsRune("._-+", r) {
			return r
		}
		return '_'
	}, id.User())
	return cmp.Or(strings.TrimLeft(name, ".-"), "mcagent") + ".toml"
}

func (f importFlags) write(b *config.Bundle, file string) error {
	err := b.WriteNew(file)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the folder of %s does not exist: make it, or give another --out", file)
	}
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	if !f.force {
		return fmt.Errorf("%s exists: give another --out, or --force to replace it. Its keys are kept only if it is also the --bundle", file)
	}
	// A slip must not cost the authority's file, or a document.
	if info, err := os.Lstat(file); err != nil || !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not an ordinary file: give --out the name of one", file)
	} else if _, err := config.Load(file); err != nil && info.Size() > 0 {
		return fmt.Errorf("%s is not a sound bundle, and --force replaces nothing else: remove it, or give another --out", file)
	}
	return b.Write(file)
}

func (c *cli) printImport(r importResult) {
	sources := console.NewTable("DOCUMENT", "KIND")
	for _, s := range r.Sources {
		sources.Row(console.Plain(s.File), console.Plain(string(s.Kind)))
	}
	c.out.Table(sources)
	c.printTaken(r.Taken)
	c.printIgnored(r.Ignored)
	if len(r.Missing) > 0 {
		c.printHeading("Missing")
	}
	for _, n := range r.Missing {
		c.printParagraph(console.Plain("- "), n.Message)
	}
	c.out.Say("")
	for _, n := range r.Warnings {
		style := console.Caution
		if n.Code == operator.MaydayOff {
			style = console.Danger
		}
		c.printParagraph(style.Of("Warning: "), n.Message)
	}
	whose := "with the keys of the given bundle"
	if r.Standalone {
		whose = "with standalone keys"
	}
	if r.Written {
		c.out.Line(console.Good.Of("Wrote "), console.Plain(fmt.Sprintf("%s for %s, %s.", r.File, r.User, whose)))
	} else {
		c.out.Say(fmt.Sprintf("Would write %s for %s, %s.", r.File, r.User, whose))
	}
}

// printTaken prints a table for the device, and one for each group.
func (c *cli) printTaken(taken []operator.Taken) {
	var order []mcdata.ID
	tables := map[mcdata.ID]*console.Table{}
	for _, t := range taken {
		if tables[t.Group] == nil {
			order, tables[t.Group] = append(order, t.Group), console.NewTable()
		}
		from := "not stated"
		if t.File != "" {
			from = filepath.Base(t.File) + ":" + strconv.Itoa(t.Line)
		}
		tables[t.Group].Row(console.Plain("  "+t.Key), console.Plain(t.Value), console.Faint.Of(from))
	}
	slices.Sort(order)
	for _, group := range order {
		if group == "" {
			c.printHeading("Taken")
		} else {
			c.printHeading("Taken for " + string(group))
		}
		c.out.Table(tables[group])
	}
}

// printIgnored gathers elements under their parent's path, which is long.
func (c *cli) printIgnored(ignored []operator.Ignored) {
	var order []string
	tables := map[string]*console.Table{}
	for _, e := range ignored {
		standard, _, _ := strings.Cut(e.Path, "{") // a namespace may have slashes
		parent, _ := path.Split(standard)
		if tables[parent] == nil {
			order, tables[parent] = append(order, parent), console.NewTable()
		}
		name := e.Path[len(parent):]
		if e.Reason != "" {
			name += " (" + e.Reason + ")"
		}
		tables[parent].Row(console.Plain(fmt.Sprintf("%4d", e.Count)), console.Plain(name))
	}
	slices.Sort(order)
	for _, parent := range order {
		c.printHeading("Ignored in " + strings.TrimSuffix(parent, "/"))
		c.out.Table(tables[parent])
	}
}

package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"
	"github.com/spf13/cobra"
)

// The forms of a script's lines. Each may have conditions before it.
var (
	conditions = regexp.MustCompile(`^(\[\S+\] +)+`)
	runsLine   = regexp.MustCompile(`^(! )?(exec|exits|await|wait)\b`)
	invocation = regexp.MustCompile(`^(?:exec|! exec|exits \d+|await (?:'[^']*'|[^' ])+) (?:.*?[ '])??mcagent ([^|;]*)`)
	job        = regexp.MustCompile(` &(\w+)&$`)
	redirect   = regexp.MustCompile(` > ?([\w.]+)`)
	readsOut   = regexp.MustCompile(`^(stdout|capture|cmp stdout|cmpenv stdout) `)
	readsFile  = regexp.MustCompile(`^(grep|cmp|await) `)
)

// assertsOutput reports whether a script looks at what its first line prints.
func assertsOutput(lines []string) bool {
	run, rest := lines[0], lines[1:]
	if strings.HasPrefix(run, "await ") {
		return true
	}
	if file := redirect.FindStringSubmatch(run); file != nil {
		return slices.ContainsFunc(rest, func(line string) bool {
			return readsFile.MatchString(line) && slices.Contains(strings.Fields(line), file[1])
		})
	}
	// What a daemon logs is its output. Any other standard error is a complaint.
	logs := false
	if name := job.FindStringSubmatch(run); name != nil {
		end := slices.Index(rest, "wait "+name[1])
		if end < 0 {
			return false
		}
		rest, logs = rest[end+1:], !strings.HasPrefix(run, "!")
	}
	if next := slices.IndexFunc(rest, runsLine.MatchString); next >= 0 {
		rest = rest[:next]
	}
	return slices.ContainsFunc(rest, func(line string) bool {
		return readsOut.MatchString(line) || logs && strings.HasPrefix(line, "stderr ")
	})
}

// shownBy returns the commands whose output for people a script checks.
func shownBy(root *cobra.Command, script string) (shown []*cobra.Command) {
	var lines []string
	for line := range strings.Lines(script) {
		lines = append(lines, conditions.ReplaceAllString(strings.TrimSpace(line), ""))
	}
	for i, line := range lines {
		match := invocation.FindStringSubmatch(line)
		if match == nil {
			continue
		}
		args := strings.Fields(strings.ReplaceAll(match[1], "'", " "))
		otherOutput := slices.ContainsFunc(args, func(arg string) bool { return arg == "--json" || arg == "--help" || arg == "-h" })
		if cmd, _, err := root.Find(args); err == nil && !otherOutput && assertsOutput(lines[i:]) {
			shown = append(shown, cmd)
		}
	}
	return shown
}

func TestEveryCommandHasAScriptOfItsHumanOutput(t *testing.T) {
	root := testRoot()
	root.InitDefaultCompletionCmd()
	var shown []*cobra.Command
	for _, path := range must(filepath.Glob("testdata/script/*.txtar")) {
		shown = append(shown, shownBy(root, string(txtar.Parse(must(os.ReadFile(path))).Comment))...)
	}
	for commands := []*cobra.Command{root}; len(commands) > 0; commands = commands[1:] {
		cmd := commands[0]
		if cmd.Runnable() && !slices.Contains(shown, cmd) {
			t.Errorf("no script in testdata/script checks what '%s' prints: run it without --json, and follow that with stdout PATTERN", cmd.CommandPath())
		}
		commands = append(commands, cmd.Commands()...)
	}
}

func TestWhatCountsAsACheckOfHumanOutput(t *testing.T) {
	for script, want := range map[string]bool{
		"exec mcagent peers\nstdout Ben":                            true,
		"await 'Ben Ruiz' mcagent --socket s peers":                 true,
		"exec mcagent peers &p&\nexec true\nwait p\nstderr ready":   true,
		"exec sh -c 'mcagent peers > out'\nexec true\ngrep Ben out": true,
		"exec mcagent peers --json\nstdout Ben":                     false,
		"exec mcagent peers --help\nstdout Usage":                   false,
		"exec mcagent peers\n! stdout Ben":                          false,
		"exec mcagent peers\nexec echo Ben\nstdout Ben":             false,
		"exits 1 mcagent peers\nstderr 'no daemon'":                 false,
		"exec mcagent peers &p&\nstdout Ben":                        false,
		"await 'run mcagent peers now' cat log":                     false,
		"# exec mcagent peers\nstdout Ben":                          false,
	} {
		if got := len(shownBy(testRoot(), script)) > 0; got != want {
			t.Errorf("%q counts: %v, want %v", script, got, want)
		}
	}
}

// Package manual writes the man pages and shell completions of a command tree,
// for the packages.
package manual

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
)

// Write fills dir as /usr/share is laid out on Debian: a compressed page for
// root and each command under it, and completions for bash, zsh and fish.
func Write(dir string, root *cobra.Command, version string) error {
	files := map[string]func(io.Writer) error{
		"bash-completion/completions/" + root.Name():         func(w io.Writer) error { return root.GenBashCompletionV2(w, true) },
		"zsh/vendor-completions/_" + root.Name():             root.GenZshCompletion,
		"fish/vendor_completions.d/" + root.Name() + ".fish": func(w io.Writer) error { return root.GenFishCompletion(w, true) },
	}
	for _, cmd := range tree(root) {
		files["man/man1/"+pageName(cmd)+".1.gz"] = func(w io.Writer) error {
			packed := gzip.NewWriter(w)
			_, err := io.WriteString(packed, page(cmd, version))
			return errors.Join(err, packed.Close())
		}
	}
	for name, generate := range files {
		if err := writeFile(filepath.Join(dir, name), generate); err != nil {
			return fmt.Errorf("writing %s: %w", name, err)
		}
	}
	return nil
}

func writeFile(path string, generate func(io.Writer) error) error {
	var content bytes.Buffer
	if err := generate(&content); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content.Bytes(), 0o644)
}

func tree(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range subcommands(cmd) {
		all = append(all, tree(sub)...)
	}
	return all
}

func subcommands(cmd *cobra.Command) (shown []*cobra.Command) {
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			shown = append(shown, sub)
		}
	}
	return shown
}

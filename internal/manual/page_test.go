package manual

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestManShowsTheHelpAsItWasWritten(t *testing.T) {
	if _, err := exec.LookPath("man"); err != nil {
		t.Skip("man is not installed")
	}
	root := &cobra.Command{Use: "tool"}
	root.PersistentFlags().Bool("json", false, "print JSON")
	send := &cobra.Command{
		Use:     "send TEXT",
		Short:   "Send a text",
		Long:    "It writes a\n.tar.gz, and\n'quotes' \\x1b.\n\n  a    one\n  bcd  two",
		Example: "  tool send --to ~ada \\\n      \"Water on\"",
		Run:     func(*cobra.Command, []string) {},
	}
	send.Flags().IntP("limit", "n", 50, "the `number` to send")
	send.Flags().Bool("secret", false, "")
	send.Flag("secret").Hidden = true
	root.AddCommand(send)

	man := exec.CommandContext(t.Context(), "man", "--warnings", "--local-file", "-")
	man.Env = append(man.Environ(), "LC_ALL=C.UTF-8", "MANWIDTH=80")
	man.Stdin = strings.NewReader(page(send, "1.2.0"))
	out, err := man.CombinedOutput()
	if err != nil {
		t.Fatalf("man: %v\n%s", err, out)
	}
	for _, want := range []string{
		"tool-send - Send a text", "tool send TEXT [flags]", `It writes a .tar.gz, and 'quotes' \x1b.`, "a    one\n", "bcd  two\n",
		"-n, --limit number", "the number to send (default 50)", "--json", "tool send --to ~ada \\\n", `"Water on"`, "tool(1)", "tool 1.2.0",
	} {
		if !strings.Contains(string(out), want) {
			t.Errorf("the page lacks %q:\n%s", want, out)
		}
	}
	for _, unwanted := range []string{"secret", "warning", "default false"} {
		if strings.Contains(string(out), unwanted) {
			t.Errorf("the page has %q:\n%s", unwanted, out)
		}
	}
}

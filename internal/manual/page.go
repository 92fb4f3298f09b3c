package manual

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// page returns a command's help in roff, with the macros of man(7).
func page(cmd *cobra.Command, version string) string {
	var p roff
	p.request(`.TH "%s" 1 "" "%s"`, strings.ToUpper(pageName(cmd)), cmd.Root().Name()+" "+version)
	p.request(".nh\n.ad l") // a flag or a path must not be hyphenated
	p.request(".SH NAME")
	p.text(pageName(cmd) + " - " + cmd.Short)

	own, inherited := cmd.NonInheritedFlags(), cmd.InheritedFlags() // UseLine knows of the flags only after this
	p.request(".SH SYNOPSIS")
	if cmd.Runnable() {
		p.text(cmd.UseLine())
		p.request(".br")
	}
	if cmd.HasAvailableSubCommands() {
		p.text(cmd.CommandPath() + " COMMAND")
	}

	p.request(".SH DESCRIPTION")
	p.prose(cmp.Or(cmd.Long, cmd.Short+"."))
	p.commands(cmd)
	p.options("OPTIONS", own)
	p.options("GLOBAL OPTIONS", inherited)
	if cmd.Example != "" {
		p.request(".SH EXAMPLES")
		p.verbatim(cmd.Example)
	}
	if cmd.HasParent() {
		p.request(".SH SEE ALSO\n.BR %s (1)", pageName(cmd.Parent()))
	}
	return p.String()
}

type roff struct{ strings.Builder }

// request writes markup, with each %s replaced by a word, escaped.
func (p *roff) request(markup string, words ...string) {
	for _, word := range words {
		before, after, _ := strings.Cut(markup, "%s")
		p.WriteString(before + escape(word))
		markup = after
	}
	p.WriteString(markup + "\n")
}

// escape keeps the characters that roff would interpret or prettify, so that an example can be pasted.
var escape = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "~", `\(ti`, "^", `\(ha`).Replace

func (p *roff) text(text string) {
	for line := range strings.SplitSeq(text, "\n") {
		if strings.HasPrefix(line, ".") {
			p.WriteString(`\&`)
		}
		p.WriteString(escape(line) + "\n")
	}
}

func (p *roff) verbatim(text string) {
	p.request(".nf")
	p.text(text)
	p.request(".fi")
}

// prose fills paragraphs, but for those with an indented line: they are tables or examples.
func (p *roff) prose(text string) {
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		p.request(".PP")
		if strings.Contains("\n"+paragraph, "\n ") {
			p.verbatim(paragraph)
		} else {
			p.text(paragraph)
		}
	}
}

// commands lists the subcommands under the headings that the help has.
func (p *roff) commands(cmd *cobra.Command) {
	if !cmd.HasAvailableSubCommands() {
		return
	}
	p.request(".SH COMMANDS")
	for _, group := range slices.Concat([]*cobra.Group{{}}, cmd.Groups()) {
		if group.Title != "" {
			p.request(".SS %s", strings.TrimSuffix(group.Title, ":"))
		}
		for _, sub := range subcommands(cmd) {
			if sub.GroupID == group.ID {
				p.request(".TP\n.BR %s (1)", pageName(sub))
				p.text(sub.Short)
			}
		}
	}
}

func (p *roff) options(heading string, flags *pflag.FlagSet) {
	if !flags.HasAvailableFlags() {
		return
	}
	p.request(".SH %s", heading)
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Hidden {
			return
		}
		names := "--" + flag.Name
		if flag.Shorthand != "" {
			names = "-" + flag.Shorthand + ", " + names
		}
		value, usage := pflag.UnquoteUsage(flag)
		if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, flag.DefValue) {
			usage += " (default " + flag.DefValue + ")"
		}
		p.request(".TP\n"+`\fB%s\fR \fI%s\fR`, names, value)
		p.text(usage)
	})
}

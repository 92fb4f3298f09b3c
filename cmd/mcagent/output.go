package main

import (
	"fmt"
	"strings"

	"mcagent/internal/console"
)

// printOne prints a document as JSON under --json, and otherwise calls human.
func printOne[T any](c *cli, document T, human func(T)) error {
	if c.json {
		return console.JSON(c.out, document)
	}
	human(document)
	return nil
}

// printList is printOne for a list. An empty one is [] in JSON, and otherwise the sentence none.
func printList[T any](c *cli, list []T, none string, human func([]T)) error {
	switch {
	case c.json:
		return console.JSON(c.out, append([]T{}, list...))
	case len(list) == 0:
		c.out.Say(none)
	default:
		human(list)
	}
	return nil
}

func (c *cli) printSteps(steps []string) {
	if len(steps) > 0 {
		c.printHeading("Next:")
	}
	for i, step := range steps {
		c.out.Say(fmt.Sprintf("  %d. %s", i+1, step))
	}
}

func (c *cli) printCaution(message string) {
	c.out.Line(console.Caution.Of("Warning: "), console.Plain(message))
}

func (c *cli) printHeading(text string) {
	c.out.Say("")
	c.out.Line(console.Strong.Of(text))
}

func (c *cli) printParagraph(label console.Span, text string) {
	for _, line := range console.Wrap(text, screenColumns-len(label.Text)) {
		c.out.Line(label, console.Plain(line))
		label = console.Plain(strings.Repeat(" ", len(label.Text)))
	}
}

package main

import "mcagent/internal/console"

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

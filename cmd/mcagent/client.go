package main

import (
	"cmp"
	"context"
	"fmt"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/mcdata"
)

// withDaemon makes the RunE of a command that talks to the daemon.
func (c *cli) withDaemon(run func(ctx context.Context, daemon *api.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		daemon := api.NewClient(c.socketPath())
		defer daemon.Close()
		return run(cmd.Context(), daemon, args)
	}
}

// optional returns the first argument, or "" if there is none.
func optional(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}

// checkText refuses text that JSON would change on its way to the daemon.
func checkText(texts ...string) error {
	for _, text := range texts {
		if !utf8.ValidString(text) {
			return fmt.Errorf("%q is not valid UTF-8: set your terminal to UTF-8, or send the octets with 'send --binary'", text)
		}
	}
	return nil
}

// A directory has the display names of users and groups.
type directory map[mcdata.ID]string

// directory asks the daemon for names, unless the output is JSON, which has IDs.
func (c *cli) directory(ctx context.Context, daemon *api.Client) (directory, error) {
	if c.json {
		return nil, nil
	}
	return daemon.Names(ctx)
}

func (d directory) name(id mcdata.ID) string { return displayName(d[id], id) }

func (d directory) names(ids []mcdata.ID) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = d.name(id)
	}
	return names
}

func displayName(name string, id mcdata.ID) string { return cmp.Or(name, string(id)) }

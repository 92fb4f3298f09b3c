package main

import (
	"context"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// completionTimeout keeps a stuck daemon from freezing the shell.
const completionTimeout = 2 * time.Second

// A lookup asks the daemon for the words that could stand somewhere.
type lookup func(context.Context, *api.Client) ([]cobra.Completion, error)

// completion offers the words of a lookup, also after a comma. With no daemon it offers none.
func (c *cli) completion(look lookup) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		daemon := api.NewClient(c.socketPath())
		defer daemon.Close()
		words, _ := look(ctx, daemon) // the command itself will explain
		var offers []cobra.Completion
		before := typed[:strings.LastIndexByte(typed, ',')+1]
		for _, word := range words {
			if offer := before + word; strings.HasPrefix(offer, typed) && !slices.Contains(offers, offer) {
				offers = append(offers, offer)
			}
		}
		return offers, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
}

// completeArgument completes a command's only argument.
func (c *cli) completeArgument(look lookup) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return c.completion(look)(cmd, args, typed)
	}
}

func completeFlag(cmd *cobra.Command, flag string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(flag, complete); err != nil {
		panic(err) // the flag's name is misspelt in this program
	}
}

// Completions that need no daemon.
var (
	allFiles   = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	tomlFiles  = cobra.FixedCompletions([]string{"toml"}, cobra.ShellCompDirectiveFilterFileExt)
	folders    = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	modemSpecs = oneOf("netdev:wwan0", "modemmanager", "at:/dev/ttyUSB2")
)

func oneOf(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

func offer(word, description string) cobra.Completion {
	return cobra.CompletionWithDesc(console.Escape(word), console.Clip(description, 60))
}

// offerNames offers user parts, or whole IDs where two share one.
func offerNames(names map[mcdata.ID]string) []cobra.Completion {
	sharing := map[string]int{}
	for id := range names {
		sharing[strings.ToLower(id.User())]++
	}
	var offers []cobra.Completion
	for _, id := range slices.Sorted(maps.Keys(names)) {
		word := id.User()
		if sharing[strings.ToLower(word)] > 1 {
			word = string(id)
		}
		offers = append(offers, offer(word, names[id]))
	}
	return offers
}

func anyNames(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
	names, err := daemon.Names(ctx)
	return offerNames(names), err
}

func userNames(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
	names, err := daemon.Names(ctx)
	if err != nil {
		return nil, err
	}
	groups, err := daemon.Groups(ctx)
	if err != nil {
		return nil, err
	}
	adhoc, err := daemon.AdhocGroups(ctx, true)
	for _, group := range slices.Concat(groups, adhoc) {
		delete(names, group.ID)
	}
	return offerNames(names), err
}

func groupNames(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
	return groupNamesWhere(func(core.Group) bool { return true })(ctx, daemon)
}

// groupNamesWhere offers an ad hoc group by its name too, since nobody remembers its ID.
func groupNamesWhere(wanted func(core.Group) bool) lookup {
	return func(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
		groups, err := daemon.Groups(ctx)
		names := map[mcdata.ID]string{}
		var offers []cobra.Completion
		for _, group := range groups {
			if !wanted(group) {
				continue
			}
			if names[group.ID] = group.Name; group.Adhoc != nil {
				offers = append(offers, offer(group.Name, "ad hoc"))
			}
		}
		return append(offers, offerNames(names)...), err
	}
}

// statusNames offers the statuses of the group that to names, or else of all groups.
func statusNames(to *string) lookup {
	return func(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
		groups, err := daemon.Groups(ctx)
		if group, err := findGroup(groups, *to); err == nil {
			groups = []core.Group{group}
		}
		var offers []cobra.Completion
		for _, group := range groups {
			for _, status := range group.Statuses {
				offers = append(offers, console.Escape(status.Name))
			}
		}
		return offers, err
	}
}

// messagesWhere offers the IDs of recent messages, newest first.
func messagesWhere(wanted func(core.Message) bool) lookup {
	return func(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
		messages, err := daemon.Messages(ctx, core.Page{})
		return offerMessages(messages, wanted), err
	}
}

func offerMessages(messages []core.Message, wanted func(core.Message) bool) (offers []cobra.Completion) {
	for _, m := range slices.Backward(messages) {
		if wanted(m) {
			offers = append(offers, offer(shortID(m.ID), displayName(m.FromName, m.From)+": "+content(m)))
		}
	}
	return offers
}

func anyMessage(core.Message) bool   { return true }
func isUnread(m core.Message) bool   { return m.Direction == core.In && !m.Read }
func isRollCall(m core.Message) bool { return m.Purpose == mcdata.RollCall }

func conversationIDs(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
	conversations, err := daemon.Conversations(ctx, core.Page{})
	var offers []cobra.Completion
	for _, thread := range slices.Backward(conversations) {
		offers = append(offers, offer(shortID(thread.ID), displayName(thread.WithName, thread.With)+": "+content(thread.Last)))
	}
	return offers, err
}

func interfaceNames(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	interfaces, _ := net.Interfaces() // with none, nothing is offered
	var offers []cobra.Completion
	for _, iface := range interfaces {
		if iface.Flags&net.FlagLoopback == 0 {
			offers = append(offers, iface.Name)
		}
	}
	return offers, cobra.ShellCompDirectiveNoFileComp
}

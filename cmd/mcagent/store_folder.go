package main

import (
	"context"

	"github.com/spf13/cobra"

	"mcagent/internal/agent"
	"mcagent/internal/api"
)

func (c *cli) folderCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "folder",
		Short:   "List and manage the store's folders",
		Example: "  mcagent store folder list\n  mcagent store folder create /Incidents",
	}
	cmd.AddCommand(
		c.folderListing(&cobra.Command{
			Use:     "list [FOLDER]",
			Short:   "List the folders, or one and all below it",
			Example: "  mcagent store folder list\n  mcagent store folder list /Incidents --owner ada",
			Args:    arguments("[FOLDER]"),
		}, func(args []string) (under, name string) { return optional(args), "" }),
		c.folderListing(&cobra.Command{
			Use:     "search NAME [FOLDER]",
			Short:   "Find the folders that have a name",
			Example: "  mcagent store folder search mill-fire",
			Args:    arguments("NAME", "[FOLDER]"),
		}, func(args []string) (under, name string) { return optional(args[1:]), args[0] }),
		c.folderChange(agent.Create, "Created", &cobra.Command{
			Use:     "create FOLDER",
			Short:   "Create a folder",
			Example: "  mcagent store folder create /Incidents",
			Args:    arguments("FOLDER"),
		}),
		c.folderChange(agent.Copy, "Copied", &cobra.Command{
			Use:     "copy FOLDER INTO [NAME]",
			Short:   "Copy a folder, with all that it holds, into another",
			Example: "  mcagent store folder copy /Off-network /Incidents mill-fire",
			Args:    arguments("FOLDER", "INTO", "[NAME]"),
		}),
		c.folderChange(agent.Move, "Moved", &cobra.Command{
			Use:     "move FOLDER INTO [NAME]",
			Short:   "Move a folder into another, or rename it",
			Example: "  mcagent store folder move /Incidents/mill-fire /Closed\n  mcagent store folder move /Closed / Archive",
			Args:    arguments("FOLDER", "INTO", "[NAME]"),
		}),
		c.folderChange(agent.Delete, "Deleted", &cobra.Command{
			Use:   "delete FOLDER",
			Short: "Delete a folder for good, with all that it holds",
			Long: `Delete a folder for good, with all that it holds. The user's devices remove each
message that has no copy in another folder from their history.`,
			Example: "  mcagent store folder delete /Incidents/drill",
			Args:    arguments("FOLDER"),
		}),
	)
	for _, sub := range cmd.Commands() {
		sub.ValidArgsFunction = cobra.NoFileCompletions
	}
	return cmd
}

// folderListing makes cmd list the folders that its arguments select.
func (c *cli) folderListing(cmd *cobra.Command, selects func(args []string) (under, name string)) *cobra.Command {
	var owner string
	c.ownerFlag(cmd, &owner)
	cmd.RunE = c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
		under, name := selects(args)
		folders, err := daemon.StoredFolders(ctx, owner, under, name)
		if err != nil {
			return err
		}
		return printList(c, folders, "No folders.", func(folders []agent.StoredFolder) {
			for _, f := range folders {
				c.out.Say(f.Path)
			}
		})
	})
	return cmd
}

// folderChange makes cmd act on its arguments: a folder, and perhaps where it goes and its name there.
func (c *cli) folderChange(action agent.StoreAction, done string, cmd *cobra.Command) *cobra.Command {
	cmd.RunE = c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
		if err := checkText(args...); err != nil {
			return err
		}
		args = append(args, "", "")
		change, err := daemon.ChangeFolder(ctx, agent.FolderChange{Action: action, Folder: args[0], Into: args[1], Name: args[2]})
		if err != nil {
			return err
		}
		return printOne(c, change, func(f agent.FolderChange) {
			c.out.Say(done + " " + f.Folder + when(f.Into != "", " into "+f.Into) + when(f.Name != "", " as "+f.Name) + ".")
		})
	})
	return cmd
}

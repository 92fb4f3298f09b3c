package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/provision"
)

func (c *cli) revokeCommand(folder *provision.Folder) *cobra.Command {
	return &cobra.Command{
		Use:   "revoke USER --out DIR",
		Short: "Shut out a lost handset, and renew the keys that it held",
		Long: `List the user as revoked in every bundle, remove their own, and add new keys for
the fleet and for their groups. Devices go on sending under the old keys, so that
old and new bundles keep talking, until 'mcagent provision finish'.`,
		Example:           "  mcagent provision revoke ada --out fleet",
		Args:              folderArguments(folder, "USER"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(_ *cobra.Command, args []string) error {
			report, err := folder.Revoke(args[0])
			if err != nil {
				return err
			}
			return printOne(c, report, func(r *provision.Report) {
				c.out.Say(fmt.Sprintf("Revoked %s and removed their bundle. %s", r.Subject, bundleTally(r)))
				c.printAdvice(folder, r,
					"Load the new bundle on every device, and reload its daemon.",
					"End the changeover; until then the lost handset can still listen: "+folder.Command("finish"),
					"For a replacement handset, at any time: "+folder.Command("reinstate", string(r.Subject)))
			})
		},
	}
}

func (c *cli) finishCommand(folder *provision.Folder) *cobra.Command {
	return &cobra.Command{
		Use:   "finish --out DIR",
		Short: "End the changeover that a revocation started",
		Long: `Put the renewed keys in use. Run it once every device has loaded the bundle that
'mcagent provision revoke' wrote: a device that has not is cut off until it does.`,
		Example:           "  mcagent provision finish --out fleet",
		Args:              folderArguments(folder),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			report, err := folder.Finish()
			if err != nil {
				return err
			}
			return printOne(c, report, func(r *provision.Report) {
				c.out.Say("The renewed keys are now current. " + bundleTally(r))
				c.printAdvice(folder, r,
					"Load the new bundle on at least one device. The others follow when they hear it.",
					"A device that missed the bundle from the revocation is cut off: load its new one.")
			})
		},
	}
}

func (c *cli) reinstateCommand(folder *provision.Folder) *cobra.Command {
	return &cobra.Command{
		Use:               "reinstate USER --out DIR",
		Short:             "Write a revoked user a bundle for a replacement handset",
		Long:              "Issue the user new identity keys. Those of the lost handset stay revoked.",
		Example:           "  mcagent provision reinstate ada --out fleet",
		Args:              folderArguments(folder, "USER"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(_ *cobra.Command, args []string) error {
			report, err := folder.Reinstate(args[0])
			if err != nil {
				return err
			}
			return printOne(c, report, func(r *provision.Report) {
				c.out.Say(fmt.Sprintf("Reinstated %s with new keys. %s", r.Subject, bundleTally(r)))
				var steps []string
				for _, u := range r.Users {
					if u.ID == r.Subject {
						steps = append(steps, "Load "+u.Bundle+" on the replacement handset.")
					}
				}
				steps = append(steps, "Load the new bundle on every other device, so that it knows the replacement.")
				c.printAdvice(folder, r, append(steps, pendingChangeover(folder, r)...)...)
			})
		},
	}
}

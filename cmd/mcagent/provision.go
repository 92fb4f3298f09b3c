package main

import (
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/internal/provision"
)

func (c *cli) provisionCommand() *cobra.Command {
	folder := &provision.Folder{Rand: rand.Reader}
	var given provision.Options
	cmd := &cobra.Command{
		Use:   "provision ROSTER --out DIR",
		Short: "Write a bundle of keys and settings for each user of a roster",
		Long: `Write DIR/<user>.toml for each user of a roster, and the fleet's secrets to
DIR/authority.toml, which no device needs. With --server, also write
DIR/server.toml for 'mcagent serve', and give each bundle a token for it.

The roster is a CSV file with the columns id, name, groups, role (handset, relay
or dispatcher) and cancel_any_alert (yes or no). Only id is required:

  id,name,groups,role
  sip:ada@fire.example,Ada Okafor,engine7 command,handset

Run it again when the roster changes. It keeps the keys that it issued, the
settings that you edited in the bundles, and the flags that you gave before.`,
		Example: `  mcagent provision roster.csv --out fleet --interface wlan0
  mcagent provision roster.csv --out fleet --server post.fire.example
  mcagent provision roster.csv --out fleet --plain
  mcagent provision roster.csv --out fleet --plain=false`,
		Args: folderArguments(folder, "ROSTER"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := config.CheckInterface(given.Interface); err != nil {
				return usageError("--interface: " + err.Error())
			}
			if err := provision.CheckServer(given.Server); err != nil {
				return usageError("--server: " + err.Error())
			}
			roster, err := provision.ReadRoster(args[0])
			if err != nil {
				return err
			}
			report, err := folder.Provision(roster, func(o *provision.Options) {
				if cmd.Flags().Changed("plain") {
					o.Plain = given.Plain
				}
				if cmd.Flags().Changed("ipv6") {
					o.IPv6 = given.IPv6
				}
				if cmd.Flags().Changed("interface") {
					o.Interface = given.Interface
				}
				if cmd.Flags().Changed("server") {
					o.Server = given.Server
				}
			})
			if err != nil {
				return err
			}
			return printOne(c, report, func(r *provision.Report) { c.printFleet(folder, r) })
		},
	}
	cmd.PersistentFlags().StringVar(&folder.Dir, "out", "", "the `folder` of the fleet's bundles (required)")
	_ = cmd.MarkPersistentFlagDirname("out") // fails only for a flag that does not exist
	cmd.Flags().BoolVar(&given.Plain, "plain", false, "leave messages unprotected, for use beside other vendors' devices")
	cmd.Flags().BoolVar(&given.IPv6, "ipv6", false, "use link-scope IPv6 multicast")
	cmd.Flags().StringVar(&given.Interface, "interface", "", "`name` of the sidelink interface on the devices")
	cmd.Flags().StringVar(&given.Server, "server", "", "the `host`, or host:port, at which the devices reach 'mcagent serve'")
	cmd.AddCommand(c.revokeCommand(folder), c.finishCommand(folder), c.reinstateCommand(folder), c.partnerCommand(folder))
	return cmd
}

// folderArguments is arguments for a command that also needs --out.
func folderArguments(folder *provision.Folder, names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if err := arguments(names...)(cmd, args); err != nil || folder.Dir != "" {
			return err
		}
		return usageError("--out is missing: name the folder of the fleet's bundles")
	}
}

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

func (c *cli) printFleet(folder *provision.Folder, r *provision.Report) {
	users := console.NewTable("USER", "ROLE", "GROUPS", "BUNDLE", "STATE")
	var steps []string
	for _, u := range r.Users {
		var groups []string
		for _, id := range u.Groups {
			groups = append(groups, id.User())
		}
		users.Row(console.Plain(u.Name), console.Plain(string(u.Role)), console.Plain(strings.Join(groups, " ")),
			console.Plain(u.Bundle), console.Plain(string(u.State)))
		if u.State != provision.Unchanged && steps == nil {
			steps = []string{
				"Copy each new or updated bundle to its device as " + defaultConfig + ", and start or reload the daemon.",
				"Keep " + r.Authority + " secret and backed up. No device needs it.",
			}
		}
	}
	c.out.Table(users)
	if len(r.Groups) > 0 {
		groups := console.NewTable("GROUP", "ADDRESS", "MEMBERS")
		for _, g := range r.Groups {
			groups.Row(console.Plain(string(g.ID)), console.Plain(g.Address.String()), console.Plain(strconv.Itoa(g.Members)))
		}
		c.out.Say("")
		c.out.Table(groups)
	}
	c.out.Say("")
	c.out.Say(bundleTally(r))
	if r.Plain {
		c.printCaution("This fleet is plain: anyone in range can read and forge its messages. --plain=false protects it.")
	}
	c.printAdvice(folder, r, append(steps, pendingChangeover(folder, r)...)...)
}

func pendingChangeover(folder *provision.Folder, r *provision.Report) []string {
	if !r.Changeover {
		return nil
	}
	return []string{"Once every device has its new bundle, end the changeover: " + folder.Command("finish")}
}

func bundleTally(r *provision.Report) string {
	count := map[provision.BundleState]int{}
	for _, u := range r.Users {
		count[u.State]++
	}
	return fmt.Sprintf("Bundles: %d created, %d updated, %d unchanged.",
		count[provision.Created], count[provision.Updated], count[provision.Unchanged])
}

func (c *cli) printAdvice(folder *provision.Folder, r *provision.Report, steps ...string) {
	if r.Server != nil && r.Server.State != provision.Unchanged {
		steps = append([]string{"Copy " + r.Server.Config + " to the server as " + defaultServerConfig + ", and start or reload 'mcagent serve'."}, steps...)
	}
	for _, w := range r.Warnings {
		c.printCaution(w.Message)
	}
	c.printSteps(append(steps, partnerSteps(folder, r.Partners)...))
}

func (c *cli) printSteps(steps []string) {
	if len(steps) > 0 {
		c.out.Say("")
		c.out.Line(console.Strong.Of("Next:"))
	}
	for i, step := range steps {
		c.out.Say(fmt.Sprintf("  %d. %s", i+1, step))
	}
}

func (c *cli) printCaution(message string) {
	c.out.Line(console.Caution.Of("Warning: "), console.Plain(message))
}

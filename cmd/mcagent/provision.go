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
or dispatcher), cancel_any_alert (yes or no) and aliases. Only id is required:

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

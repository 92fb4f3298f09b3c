package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/internal/keys"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// A bundleSummary describes a valid bundle, and holds none of its secrets.
type bundleSummary struct {
	File       string          `json:"file"`
	ID         mcdata.ID       `json:"id"`
	Name       string          `json:"name"`
	Role       mcdata.Role     `json:"role"`
	Interface  string          `json:"interface"`
	Address    netip.Addr      `json:"fleet_address"`
	KMS        string          `json:"kms"`
	Generation uint16          `json:"generation"`
	Changeover bool            `json:"changeover"`
	Contacts   int             `json:"contacts"`
	Revoked    int             `json:"revoked"`
	Groups     []bundleGroup   `json:"groups"`
	Warnings   []bundleWarning `json:"warnings"`
}

type bundleGroup struct {
	ID        mcdata.ID  `json:"id"`
	Address   netip.Addr `json:"address"`
	Protected bool       `json:"protected"`
	Members   int        `json:"members"`
	Statuses  int        `json:"statuses"`
}

type bundleWarning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (c *cli) configCommand() *cobra.Command {
	var flag string
	check := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check a bundle and its keys, and summarise it",
		Long: `Check a bundle as the daemon would, and that its keys belong to its user. Each
mistake is reported with its line. FILE defaults to ` + defaultConfig + ".",
		Example: "  mcagent config check\n  mcagent config check fleet/ada.toml\n  mcagent config check --config fleet/ada.toml --json",
		Args:    arguments("[FILE]"),
		RunE: func(_ *cobra.Command, args []string) error {
			path := cmp.Or(flag, defaultConfig)
			if len(args) > 0 {
				if flag != "" {
					return usageError("give FILE or --config, not both")
				}
				path = args[0]
			}
			b, err := loadBundle(path)
			if err != nil {
				return err
			}
			return printOne(c, summariseBundle(path, b), c.printBundle)
		},
	}
	check.Flags().StringVar(&flag, "config", "", "the bundle's `file`, in place of FILE")
	cmd := &cobra.Command{Use: "config", Short: "Check a device's bundle, or import one",
		Example: "  mcagent config check fleet/ada.toml\n  mcagent config import profile.xml service.xml groups/"}
	cmd.AddCommand(check, c.configImportCommand())
	return cmd
}

// loadBundle reads a bundle, and verifies its keys.
func loadBundle(path string) (*config.Bundle, error) {
	b, err := config.LoadVerified(path, keys.Check)
	if err == nil {
		return b, nil
	}
	// It lies beside the bundles, and each of its keys would be listed as a mistake.
	if _, notServer := setup.Load(path); notServer == nil {
		return nil, fmt.Errorf("%s is the server's file, for 'mcagent serve': name a device's bundle", path)
	}
	return nil, err
}

func summariseBundle(path string, b *config.Bundle) bundleSummary {
	s := bundleSummary{
		File: path, ID: b.User.ID, Name: b.User.Name, Role: b.User.Role, Interface: b.Sidelink.Interface, Address: b.Sidelink.Address,
		KMS: b.Keys.KMS, Generation: b.Keys.Generation, Contacts: len(b.Contacts), Revoked: len(b.Keys.Revoked),
		Changeover: slices.ContainsFunc(b.Keys.Fleet, func(k config.Key) bool { return k.Use == config.KeyNext }),
		Groups:     []bundleGroup{}, Warnings: []bundleWarning{},
	}
	plain := !b.Profile.ProtectOneToOne
	for _, g := range b.Groups {
		s.Groups = append(s.Groups, bundleGroup{g.ID, g.Address, g.Protected, len(g.Members), len(g.Statuses)})
		plain = plain || !g.Protected
	}
	if config.Exposed(path) {
		s.Warnings = append(s.Warnings, bundleWarning{"bundle-exposed", "Other users can read the keys in this file. Run: chmod 600 " + path})
	}
	if plain {
		s.Warnings = append(s.Warnings, bundleWarning{"plain",
			"Anyone in range can read and forge the messages that are not protected. Provision with --plain=false to protect them."})
	}
	return s
}

func (c *cli) printBundle(s bundleSummary) {
	c.out.Line(console.Plain(s.File), console.Good.Of(" is valid."))
	issued := fmt.Sprintf("generation %d from %s", s.Generation, s.KMS)
	if s.Changeover {
		issued += ", in a changeover"
	}
	fields := console.NewTable()
	fields.Field("User", console.Plain(fmt.Sprintf("%s (%s), %s", s.Name, s.ID, s.Role)))
	fields.Field("Interface", console.Plain(cmp.Or(s.Interface, "none: give `mcagent run` one with --interface")))
	fields.Field("Fleet", console.Plain(fmt.Sprintf("%s, %s, %d revoked", s.Address, console.Count(s.Contacts, "contact"), s.Revoked)))
	fields.Field("Keys", console.Plain(issued))
	c.out.Table(fields)
	groups := console.NewTable("GROUP", "ADDRESS", "MEMBERS", "STATUSES", "PROTECTION")
	for _, g := range s.Groups {
		protection := console.Caution.Of("plain")
		if g.Protected {
			protection = console.Plain("protected")
		}
		groups.Row(console.Plain(string(g.ID)), console.Plain(g.Address.String()),
			console.Plain(strconv.Itoa(g.Members)), console.Plain(strconv.Itoa(g.Statuses)), protection)
	}
	if len(s.Groups) > 0 {
		c.out.Say("")
		c.out.Table(groups)
	}
	for _, w := range s.Warnings {
		c.printCaution(w.Message)
	}
}

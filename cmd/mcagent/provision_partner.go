package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/internal/provision"
)

func (c *cli) partnerCommand(folder *provision.Folder) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "partner",
		Short: "Exchange keys with another fleet, so that the two can work together",
		Long: `Each fleet writes an offer for the other, and accepts the other's, in either order.
The users that they share can then reach each other through the two servers,
protected end to end. Both fleets must have been provisioned with --server.`,
		Example: `  mcagent provision partner offer ems.example --out fleet --share command --file for-ems.toml
  mcagent provision partner accept for-fire.toml --out fleet`,
	}
	cmd.AddCommand(c.offerCommand(folder), c.acceptOfferCommand(folder), c.listPartnersCommand(folder), c.removePartnerCommand(folder))
	return cmd
}

func (c *cli) offerCommand(folder *provision.Folder) *cobra.Command {
	var share []string
	var file string
	cmd := &cobra.Command{
		Use:   "offer DOMAIN --out DIR --share NAME,... --file FILE",
		Short: "Write an offer for the fleet of another domain",
		Long: `Write what the partner needs: this fleet's public keys, its server, the users that
it shares, and half of a group key. A NAME is a user, or a group whose members are
followed as the roster changes. --share replaces the last offer's list, which
stands if it is left out.`,
		Example: `  mcagent provision partner offer ems.example --out fleet --share command,ada --file for-ems.toml
  mcagent provision partner offer ems.example --out fleet --file for-ems.toml`,
		Args:              folderArguments(folder, "DOMAIN"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			for i := range share {
				share[i] = strings.TrimSpace(share[i])
			}
			share = slices.DeleteFunc(share, func(name string) bool { return name == "" })
			switch err := config.CheckDomain(args[0]); {
			case err != nil:
				return usageError(err.Error())
			case file == "":
				return usageError("--file is missing: name the file to write the offer to")
			case len(share) == 0 && cmd.Flags().Changed("share"):
				return usageError("--share names nobody: to share nobody, run " + folder.Command("partner", "remove", args[0]))
			}
			report, err := folder.Offer(args[0], share, file)
			if errors.Is(err, provision.ErrNothingShared) {
				return usageError("--share is missing: " + err.Error())
			} else if err != nil {
				return err
			}
			return printOne(c, report, func(r *provision.Report) {
				p := r.Partner(args[0])
				c.out.Say(fmt.Sprintf("Wrote %s, which shares %s with %s.", file, console.Count(len(p.Shared), "user"), p.Domain))
				c.printPartnership(r, p, p.Offered)
				c.printAdvice(folder, r, append(loadBundles(r),
					fmt.Sprintf("Send %s to the operator of %s privately, since it holds half of a key, and read them its fingerprint.", file, p.Domain))...)
			})
		},
	}
	cmd.Flags().StringSliceVar(&share, "share", nil, "the `names` of the users and groups that the partner may reach")
	cmd.Flags().StringVar(&file, "file", "", "the `file` to write the offer to (required)")
	return cmd
}

func (c *cli) acceptOfferCommand(folder *provision.Folder) *cobra.Command {
	return &cobra.Command{
		Use:   "accept FILE --out DIR",
		Short: "Take another fleet's offer",
		Long: `Take the offer in FILE, in place of any earlier one from that fleet. Only its
fingerprint shows who wrote it, so compare that by phone before you load the bundles.`,
		Example: "  mcagent provision partner accept for-fire.toml --out fleet",
		Args:    folderArguments(folder, "FILE"),
		RunE: func(_ *cobra.Command, args []string) error {
			offer, err := provision.ReadOffer(args[0])
			if err != nil {
				return err
			}
			report, err := folder.Accept(offer)
			if err != nil {
				return err
			}
			return printOne(c, report, func(r *provision.Report) {
				p := r.Partner(offer.From)
				c.out.Say(fmt.Sprintf("Accepted the offer of %s, which shares %s through %s.",
					p.Domain, console.Count(len(offer.Users), "user"), offer.Address))
				c.printPartnership(r, p, p.Accepted)
				c.out.Say(fmt.Sprintf("First have the operator of %s read you that fingerprint. If theirs differs, run: %s",
					p.Domain, folder.Command("partner", "remove", p.Domain)))
				c.printAdvice(folder, r, loadBundles(r)...)
			})
		},
	}
}

func (c *cli) listPartnersCommand(folder *provision.Folder) *cobra.Command {
	return &cobra.Command{
		Use:               "list --out DIR",
		Short:             "Show each partnership, and what is still to do",
		Example:           "  mcagent provision partner list --out fleet",
		Args:              folderArguments(folder),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			partners, err := folder.Partners()
			if err != nil {
				return err
			}
			none := "The fleet has no partners. To start, run: " + firstOffer(folder, "DOMAIN")
			return printList(c, partners, none, func(partners []provision.PartnerReport) {
				table := console.NewTable("PARTNER", "STATE", "WE SHARE", "OUR OFFER", "THEY SHARE", "THEIR OFFER")
				for _, p := range partners {
					table.Row(slices.Concat([]console.Span{console.Plain(p.Domain), partnerState(&p)}, offerCells(p.Offered), offerCells(p.Accepted))...)
				}
				c.out.Table(table)
				c.printSteps(partnerSteps(folder, partners))
			})
		},
	}
}

func (c *cli) removePartnerCommand(folder *provision.Folder) *cobra.Command {
	return &cobra.Command{
		Use:               "remove DOMAIN --out DIR",
		Short:             "End a partnership",
		Long:              "Take the partner's keys and users out of every bundle, and the partner out of server.toml.",
		Example:           "  mcagent provision partner remove ems.example --out fleet",
		Args:              folderArguments(folder, "DOMAIN"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(_ *cobra.Command, args []string) error {
			report, err := folder.RemovePartner(args[0])
			if err != nil {
				return err
			}
			return printOne(c, report, func(r *provision.Report) {
				c.out.Say(fmt.Sprintf("Removed the partner %s. %s", args[0], bundleTally(r)))
				c.printAdvice(folder, r, loadBundles(r)...)
			})
		},
	}
}

func (c *cli) printPartnership(r *provision.Report, p *provision.PartnerReport, offer *provision.OfferReport) {
	c.out.Line(console.Plain("Fingerprint: "), console.Strong.Of(offer.Fingerprint))
	c.out.Line(console.Plain("The partnership is "), partnerState(p), console.Plain(". "+bundleTally(r)))
}

func partnerState(p *provision.PartnerReport) console.Span {
	switch {
	case !p.InForce:
		return console.Caution.Of("not yet in force")
	case p.Changeover:
		return console.Caution.Of("changing keys")
	}
	return console.Good.Of("in force")
}

func offerCells(o *provision.OfferReport) []console.Span {
	if o == nil {
		return []console.Span{console.Faint.Of("-"), console.Faint.Of("none")}
	}
	return []console.Span{console.Plain(strconv.Itoa(len(o.Users))), console.Plain(o.Fingerprint)}
}

func loadBundles(r *provision.Report) []string {
	if slices.ContainsFunc(r.Users, func(u provision.UserReport) bool { return u.State != provision.Unchanged }) {
		return []string{"Load each updated bundle on its device, and reload its daemon."}
	}
	return nil
}

func firstOffer(folder *provision.Folder, domain string) string {
	return folder.Command("partner", "offer", domain, "--share", "NAME,...", "--file", "for-"+domain+".toml")
}

// partnerSteps says what each partnership still needs.
func partnerSteps(folder *provision.Folder, partners []provision.PartnerReport) (steps []string) {
	for _, p := range partners {
		again, accept := folder.Command("partner", "offer", p.Domain, "--file", "for-"+p.Domain+".toml"), folder.Command("partner", "accept", "FILE")
		switch {
		case p.Offered == nil:
			steps = append(steps, fmt.Sprintf("Make %s an offer: %s", p.Domain, firstOffer(folder, p.Domain)))
		case p.MustOffer:
			steps = append(steps, fmt.Sprintf("Send %s a new offer, since the last is out of date: %s", p.Domain, again))
		}
		switch {
		case p.Changeover:
			steps = append(steps, fmt.Sprintf("Accept the offer that %s makes in answer; until then a handset that is no longer shared has the two fleets' group key: %s", p.Domain, accept))
		case p.MustAccept:
			steps = append(steps, fmt.Sprintf("Get the offer of %s, and accept it: %s", p.Domain, accept))
		}
	}
	return steps
}

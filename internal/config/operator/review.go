package operator

import (
	"cmp"
	"slices"
	"strings"
)

// review says what the finished bundle lacks, and what may surprise its user. What bears on a mayday comes last, where it is seen.
func (im *importer) review() {
	b := im.b
	if im.profile == nil {
		im.lack("user-profile", "No user profile was given, so the user's rights are the bundle's own. Import again with it.")
	}
	if im.service == nil {
		im.lack("service-configuration", "No service configuration was given, so its sizes and priorities are the bundle's own. Import again with it.")
	}
	if b.Sidelink.Interface == "" && b.Profile.OffNetwork {
		im.lack("interface", "No document names the sidelink. Give mcagent run --interface NAME, or set sidelink.interface.")
	}
	if b.Server.Address == "" && cmp.Or(b.MessageStore.URL, b.Server.ContentURL) != "" {
		im.lack("server", "No document names the MCData server, so messages go only over the sidelink. Set server.address, "+
			"and network.modem and network.trust_anchor as needed.")
	}
	if im.report.Standalone {
		im.warn("standalone", "The documents hold no keys, so this bundle has its own, which no other device shares. "+
			"It exchanges standard, plain messages and alerts, which anyone in range can read and forge. "+
			"A private message reaches only a device that it has heard from. "+
			"Discovery, catch-up, relaying, off-network files and ad hoc groups need a fleet's keys: "+
			"for those, run mcagent provision and import with --bundle.")
	} else if len(im.strangers) > 0 && b.Profile.ProtectOneToOne {
		im.warn("outside-fleet", "The bundle's fleet does not include %s, who cannot read what is protected. Add them to the roster.", some(im.strangers))
	}
	if len(im.shared) > 0 {
		im.warn("crew-must-agree", "Import the same documents on the crew's other devices, which must agree on what changed here: %s.", some(im.shared))
	}
	im.reviewMayday()
	slices.SortStableFunc(im.report.Warnings, func(a, b Note) int { return cmp.Compare(gravity(a), gravity(b)) })
}

// MaydayOff is the code of a warning that the user cannot raise an alert at all.
const MaydayOff = "mayday-off"

func gravity(n Note) int {
	switch {
	case n.Code == MaydayOff:
		return 2
	case strings.HasPrefix(n.Code, "mayday-"):
		return 1
	}
	return 0
}

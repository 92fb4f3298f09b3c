package operator

import (
	"cmp"
	"math"
	"slices"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/console"
)

// The bundle's limits on what the standard leaves open.
const (
	maxMessageSize    config.Size = 16000
	maxSignallingSize config.Size = 32000
	maxAdhocMembers               = 256
	maxAdhocLifetime              = config.Duration(720 * time.Hour)
)

const (
	parameters = "service-configuration-params/"
	onNetwork  = parameters + "on-network/"
)

func (im *importer) serviceConfiguration() {
	b := im.b
	const sizes = onNetwork + "tx-and-rx-control/"
	if e := im.one(im.service, sizes+"max-data-size-sds-bytes"); e != nil {
		setAtMost(im, key("limits.message_size"), &b.Limits.MessageSize, im.size(e, 1), maxMessageSize, e)
	}
	if e := im.one(im.service, sizes+"max-payload-size-sds-cplane-bytes"); e != nil {
		// In the bundle 0 is no limit, the opposite of what it is here.
		setAtMost(im, key("server.signalling_size"), &b.Server.SignallingSize, max(im.size(e, 0), 1), maxSignallingSize, e)
	}
	if e := im.one(im.service, sizes+"max-data-size-fd-bytes"); e != nil {
		set(im, key("files.max_size"), &b.Files.MaxSize, im.size(e, 0), e)
	}
	if e := im.one(im.service, sizes+"max-data-size-auto-recv-bytes"); e != nil {
		set(im, key("files.auto_accept"), &b.Files.AutoAccept, im.size(e, 0), e)
	}

	const priorities = parameters + "off-network/default-prose-per-packet-priority/"
	if e := im.one(im.service, priorities+"mcdata-one-to-one-call-signalling"); e != nil {
		set(im, key("priority.message"), &b.Priority.Message, im.priority(e), e)
	}
	if e := im.one(im.service, priorities+"mcdata-one-to-one-call-media"); e != nil {
		set(im, key("priority.file"), &b.Priority.File, im.priority(e), e)
	}

	const adhoc = onNetwork + "adhoc-group-data-comn/"
	if e := im.one(im.service, adhoc+"allow-adhoc-group-data-comn-support"); e != nil && !im.boolean(e) {
		set(im, key("profile.allow_adhoc_groups"), &b.Profile.CreateAdhoc, false, e)
	}
	if e := im.one(im.service, adhoc+"max-no-participants"); e != nil {
		setAtMost(im, key("limits.adhoc_members"), &b.Limits.AdhocMembers, int(im.number(e, e.text, 2, math.MaxInt32)), maxAdhocMembers, e)
	}
	if e := im.one(im.service, adhoc+"max-duration-of-data-comn"); e != nil {
		setAtMost(im, key("limits.adhoc_lifetime"), &b.Limits.AdhocLifetime, im.duration(e), maxAdhocLifetime, e)
	}
}

// aliases adds the functional aliases of the profile and of the service.
func (im *importer) aliases() {
	var from *element
	for _, e := range im.profile.all("OnNetwork/FunctionalAliasList/entry") {
		from, im.b.Aliases = cmp.Or(from, e), append(im.b.Aliases, im.entry(e))
	}
	const alias = "functional-alias-list/functional-alias-entry/functional-alias"
	for _, e := range slices.Concat(im.service.all(onNetwork+alias), im.service.all(parameters+alias)) {
		from, im.b.Aliases = cmp.Or(from, e), append(im.b.Aliases, im.id(e, e.text))
	}
	if from != nil {
		im.b.Aliases = distinct(im.b.Aliases)
		im.took(key("aliases"), console.Count(len(im.b.Aliases), "ID"), from)
	}
}

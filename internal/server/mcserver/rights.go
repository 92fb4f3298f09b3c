package mcserver

import (
	"cmp"
	"errors"
	"slices"

	"mcagent/internal/adhoc"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// This file settles whom a submission is for, and whether its origin may send it there.

var (
	errImpersonation = onwire.Forbidden("only a gateway may send in another's name, and only that user's signed item")
	// errItemOnly says that only the item of a request may go on, for its recipients to judge.
	errItemOnly = errors.New("only the item is admitted")
)

func (sub *submission) denies(r setup.Right) bool { return slices.Contains(sub.origin.Deny, r) }

func (sub *submission) toGroup(id mcdata.ID) error {
	g := sub.adhoc[id]
	sub.Target, sub.group, sub.Group, sub.Adhoc = id, sub.directory.group(id), true, g != nil
	switch {
	case sub.group == nil && adhoc.IsID(id): // its roll, or the partner's word of it, may be on its way
		return onwire.AdhocUnknown.Fault()
	case sub.group == nil:
		return onwire.NoSuchGroup.Fault()
	case slices.Contains(sub.group.Members, sub.Origin) && (g == nil || !g.ended()):
		return nil
	case g != nil && len(sub.in.Items) == 1: // it may have been sent while its sender was a member
		return errItemOnly
	case g != nil && g.ended():
		return errEnded
	}
	return onwire.NotMember.Fault()
}

func (sub *submission) toUser(list []mcdata.ID, unknown onwire.Warning) error {
	if len(list) != 1 || !sub.reaches(sub.Origin, list[0]) {
		return unknown.Fault()
	}
	sub.Target = list[0]
	return nil
}

// aim settles the target that a request's mcdata-info names, and checks the right to send to it.
func (sub *submission) aim(kind setup.Right, unknown onwire.Warning) (err error) {
	in := sub.in.Info
	switch {
	case cmp.Or(in.CallingUser, sub.Origin) != sub.Origin:
		return errImpersonation
	case in.Emergency == onwire.True && in.Peril == onwire.True:
		return onwire.BadIndicators.Fault()
	case in.Type.ForGroup():
		err = sub.toGroup(in.RequestURI)
	default:
		err = sub.toUser(sub.in.Recipients, unknown)
	}
	if err != nil {
		return err
	}
	return sub.permit(kind, in.Priority())
}

// permit makes the checks of TS 24.282 11.1 on a message or a file whose target is known.
func (sub *submission) permit(kind setup.Right, priority mcdata.Priority) error {
	var w onwire.Warning
	switch g := sub.group; {
	case sub.denies(kind):
		w = onwire.MayNotTransmit
	case priority == mcdata.Emergency && sub.denies(setup.Emergency):
		w = onwire.MayNotSendEmergency
	case priority == mcdata.ImminentPeril && g == nil:
		w = onwire.BadIndicators
	case priority == mcdata.ImminentPeril && sub.denies(setup.Peril):
		w = onwire.MayNotSendPeril
	case g == nil:
		if sub.denies(setup.OneToOne) || len(sub.origin.OneToOne) > 0 && !slices.Contains(sub.origin.OneToOne, sub.Target) {
			w = onwire.TargetNotAllowed
		}
	case slices.Contains(g.Deny, kind) && kind == setup.Files:
		w = onwire.FDNotAllowed
	case slices.Contains(g.Deny, kind):
		w = onwire.SDSNotAllowed
	case len(g.Transmitters) > 0 && !slices.Contains(g.Transmitters, sub.Origin):
		w = onwire.MayNotTransmitInGroup
	}
	if w != 0 {
		return w.Fault()
	}
	return nil
}

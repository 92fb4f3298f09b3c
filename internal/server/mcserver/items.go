package mcserver

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// admitLoneItem lets a gateway speak for another user, who is then held to their own rights.
// Anybody may bring a roll, without which the server cannot route what they send to its group.
func (sub *submission) admitLoneItem() error {
	it := sub.in.Items[0]
	if sub.Origin, sub.origin = it.Origin, sub.user(it.Origin); sub.origin == nil {
		return onwire.Forbidden("the item's origin has no account")
	}
	if err := sub.takeItem(it); err != nil {
		return err
	} else if it.Origin != sub.Submitter && !sub.submitter.Gateway && sub.roll == nil {
		return errImpersonation
	}
	var err error
	switch g := sub.directory.group(it.Target); {
	case sub.roll != nil:
		sub.Target, sub.Group, sub.Adhoc = it.Target, true, true
	case it.Group && g != nil && sub.origin.Gateway && it.Message == uuid.Nil && it.Priority == mcdata.Normal:
		// It says where it has put a file that it carried for them.
		sub.Target, sub.group, sub.Group, sub.Adhoc = g.ID, g, true, sub.adhoc[g.ID] != nil
	case it.Group:
		if err = sub.toGroup(it.Target); errors.Is(err, errItemOnly) {
			err = nil
		}
	default:
		err = sub.toUser([]mcdata.ID{it.Target}, onwire.SDSTargetUnknown)
	}
	// Any other item may be a report or a key, which needs no right to send. Its recipients judge it.
	if err == nil && it.Message != uuid.Nil && sub.roll == nil {
		err = sub.permit(setup.Messages, it.Priority)
	}
	// A roll takes the urgent lane, so that no message of its group overtakes it.
	sub.Service, sub.Urgent, sub.id = onwire.SDS, it.Priority != mcdata.Normal || sub.roll != nil, it.Message
	return err
}

func (sub *submission) admitAttachedItem() error {
	if len(sub.in.Items) == 0 {
		return nil
	}
	it := sub.in.Items[0]
	if it.Origin != sub.Origin {
		return errImpersonation
	} else if it.Target != sub.Target || it.Group != sub.Group {
		return onwire.Malformed("the item and the message have different targets")
	}
	return sub.takeItem(it)
}

func (sub *submission) takeItem(it onwire.Item) error {
	issuer := sub.authority
	if p := sub.partnerOf(it.Origin); p != nil {
		issuer = p.authority
	}
	if issuer.kpak == nil {
		return onwire.Forbidden("the server has no key to verify items with")
	}
	signed, err := catchup.Verify(it.Data, func(origin mcdata.ID, generation uint16, text, signature []byte) error {
		revoked := slices.ContainsFunc(issuer.kms.Revoked, func(r config.Revocation) bool { return r.ID == origin && generation <= r.Generation })
		if origin != it.Origin || revoked {
			return errors.New("the origin is another, or revoked")
		}
		uid := keys.UID(origin, issuer.kms.Name, generation)
		return issuer.kpak.Verify(uid[:], text, signature)
	})
	if err != nil {
		return onwire.Forbidden("the item does not have its origin's valid signature")
	}
	if held, ok := offnet.RollIn(signed); ok {
		roll, err := adhoc.ParseRoll(held.Text)
		if err != nil || roll.ID() != it.Target || sub.groups[it.Target] != nil || sub.Body.Info != nil {
			return onwire.Malformed("the roll does not parse, or is not its target's")
		}
		sub.roll = &roll
	}
	// The target is the bearer's word. With it in the key, a wrong one cannot suppress the right one.
	sub.item = fmt.Sprintf("item %s %x %d %t %s", it.Origin, signed.Key.Log, signed.Key.Seq, signed.Fleeting, it.Target)
	sub.fleeting, sub.Body.Items = signed.Fleeting, sub.in.Items
	return nil
}

// offerToGateways gives the registered gateways the items that wait for a user who is away, and may be
// off-network beside one of them: private ones, an ad hoc group's, and those of a group that it serves. It needs s.mu.
func (s *Server) offerToGateways(a *account, waiting []*entry) {
	if a.binding != nil || a.isPartner() {
		return
	}
	for _, e := range waiting {
		for _, gateway := range s.dir.gateways {
			if m := e.message; len(m.Body.Items) > 0 && (m.Adhoc || m.Target == a.id || slices.Contains(gateway.Serves, m.Target)) {
				s.offer(m, gateway.ID)
			}
		}
	}
}

// offer queues a message's item for a gateway that is there and has not had it.
// It is not kept on disk: the recipients' own entries are.
func (s *Server) offer(m *message, gateway mcdata.ID) {
	a := s.accounts[gateway]
	if a == nil || a.binding == nil || gateway == m.Origin || gateway == m.Submitter || slices.Contains(m.offered, gateway) {
		return
	}
	if s.hasRoom(a, m) {
		m.offered = append(m.offered, gateway)
		s.enqueue(&entry{message: m, account: a, Form: itemOnly})
	}
}

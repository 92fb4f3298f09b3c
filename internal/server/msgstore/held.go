package msgstore

import (
	"bytes"
	"fmt"

	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// A held object is a message that the MCData server could not deliver. Its kind
// and correlation ID are its own, so it is never taken for the message that the
// user's device uploads, nor counted beside it.
const (
	heldKind   = "undelivered"
	heldPrefix = "undelivered:"
)

func (b *box) held(name string) (ids []id) {
	for key := range b.tx.Scan(b.prefix+indexKeys+attributeTerm("Correlation-Id", heldPrefix+name), "", storage.Ascending) {
		ids = append(ids, id(key))
	}
	return ids
}

// Hold keeps an undelivered message in a user's box under a name (TS 23.282 5.1),
// unless it is there already. Calls for one name must not overlap.
func (s *Store) Hold(user mcdata.ID, name string, attributes map[string][]string, contentType string, content []byte) error {
	present := false
	if err := s.view(user, func(b *box) error { present = len(b.held(name)) > 0; return nil }); err != nil || present {
		return err
	}
	attributes["Correlation-Id"], attributes["Object-Kind"] = []string{heldPrefix + name}, []string{heldKind, "supplement"}
	_, err := s.Deposit(user, Deposit{heldPrefix + name, attributes, []DepositPart{{contentType, bytes.NewReader(content)}}})
	return err
}

// Release removes what [Store.Hold] kept, if it is still there.
func (s *Store) Release(user mcdata.ID, name string) error {
	err := s.update(user, func(b *box) error {
		for _, id := range b.held(name) {
			o, err := b.object(id)
			if err == nil {
				err = b.remove(o)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("removing a delivered message: %w", err)
	}
	return nil
}

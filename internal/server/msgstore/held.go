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

// Hold keeps an undelivered message in the default folder of a user's box under a name
// (TS 23.282 5.1, 7.13.3.8), unless it is there already. Calls for one name must not overlap.
func (s *Store) Hold(user mcdata.ID, name string, attributes map[string][]string, contentType string, content []byte) error {
	present := false
	if err := s.view(user, func(b *box) error { present = len(b.held(name)) > 0; return nil }); err != nil || present {
		return err
	}
	fields := wireObject{CorrelationID: heldPrefix + name}
	fields.Attributes.Attribute = []attribute{{"Correlation-Id", []string{heldPrefix + name}}, {"Object-Kind", []string{heldKind, "supplement"}}}
	for name, values := range attributes {
		fields.Attributes.Attribute = append(fields.Attributes.Attribute, attribute{name, values})
	}
	spool := spool{store: s}
	defer spool.discardUnused()
	p, err := spool.save(part{ContentType: contentType}, bytes.NewReader(content))
	if err == nil {
		err = s.update(user, func(b *box) error { _, err := b.create(fields, []part{p}); return err })
	}
	if err != nil {
		return fmt.Errorf("keeping an undelivered message: %w", err)
	}
	spool.keep([]part{p})
	return nil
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

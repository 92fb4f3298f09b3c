package catchup

import "mcagent/mcdata"

// Verify reads an item as its origin signed it, for a holder that runs no engine.
// It returns the item if check, which is as [Identity.Verify], accepts the signature.
func Verify(signed []byte, check func(origin mcdata.ID, generation uint16, text, signature []byte) error) (Item, error) {
	it, err := parseItem(signed)
	if err != nil {
		return Item{}, err
	}
	text, signature := it.signature()
	if err := check(it.Origin, it.Generation, text, signature); err != nil {
		return Item{}, err
	}
	return it, nil
}

package sync

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"mcagent/sync/internal/nms"
)

// maxLookup is the most criteria in one search.
const maxLookup = 250

// locate asks the store which of items it holds, and removes duplicates.
//
// A search before a repeat cannot rule one out: a request that the client gave
// up on may be stored after the search, and two devices of one user may upload
// at once. So synchronisation calls locate for any item that it sees under a
// second ID. Every device keeps the same object, the least ID of those that
// exist, so two that tidy up at once cannot delete both.
func (s *Syncer) locate(ctx context.Context, items []CorrelationID) (map[CorrelationID]Link, error) {
	holders := map[CorrelationID][]Object{}
	for some := range slices.Chunk(items, maxLookup) {
		if err := s.client.findAll(ctx, some, holders); err != nil {
			return nil, err
		}
	}
	links := make(map[CorrelationID]Link, len(holders))
	var surplus []ObjectID
	var inherited []Link
	for item, objects := range holders {
		// A copy that the user made lies in another folder, and is not a duplicate.
		uploaded := slices.DeleteFunc(slices.Clone(objects), func(o Object) bool { return o.Folder != s.options.Folder })
		if len(uploaded) > 0 {
			objects = uploaded
		}
		kept := slices.MinFunc(objects, func(a, b Object) int { return cmp.Compare(a.ID, b.ID) })
		link := Link{item, kept.ID, slices.Clone(kept.Flags)}
		for _, o := range uploaded {
			if o.ID != kept.ID {
				surplus = append(surplus, o.ID)
				link.Flags = append(link.Flags, slices.DeleteFunc(o.Flags, func(f Flag) bool { return f.In(link.Flags) })...)
			}
		}
		if links[item] = link; len(link.Flags) > len(kept.Flags) {
			inherited = append(inherited, link)
		}
	}
	if _, err := s.addFlags(ctx, inherited); err != nil {
		return nil, err
	}
	return links, s.removeSurplus(ctx, surplus)
}

// removeSurplus fails if a later try could do better. A store that forbids deletion keeps its duplicate.
func (s *Syncer) removeSurplus(ctx context.Context, ids []ObjectID) error {
	outcomes, err := s.client.inBulk(ctx, ids, s.client.deletion)
	for _, o := range outcomes {
		if err == nil && o.problem != nil && o.problem.Code != NotFound {
			err = o.problem
		}
	}
	if unsupported(err) {
		return s.setAside(CorrelationID("object "+ids[0]), problem(Forbidden, "it is a duplicate, and cannot be deleted: %w", err))
	}
	return err
}

// findAll adds to found every object that has one of the correlation IDs.
func (c *Client) findAll(ctx context.Context, items []CorrelationID, found map[CorrelationID][]Object) error {
	criteria := nms.Criteria{Operator: "Or"}
	wanted := make(map[CorrelationID]bool, len(items))
	for _, item := range items {
		criteria.Criterion, wanted[item] = append(criteria.Criterion, attributeIs(correlationAttribute, string(item))), true
	}
	err := c.eachPage(ctx, criteria, func(list *nms.ObjectList) error {
		for _, o := range c.objects(list.Object) {
			if wanted[o.Correlation] {
				found[o.Correlation] = append(found[o.Correlation], Object{ID: o.ID, Folder: o.Folder, Flags: o.Flags})
			}
		}
		return nil
	})
	if status := statusOf(err); len(items) > 1 && (status == http.StatusRequestEntityTooLarge || status == http.StatusBadRequest) {
		half := len(items) / 2
		if err = c.findAll(ctx, items[:half], found); err == nil {
			err = c.findAll(ctx, items[half:], found)
		}
	}
	return err
}

package sync

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"
)

// maxBatchOctets bounds what one lost connection wastes. A larger item goes alone.
const maxBatchOctets = 1 << 20

// maxRefusals is how many single items may be refused in a row before the store itself is blamed.
const maxRefusals = 4

// A batchSize doubles on success and halves on failure. That suits a weak link,
// and it corners an item for which the store refuses a whole request.
type batchSize struct {
	limit, ceiling int
	refusals       int // of single items, since the last success
}

// newBatchSize starts small, so that the emergencies at the head of the queue land early.
func newBatchSize() batchSize { return batchSize{limit: 32, ceiling: pageSize} }

// pushMessages uploads everything but files, and then flags.
func (n *session) pushMessages(ctx context.Context) error {
	if !n.uploading {
		return nil
	}
	if _, err := n.push(ctx, false); err != nil {
		return err
	}
	return n.pushFlags(ctx)
}

// push uploads one queue until it is empty, and reports whether it held anything.
func (n *session) push(ctx context.Context, files bool) (sent bool, err error) {
	size := &n.batches[0]
	if files {
		size = &n.batches[1]
	}
	for skip := n.skipper(time.Now()); ; sent = true {
		items, err := n.ledger.Pending(files, size.limit, skip)
		if err != nil || len(items) == 0 {
			return sent, err
		}
		send := func() error { return n.send(ctx, fitting(items), size) }
		if files {
			err = n.alongside(ctx, send)
		} else {
			err = send()
		}
		if err != nil {
			return sent, err
		}
	}
}

// alongside runs slow, and meanwhile uploads new messages, so that none waits for a file.
func (n *session) alongside(ctx context.Context, slow func() error) error {
	done := make(chan error, 1)
	go func() { done <- slow() }()
	var retry <-chan time.Time
	for kicked, failures := n.kicked, 0; ; {
		select {
		case err := <-done:
			if failures > 0 {
				n.Kick()
			}
			return err
		case <-kicked:
		case <-retry:
		}
		if err := n.pushMessages(ctx); err != nil {
			failures++
			kicked, retry = nil, time.After(max(n.backoff(failures), asProblem(err).retryAfter))
		} else {
			kicked, retry, failures = n.kicked, nil, 0
		}
	}
}

func fitting(items []Item) []Item {
	var octets int64
	for i := range items {
		octets += items[i].size()
		for _, values := range items[i].Attributes {
			for _, v := range values {
				octets += int64(len(v))
			}
		}
		if i > 0 && octets > maxBatchOctets {
			return items[:i]
		}
	}
	return items
}

// send makes one attempt at items. If it returns nil, the next attempt will
// differ: some were linked or set aside, or the batch has shrunk.
func (n *session) send(ctx context.Context, items []Item, size *batchSize) error {
	var unsure []CorrelationID
	for _, item := range items {
		if item.InDoubt || !n.caughtUp {
			unsure = append(unsure, item.Correlation)
		}
	}
	found, err := n.locate(ctx, unsure)
	if err != nil {
		return err
	}
	var before Changes
	var objects []Object
	for _, item := range items {
		if link, ok := found[item.Correlation]; ok {
			before.Linked = append(before.Linked, link)
			continue
		}
		if objects = append(objects, item.Object); !item.InDoubt {
			before.Doubted = append(before.Doubted, item.Correlation)
		}
	}
	if err := n.commitUploads(ctx, before); err != nil {
		return err
	}
	if len(objects) > 0 {
		outcomes, err := n.client.upload(ctx, n.options.Folder, objects)
		if err != nil {
			return n.refused(objects, size, err)
		}
		if err := n.record(ctx, objects, outcomes); err != nil {
			return err
		}
	}
	size.limit, size.refusals = min(2*size.limit, size.ceiling), 0
	return nil
}

func (n *session) record(ctx context.Context, objects []Object, outcomes []outcome) error {
	var after Changes
	var overflow error
	for i, o := range objects {
		if p := outcomes[i].problem; p != nil {
			overflow = cmp.Or(overflow, n.setAside(o.Correlation, p))
		} else {
			after.Linked = append(after.Linked, Link{o.Correlation, outcomes[i].id, o.Flags})
		}
	}
	return cmp.Or(n.commitUploads(ctx, after), overflow)
}

func (n *session) commitUploads(ctx context.Context, c Changes) error {
	if err := n.commit(ctx, c); err != nil || len(c.Linked) == 0 {
		return err
	}
	backlog, err := n.ledger.Backlog()
	n.update(func() { n.status.Uploaded, n.status.Remaining = n.status.Uploaded+len(c.Linked), backlog })
	return err
}

// commit spares the disk a transaction that changes nothing.
func (s *Syncer) commit(ctx context.Context, c Changes) error {
	if !c.Reset && c.Cursor == "" && len(c.Doubted)+len(c.Linked)+len(c.Arrived)+len(c.Removed) == 0 {
		return nil
	}
	return s.ledger.Commit(ctx, c)
}

// refused decides what follows an upload that failed as a whole.
func (n *session) refused(objects []Object, size *batchSize, err error) error {
	if unreadable, ok := errors.AsType[*contentError](err); ok {
		return n.setAside(unreadable.item, unreadable.Problem)
	}
	p := asProblem(err)
	size.limit = max(1, len(objects)/2)
	// These may be the fault of one item. 403 is, if the store screens content.
	itemsFault := slices.Contains([]Code{TooLarge, Rejected, OverQuota, Forbidden}, p.Code)
	switch {
	case len(objects) == 1 && (itemsFault || p.status == http.StatusInternalServerError):
		size.ceiling = pageSize
		if errFull := n.setAside(objects[0].Correlation, p); errFull != nil || p.Code == TooLarge {
			return errFull
		}
		// Each costs a request, so a store that refuses them all is met with back-off.
		if size.refusals++; size.refusals < maxRefusals {
			return nil
		}
		size.refusals = 0
	case len(objects) == 1:
	case p.Code == TooLarge || p.Code == NotFound || p.status == http.StatusMethodNotAllowed || p.status == http.StatusNotImplemented:
		size.ceiling = size.limit
		return nil
	case itemsFault || p.status == http.StatusInternalServerError && p.retryAfter == 0:
		return nil
	}
	return err
}

// pushFlags adds the device's flags to the store's objects. That is idempotent, so nothing is ever in doubt.
func (n *session) pushFlags(ctx context.Context) error {
	for skip := n.skipper(time.Now()); ; {
		links, err := n.ledger.Unflagged(pageSize, skip)
		if err != nil || len(links) == 0 {
			return err
		}
		refused, err := n.addFlags(ctx, links)
		if err != nil {
			return err
		}
		var c Changes
		var overflow error
		for _, link := range links {
			// The next pull deals with an object that has gone.
			if p := refused[link.Object]; p != nil && p.Code != NotFound {
				overflow = cmp.Or(overflow, n.setAside(link.Correlation, p))
			} else {
				c.Linked = append(c.Linked, link)
			}
		}
		if err := cmp.Or(n.commit(ctx, c), overflow); err != nil {
			return err
		}
	}
}

// addFlags gives the object of each link that link's flags, and returns those that the store refused.
func (s *Syncer) addFlags(ctx context.Context, links []Link) (map[ObjectID]*Problem, error) {
	wanted, refused := map[Flag][]ObjectID{}, map[ObjectID]*Problem{}
	for _, link := range links {
		for _, flag := range link.Flags {
			wanted[flag] = append(wanted[flag], link.Object)
		}
	}
	for flag, ids := range wanted {
		outcomes, err := s.client.flag(ctx, flag, true, ids)
		if err != nil && !unsupported(err) {
			return nil, err
		}
		for i, id := range ids {
			if i >= len(outcomes) {
				refused[id] = problem(Rejected, "its flags cannot be set: %w", err)
			} else if outcomes[i].problem != nil {
				refused[id] = outcomes[i].problem
			}
		}
	}
	return refused, nil
}

package sync

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"mcagent/sync/internal/nms"
)

// Our preset searches, which docs/message-store.md specifies. The cursor in the
// ledger starts with a mark that says which kind of search it is for.
const (
	presetChanges = "mcagent-changes"
	presetContent = "mcagent-content"

	changesMark  = "changes:"
	creationMark = "created:"
)

func only(c nms.Criterion) nms.Criteria { return nms.Criteria{Criterion: []nms.Criterion{c}} }

func preset(name, value string) nms.Selection {
	return nms.Selection{MaxEntries: pageSize, SearchCriteria: only(nms.Criterion{Type: "PresetSearch", Name: name, Value: value})}
}

// A page is some of what has happened in the store.
type page struct {
	objects  []Object // new or changed
	vanished []Object
	cursor   string // to commit with it, unless empty
}

// pull brings the ledger up to date with the store.
func (n *session) pull(ctx context.Context) error {
	n.stale = signalled(n.notified) || n.stale
	cursor, err := n.ledger.Cursor()
	if err != nil {
		return err
	}
	if !n.plain {
		err = n.pullChanges(ctx, cursor)
	}
	if n.plain {
		if err = n.pullPlain(ctx, cursor); unsupported(err) {
			n.plain = false // it was not the preset that the store minded
		}
	}
	if err == nil {
		n.caughtUp, n.stale = true, false
	}
	return err
}

func unmarked(cursor, mark string) string {
	if rest, ok := strings.CutPrefix(cursor, mark); ok {
		return rest
	}
	return ""
}

// pullChanges takes one request if nothing is new. It sets n.plain if the store does not understand it.
func (n *session) pullChanges(ctx context.Context, cursor string) error {
	for since := unmarked(cursor, changesMark); ; {
		list, err := n.client.search(ctx, preset(presetChanges, since))
		if since == "" && (unsupported(err) || err == nil && list.Changes == nil) || statusOf(err) == http.StatusBadRequest {
			n.plain = true
			return nil
		} else if err != nil {
			return err
		} else if list.Changes == nil || list.Changes.More && list.Changes.Cursor == since {
			return badResponse(errStuckCursor)
		}
		if list.Changes.Reset {
			n.caughtUp = false
			if err := n.commit(ctx, Changes{Reset: true, Cursor: changesMark}); err != nil {
				return err
			}
		}
		p := page{objects: n.client.objects(list.Object), vanished: n.client.objects(list.Changes.Vanished)}
		if list.Changes.Cursor != since {
			since, p.cursor = list.Changes.Cursor, changesMark+list.Changes.Cursor
		}
		if err := n.apply(ctx, p); err != nil || !list.Changes.More {
			return err
		}
	}
}

// pullPlain uses only the searches of TS 24.282 21.2.17. Those for deletions and
// flags have no cursor, so they are made only when there is cause.
func (n *session) pullPlain(ctx context.Context, cursor string) error {
	created := nms.Criterion{Type: "CreatedObjects", Value: unmarked(cursor, creationMark)}
	var reached string
	err := n.client.eachPage(ctx, only(created), func(list *nms.ObjectList) error {
		p := page{objects: n.client.objects(list.Object)}
		if reached = cmp.Or(string(list.CreationCursor), reached); list.Cursor == "" && reached != "" && reached != created.Value {
			p.cursor = creationMark + reached
		}
		return n.apply(ctx, p)
	})
	if err != nil || !n.stale {
		return err
	}
	err = n.client.eachPage(ctx, only(nms.Criterion{Type: "VanishedObjects"}), func(list *nms.ObjectList) error {
		return n.apply(ctx, page{vanished: n.client.objects(list.Object)})
	})
	if err != nil && !unsupported(err) {
		return err
	}
	return n.client.eachPage(ctx, only(nms.Criterion{Type: "Flag", Name: string(Seen), Value: "true"}), func(list *nms.ObjectList) error {
		return n.apply(ctx, page{objects: n.client.objects(list.Object)})
	})
}

// apply records a page. Doing so twice does no harm, so the cursor goes last.
func (n *session) apply(ctx context.Context, p page) error {
	var items []CorrelationID
	for _, objects := range [...][]Object{p.objects, p.vanished} {
		for i := range objects {
			// Something that another client stored without a name is known by its object's.
			objects[i].Correlation = cmp.Or(objects[i].Correlation, CorrelationID("object:"+objects[i].ID))
			items = append(items, objects[i].Correlation)
		}
	}
	known, err := n.ledger.Lookup(items)
	if err != nil {
		return err
	}
	c, arrivals, suspects := sortOut(p, known)
	if err := n.download(ctx, arrivals, &c); err != nil {
		return err
	}
	found, err := n.locate(ctx, suspects.items)
	if err != nil {
		return err
	}
	if len(suspects.items) > 0 {
		// The links that follow must overrule those of the arrivals.
		if err := n.commitDownloads(ctx, c); err != nil {
			return err
		}
		c = Changes{}
	}
	for _, item := range suspects.items {
		if link, ok := found[item]; ok {
			c.Linked = append(c.Linked, link)
		} else if suspects.vanished[item] {
			c.Removed = append(c.Removed, item)
		}
	}
	c.Cursor = p.cursor
	if err := n.commitDownloads(ctx, c); err != nil {
		return err
	}
	// A long restore must not hold up a new message.
	if p.cursor != "" && len(arrivals) > 0 && signalled(n.kicked) {
		return n.pushMessages(ctx)
	}
	return nil
}

// suspects are the items about which only a search can tell the truth: those
// with a second object, and those whose object has gone but may have a twin.
type suspects struct {
	items    []CorrelationID
	vanished map[CorrelationID]bool
}

// sortOut compares a page with what the ledger knows, which it brings up to date.
func sortOut(p page, known map[CorrelationID]Link) (c Changes, arrivals []Object, s suspects) {
	if known == nil {
		known = map[CorrelationID]Link{}
	}
	s.vanished = map[CorrelationID]bool{}
	for _, o := range p.vanished {
		if known[o.Correlation].Object == o.ID {
			s.items, s.vanished[o.Correlation] = append(s.items, o.Correlation), true
		}
	}
	for _, o := range p.objects {
		link, held := known[o.Correlation]
		switch {
		case !held:
			arrivals = append(arrivals, o)
		case link.Object != "" && link.Object != o.ID:
			s.items = append(s.items, o.Correlation)
			continue
		case link.Object == "" || !sameFlags(link.Flags, o.Flags):
			c.Linked = append(c.Linked, Link{o.Correlation, o.ID, o.Flags})
		}
		known[o.Correlation] = Link{o.Correlation, o.ID, o.Flags}
	}
	slices.Sort(s.items)
	s.items = slices.Compact(s.items)
	return c, arrivals, s
}

func sameFlags(a, b []Flag) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(f Flag) bool { return !f.In(b) })
}

func (n *session) commitDownloads(ctx context.Context, c Changes) error {
	err := n.commit(ctx, c)
	if err == nil && len(c.Arrived) > 0 {
		n.update(func() { n.status.Downloaded += len(c.Arrived) })
	}
	return err
}

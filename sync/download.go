package sync

import (
	"context"
	"io"
	"strings"

	"golang.org/x/sync/errgroup"

	"mcagent/sync/internal/nms"
)

// An object of up to maxHeld octets is fetched into memory and committed with
// others, up to maxBatchOctets of them. A larger one streams into the ledger.
const maxHeld = 128 << 10

// download fetches the payloads of arrivals. It commits c whenever that is
// full, and leaves the rest in it.
func (n *session) download(ctx context.Context, arrivals []Object, c *Changes) error {
	var small, large []Object
	var octets int64
	flush := func() error {
		err := n.commitDownloads(ctx, *c)
		*c = Changes{}
		return err
	}
	for _, o := range arrivals {
		if o.size() > maxHeld {
			large = append(large, o)
			continue
		}
		if small, octets = append(small, o), octets+o.size(); octets > maxBatchOctets {
			if err := n.hold(ctx, small, c); err != nil {
				return err
			}
			if err := flush(); err != nil {
				return err
			}
			small, octets = nil, 0
		}
	}
	if err := n.hold(ctx, small, c); err != nil || len(large) == 0 {
		return err
	}
	if err := flush(); err != nil {
		return err
	}
	for _, o := range large {
		err := n.alongside(ctx, func() error { return n.commitDownloads(ctx, Changes{Arrived: []Object{o}}) })
		if err != nil && asProblem(err).Code != NotFound {
			return err
		}
	}
	return nil
}

// hold adds objects to c with their content in memory. It leaves out any that
// has been deleted since it was listed.
func (n *session) hold(ctx context.Context, objects []Object, c *Changes) error {
	packed, err := n.packedContent(ctx, objects)
	if err != nil {
		return err
	}
	gone := make([]bool, len(objects))
	group, fetching := errgroup.WithContext(ctx)
	group.SetLimit(fetchers)
	for i, o := range objects {
		group.Go(func() error {
			err := holdParts(fetching, o.Parts, packed[o.ID])
			if gone[i] = err != nil && asProblem(err).Code == NotFound; gone[i] {
				return nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for i, o := range objects {
		if !gone[i] {
			c.Arrived = append(c.Arrived, o)
		}
	}
	return nil
}

func holdParts(ctx context.Context, parts []Part, packed []nms.PayloadPart) error {
	for i, p := range parts {
		var content []byte
		if i < len(packed) {
			content = packed[i].Content
		}
		if int64(len(content)) != p.Size {
			r, err := p.Open(ctx)
			if err != nil {
				return err
			}
			content, err = io.ReadAll(r)
			if r.Close(); err != nil {
				return err
			}
		}
		parts[i] = BytesPart(p.ContentType, content)
	}
	return nil
}

// packedContent gets the small parts of many objects in one request, from a store that can do that.
func (n *session) packedContent(ctx context.Context, objects []Object) (map[ObjectID][]nms.PayloadPart, error) {
	if n.plain || len(objects) == 0 {
		return nil, nil
	}
	ids := make([]string, len(objects))
	for i, o := range objects {
		ids[i] = string(o.ID)
	}
	list, err := n.client.search(ctx, preset(presetContent, strings.Join(ids, " ")))
	if unsupported(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	packed := make(map[ObjectID][]nms.PayloadPart, len(list.Object))
	for _, w := range list.Object {
		packed[ObjectID(nms.ID(w.ResourceURL))] = w.PayloadPart
	}
	return packed, nil
}

package msgstore

import (
	"bytes"
	"cmp"
	"io"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strconv"
	"time"
)

func (s *Store) getObject(c *call) error {
	return answer(c, s.view, "object", func(b *box) (wireObject, error) {
		o, err := b.object(c.id())
		if err != nil {
			return wireObject{}, err
		}
		return c.links.object(b, o), nil
	})
}

// change applies fn to the object that the path names.
func (s *Store) change(c *call, fn func(*box, *object) error) error {
	return s.update(c.owner, func(b *box) error {
		o, err := b.object(c.id())
		if err != nil {
			return err
		}
		return fn(b, o)
	})
}

func (s *Store) deleteObject(c *call) error { return noContent(c, s.change(c, (*box).remove)) }

func (s *Store) getFlags(c *call) error {
	return answer(c, s.view, "flagList", func(b *box) (flagList, error) {
		o, err := b.object(c.id())
		if err != nil {
			return flagList{}, err
		}
		return flagList{o.Flags}, nil
	})
}

func (s *Store) putFlags(c *call) error {
	given, err := decode[flagList](c.Body, "flagList")
	if err == nil {
		err = s.change(c, func(b *box, o *object) error { return b.flag(o, replaceFlags, given.Flag) })
	}
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, "flagList", given)
}

func (s *Store) oneFlag(operation flagOperation) func(*call) error {
	return func(c *call) error {
		return noContent(c, s.change(c, func(b *box, o *object) error { return b.flag(o, operation, []string{c.PathValue("flag")}) }))
	}
}

func (s *Store) bulkUpdate(c *call) error {
	request, err := decode[bulkChange](c.Body, "bulkUpdate")
	if err != nil {
		return err
	}
	if request.Operation != addFlags && request.Operation != removeFlags {
		return invalid("the operation must be %s or %s", addFlags, removeFlags)
	}
	if len(request.Flags.Flag) > maxFlags {
		return invalid("an object may have %d flags", maxFlags)
	}
	return s.bulk(c, request, func(b *box, o *object) error { return b.flag(o, request.Operation, request.Flags.Flag) })
}

func (s *Store) bulkDelete(c *call) error {
	request, err := decode[bulkChange](c.Body, "bulkDelete")
	if err != nil {
		return err
	}
	return s.bulk(c, request, (*box).remove)
}

func (s *Store) bulk(c *call, request *bulkChange, fn func(*box, *object) error) error {
	refs := request.Objects.ObjectReference
	if len(refs) > s.limits.MaxBulk {
		return tooLarge("a request may have %d objects", s.limits.MaxBulk)
	}
	var cursor string
	if request.Selection != nil {
		err := s.view(c.owner, func(b *box) error {
			found, next, err := b.search(request.Selection, 0)
			for _, o := range found {
				refs = append(refs, *c.links.objectRef(b, o))
			}
			cursor = next
			return err
		})
		if err != nil {
			return err
		}
	}
	return answer(c, s.update, "bulkResponseList", func(b *box) (*bulkResponseList, error) {
		results := &bulkResponseList{AllSuccess: true, Cursor: cursor}
		for _, ref := range refs {
			o, err := b.object(lastSegment(ref.ResourceURL))
			if err == nil {
				ref, err = *c.links.objectRef(b, o), fn(b, o)
			}
			if err := results.add(http.StatusOK, &ref, err); err != nil {
				return nil, err
			}
		}
		return results, nil
	})
}

// parts returns the payload of the object that the path names, with its packed content.
func (s *Store) parts(c *call) (parts []part, err error) {
	err = s.view(c.owner, func(b *box) error {
		o, err := b.object(c.id())
		if err != nil {
			return err
		}
		for i := range o.Parts {
			o.Parts[i].content = bytes.Clone(b.tx.Get(b.contentKey(o, i)))
		}
		parts = o.Parts
		return nil
	})
	return parts, err
}

// read calls fn with the content of p.
func (s *Store) read(p part, fn func(io.ReadSeeker) error) error {
	if p.Blob == "" {
		return fn(bytes.NewReader(p.content))
	}
	content, err := s.storage.Open(p.Blob)
	if err != nil {
		return err
	}
	defer content.Close()
	return fn(content)
}

func (p part) header(h textproto.MIMEHeader) textproto.MIMEHeader {
	h.Set("Content-Type", cmp.Or(p.ContentType, "application/octet-stream"))
	if p.ContentID != "" {
		h.Set("Content-Id", p.ContentID)
	}
	if p.Disposition != "" {
		h.Set("Content-Disposition", p.Disposition)
	}
	return h
}

func (s *Store) servePart(c *call, p part) error {
	return s.read(p, func(content io.ReadSeeker) error {
		p.header(textproto.MIMEHeader(c.w.Header()))
		http.ServeContent(c.w, c.Request, "", time.Time{}, content)
		return nil
	})
}

func (s *Store) getPart(c *call) error {
	parts, err := s.parts(c)
	if err != nil {
		return err
	}
	n, err := strconv.Atoi(c.PathValue("part"))
	if err != nil || n < 1 || n > len(parts) {
		return notFound("payload part")
	}
	return s.servePart(c, parts[n-1])
}

func (s *Store) getPayload(c *call) error {
	parts, err := s.parts(c)
	switch {
	case err != nil || len(parts) == 0:
		return noContent(c, err)
	case len(parts) == 1:
		return s.servePart(c, parts[0])
	}
	w := multipart.NewWriter(c.w)
	c.w.Header().Set("Content-Type", "multipart/mixed; boundary="+w.Boundary())
	for _, p := range parts {
		err := s.read(p, func(content io.ReadSeeker) error {
			to, err := w.CreatePart(p.header(textproto.MIMEHeader{}))
			if err == nil {
				_, err = io.Copy(to, content)
			}
			return err
		})
		if err != nil {
			// The status has gone, so only a broken connection can say that this is not all.
			s.log.Warn("a payload was cut short", "error", err)
			panic(http.ErrAbortHandler)
		}
	}
	_ = w.Close()
	return nil
}

package msgstore

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"

	"mcagent/internal/server/storage"
)

const (
	maxParts = 16
	// Parts of up to maxPacked octets are committed with their object, which saves an fsync each.
	maxPacked      = 16 << 10
	maxPackedTotal = 4 << 20 // of one request, which holds them in memory
)

// A spool holds the content of a request until its objects are stored.
type spool struct {
	store  *Store
	packed int
	buffer []byte
	unused map[storage.Blob]bool
}

// clientReader marks a failed read as the client's, to tell it from a failed write.
type clientReader struct{ io.Reader }

func (r clientReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // a wrapped EOF is a body cut short
		err = unreadable(err)
	}
	return n, err
}

// save returns p with the content that r yields.
func (s *spool) save(p part, r io.Reader) (part, error) {
	if len(p.ContentType)+len(p.ContentID)+len(p.Disposition) > 2*maxName {
		return p, tooLarge("the headers of a payload part may have %d octets", 2*maxName)
	}
	if s.buffer == nil {
		s.buffer, s.unused = make([]byte, maxPacked+1), map[storage.Blob]bool{}
	}
	r = clientReader{r}
	n, err := io.ReadFull(r, s.buffer)
	if _, failed := errors.AsType[*refusal](err); failed {
		return p, err
	}
	if n <= maxPacked && s.packed+n <= maxPackedTotal {
		s.packed += n
		p.content, p.Size = bytes.Clone(s.buffer[:n]), int64(n)
		return p, nil
	}
	if p.Blob, p.Size, err = s.store.storage.Save(io.MultiReader(bytes.NewReader(s.buffer[:n]), r)); err == nil {
		s.unused[p.Blob] = true
	}
	return p, err
}

func (s *spool) keep(parts []part) {
	for _, p := range parts {
		delete(s.unused, p.Blob)
	}
}

func (s *spool) discardUnused() { s.store.discard(slices.Collect(maps.Keys(s.unused))) }

// attachment reads one object's payload. A multipart is split one level deep;
// anything nested further is content, and is not parsed.
func (s *spool) attachment(outer *multipart.Part) ([]part, error) {
	kind, params, _ := mime.ParseMediaType(outer.Header.Get("Content-Type"))
	if !strings.HasPrefix(kind, "multipart/") {
		p, err := s.save(describe(outer), outer)
		if p.Size == 0 && p.ContentType == "" {
			return nil, err
		}
		return []part{p}, err
	}
	var parts []part
	for inner := multipart.NewReader(outer, params["boundary"]); ; {
		next, err := nextPart(inner)
		if next == nil {
			return parts, err
		}
		if len(parts) == maxParts {
			return nil, tooLarge("an object may have %d payload parts", maxParts)
		}
		p, err := s.save(describe(next), next)
		if err != nil {
			return nil, err
		}
		parts = append(parts, p)
	}
}

// nextPart returns nil and nil after the closing boundary.
func nextPart(r *multipart.Reader) (*multipart.Part, error) {
	p, err := r.NextRawPart()
	if err == nil || err == io.EOF { //nolint:errorlint // a wrapped EOF is a body cut short
		return p, nil
	}
	return nil, unreadable(err)
}

func describe(p *multipart.Part) part {
	described := part{ContentType: p.Header.Get("Content-Type"), ContentID: p.Header.Get("Content-Id")}
	if name := p.FileName(); name != "" {
		described.Disposition = mime.FormatMediaType("attachment", map[string]string{"filename": name})
	}
	return described
}

// upload stores the objects of a form (7.13.3.16). Nothing is stored unless the
// whole request arrives; after that each object succeeds or fails by itself.
func (s *Store) upload(c *call, rootFields func(io.Reader) ([]wireObject, error)) (*bulkResponseList, error) {
	form, err := c.MultipartReader()
	if err != nil {
		return nil, refuse(http.StatusUnsupportedMediaType, "an upload is multipart/form-data")
	}
	first, err := nextPart(form)
	if err != nil {
		return nil, err
	} else if first == nil || first.FormName() != "root-fields" {
		return nil, invalid("the first part must be root-fields")
	}
	objects, err := rootFields(first)
	if err != nil {
		return nil, err
	} else if len(objects) > s.limits.MaxBulk {
		return nil, tooLarge("a request may have %d objects", s.limits.MaxBulk)
	}
	spool := spool{store: s}
	defer spool.discardUnused()
	payloads, err := spool.attachments(form, len(objects))
	if err != nil {
		return nil, err
	}
	results := new(bulkResponseList)
	err = s.update(c.owner, func(b *box) error {
		// A client that has given up will send these again.
		if c.Context().Err() != nil {
			return invalid("the client went away")
		}
		for i, fields := range objects {
			var ref *reference
			o, err := b.create(fields, payloads[i])
			if err == nil {
				ref = c.links.objectRef(b, o)
			}
			if err := results.add(http.StatusCreated, ref, err); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for i, result := range results.Response {
		if result.Success != nil {
			spool.keep(payloads[i])
		}
	}
	return results, nil
}

// attachments returns the payload of each of count objects. They are matched by position.
func (s *spool) attachments(form *multipart.Reader, count int) ([][]part, error) {
	payloads := make([][]part, count)
	for i := 0; ; i++ {
		next, err := nextPart(form)
		switch {
		case err != nil:
			return nil, err
		case next == nil && (i == 0 || i == count):
			return payloads, nil
		case next == nil || i == count || next.FormName() != "attachments":
			return nil, invalid("root-fields must be followed by one attachments part for each object, or by none")
		}
		if payloads[i], err = s.attachment(next); err != nil {
			return nil, err
		}
	}
}

func (s *Store) createObject(c *call) error {
	// A file that cannot fit is refused before it is sent.
	if content := c.ContentLength - 2*maxMetadata; content > 0 {
		if err := s.view(c.owner, func(b *box) error { return b.admit(1, content) }); err != nil {
			return err
		}
	}
	results, err := s.upload(c, func(r io.Reader) ([]wireObject, error) {
		o, err := decode[wireObject](r, "object")
		if err != nil {
			return nil, err
		}
		return []wireObject{*o}, nil
	})
	if err != nil {
		return err
	}
	result := results.Response[0]
	if result.Success == nil {
		return reply(c, result.Code, "requestError", result.Failure)
	}
	return created(c, result.Success.ResourceURL, "reference", result.Success)
}

func (s *Store) createObjects(c *call) error {
	results, err := s.upload(c, func(r io.Reader) ([]wireObject, error) {
		l, err := decode[objectList](r, "objectList")
		if err != nil {
			return nil, err
		}
		return l.Object, nil
	})
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, "bulkResponseList", results)
}

// fileURL is the attribute that says where a distributed file is.
const fileURL = "File-URL"

// retrieveFile adds the file that an object refers to as a payload part, and
// makes the object refer to that (7.13.3.20).
func (s *Store) retrieveFile(c *call) error {
	source := s.source.Load()
	if source == nil {
		return refuse(http.StatusNotImplemented, "this server has no content server to fetch files from")
	}
	var url string
	err := s.view(c.owner, func(b *box) error {
		o, err := b.object(c.id())
		if err == nil {
			url = first(values(o.Attributes, fileURL))
		}
		return err
	})
	if err != nil {
		return err
	} else if url == "" {
		return invalid("the object has no %s attribute", fileURL)
	}
	own := c.links.objectURL(c.id()) + "/payloadParts/"
	if !strings.HasPrefix(url, own) {
		content, contentType, err := (*source)(c.Context(), c.owner, url)
		if err != nil {
			return refuse(http.StatusBadGateway, "the content server does not give that file: %.200v", err)
		}
		defer content.Close()
		spool := spool{store: s}
		defer spool.discardUnused()
		p, err := spool.save(part{ContentType: contentType}, content)
		if err != nil {
			return err
		}
		if err := s.update(c.owner, func(b *box) (err error) { url, err = b.addFile(c.id(), p, own); return err }); err != nil {
			return err
		}
		spool.keep([]part{p})
	}
	return reply(c, http.StatusOK, "reference", reference{ResourceURL: url})
}

func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

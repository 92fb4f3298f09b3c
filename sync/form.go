package sync

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"mcagent/sync/internal/nms"
)

// An outcome is what became of one item of a bulk request.
type outcome struct {
	id      ObjectID
	problem *Problem
}

// upload stores objects in the folder at path, which the store creates if need be.
// After an error any of them may have been stored.
func (c *Client) upload(ctx context.Context, path string, objects []Object) ([]outcome, error) {
	fields := make([]nms.Object, len(objects))
	for i := range objects {
		fields[i] = objects[i].wire(path)
	}
	if len(objects) == 1 {
		ref, err := c.create(ctx, newForm(c.box+"/objects", document("object", fields[0]), objects))
		return []outcome{{id: ObjectID(nms.ID(ref.ResourceURL))}}, err
	}
	form := newForm(c.box+"/objects/operations/bulkCreation", document("objectList", nms.ObjectList{Object: fields}), objects)
	outcomes, err := c.bulk(ctx, form, len(objects))
	for _, o := range outcomes {
		if o.id == "" && o.problem == nil {
			return nil, badResponse(errors.New("it does not name what was created"))
		}
	}
	return outcomes, err
}

// bulk sends a request about count items, whose responses come in the same order.
func (c *Client) bulk(ctx context.Context, r request, count int) ([]outcome, error) {
	list, err := call[nms.BulkResponseList](ctx, c, r, "bulkResponseList")
	if err != nil {
		return nil, err
	} else if len(list.Response) != count {
		return nil, badResponse(fmt.Errorf("it has %d responses for %d items", len(list.Response), count))
	}
	outcomes := make([]outcome, count)
	for i, r := range list.Response {
		if outcomes[i].id = ObjectID(nms.ID(r.Success.ResourceURL)); r.Code/100 != 2 {
			outcomes[i] = outcome{problem: refusal(int(r.Code), cmp.Or(r.Failure.Explain(), r.Reason))}
		}
	}
	return outcomes, nil
}

// A segment of a form is literal text, and then perhaps the content of a part.
type segment struct {
	text string
	part *Part
	item CorrelationID
}

// newForm lays out multipart/form-data (TS 24.282 21.2.15) without reading any
// content, so that the length is known at once and nothing is held in memory.
func newForm(url string, rootFields []byte, objects []Object) request {
	const attachment = "\r\nContent-Disposition: form-data; name=\"attachments\"\r\n"
	outer, inner := rand.Text(), rand.Text()
	segments := []segment{{text: "--" + outer + "\r\nContent-Disposition: form-data; name=\"root-fields\"\r\nContent-Type: application/json\r\n\r\n" + string(rootFields)}}
	for _, o := range objects {
		head := "\r\n--" + outer + attachment
		switch {
		case len(o.Parts) == 0:
			segments = append(segments, segment{text: head + "\r\n"})
		case len(o.Parts) == 1 && !strings.Contains(strings.ToLower(o.Parts[0].ContentType), "multipart/"):
			segments = append(segments, segment{head + partHeader(o.Parts[0]), &o.Parts[0], o.Correlation})
		default:
			head += "Content-Type: multipart/mixed; boundary=" + inner + "\r\n"
			for i, p := range o.Parts {
				segments = append(segments, segment{head + "\r\n--" + inner + "\r\n" + partHeader(p), &o.Parts[i], o.Correlation})
				head = ""
			}
			segments = append(segments, segment{text: "\r\n--" + inner + "--"})
		}
	}
	segments = append(segments, segment{text: "\r\n--" + outer + "--\r\n"})
	r := request{method: http.MethodPost, url: url, contentType: "multipart/form-data; boundary=" + outer}
	for _, s := range segments {
		if r.length += int64(len(s.text)); s.part != nil {
			r.length += max(s.part.Size, 0)
		}
	}
	r.body = func(ctx context.Context) io.ReadCloser { return &formReader{ctx: ctx, rest: segments} }
	return r
}

// partHeader cleans the content type, which the sender of a file chose.
func partHeader(p Part) string {
	return "Content-Type: " + cmp.Or(strings.TrimSpace(printable(p.ContentType)), "application/octet-stream") + "\r\n\r\n"
}

// A contentError says whose content could not be read during an upload.
type contentError struct {
	item CorrelationID
	*Problem
}

func (e *contentError) Unwrap() error { return e.Problem }

// A formReader opens one part at a time. net/http may close it during a read.
type formReader struct {
	ctx context.Context

	mu      sync.Mutex
	rest    []segment
	offset  int64 // into the text and then the content of rest[0]
	content io.ReadCloser
}

func (f *formReader) Read(p []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for n < len(p) && len(f.rest) > 0 {
		var more int
		s := f.rest[0]
		switch done := f.offset - int64(len(s.text)); {
		case done < 0:
			more = copy(p[n:], s.text[f.offset:])
		case s.part != nil && done < s.part.Size:
			if more, err = f.readContent(s.part, p[n:], s.part.Size-done); err != nil {
				return n, &contentError{s.item, problem(LocalFault, "its content cannot be read (%v): check the device's disk", err)}
			}
		default:
			f.closeContent()
			f.rest, f.offset = f.rest[1:], 0
		}
		n, f.offset = n+more, f.offset+int64(more)
	}
	if len(f.rest) == 0 {
		return n, io.EOF
	}
	return n, nil
}

func (f *formReader) readContent(part *Part, p []byte, left int64) (int, error) {
	if f.content == nil {
		content, err := part.Open(f.ctx)
		if err != nil {
			return 0, err
		}
		f.content = content
	}
	return io.ReadFull(f.content, p[:min(int64(len(p)), left)])
}

func (f *formReader) closeContent() {
	if f.content != nil {
		f.content.Close()
		f.content = nil
	}
}

func (f *formReader) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closeContent()
	f.rest = nil
	return nil
}

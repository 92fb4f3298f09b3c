package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"syscall"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/filestore"
)

// A Filer sends and receives files. Content is streamed, so the daemon never opens a user's path.
type Filer interface {
	// SendFile refuses what it can before it reads any content.
	SendFile(ctx context.Context, d core.Draft, f core.FileDraft, content io.Reader) (core.Message, error)
	OpenFile(ctx context.Context, id string) (io.ReadCloser, core.Message, error)
	Files(context.Context, core.Page) ([]core.Message, error)
	AcceptFile(ctx context.Context, id string) (core.Message, error)
	RejectFile(ctx context.Context, id string) (core.Message, error)
	CancelFile(ctx context.Context, id string) (core.Message, error)
}

func (s *server) fileRoutes() []route {
	return []route{
		{http.MethodPost, "/v1/files", s.streaming(one(s.sendFile)), []string{"draft", "name", "type", "mandatory"}},
		{http.MethodGet, "/v1/files", list(paged(s.agent.Files)), pageParameters},
		{http.MethodGet, "/v1/files/{id}/content", s.streaming(s.fileContent), nil},
		{http.MethodPost, "/v1/files/{id}/accept", one(byID(s.agent.AcceptFile)), nil},
		{http.MethodPost, "/v1/files/{id}/reject", one(byID(s.agent.RejectFile)), nil},
		{http.MethodPost, "/v1/files/{id}/cancel", one(byID(s.agent.CancelFile)), nil},
	}
}

// streaming lets a handler take as long as its client likes, and so limits how many may.
func (s *server) streaming(handle handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		// Otherwise a refusal would wait for the content that it refuses.
		w.Header().Set("Connection", "close")
		select {
		case s.streams <- struct{}{}:
			defer func() { <-s.streams }()
		default:
			return refuse(core.Unavailable, fmt.Sprintf("%d files are being sent or saved, which is the limit: wait for one to end", maxStreams))
		}
		control := http.NewResponseController(w)
		if err := errors.Join(control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{})); err != nil {
			return err
		}
		defer func() { _ = control.SetReadDeadline(time.Now().Add(grace)) }() // fails only on a closed connection
		return handle(w, r)
	}
}

// sendFile has all but the content in its query, so that it can refuse in place of "100 Continue".
func (s *server) sendFile(r *http.Request) (core.Message, error) {
	query := r.URL.Query()
	draft, err := decode[core.Draft]([]byte(query.Get("draft")))
	if err != nil {
		return core.Message{}, invalid("the parameter draft is read like a body, and " + err.Error())
	}
	file := core.FileDraft{Name: query.Get("name"), Type: query.Get("type"), Size: r.ContentLength}
	if file.Mandatory, err = truth(query, "mandatory"); err != nil {
		return core.Message{}, err
	}
	return s.agent.SendFile(r.Context(), draft, file, r.Body)
}

// fileContent does not pass on the sender's media type, which a web view would act on.
func (s *server) fileContent(w http.ResponseWriter, r *http.Request) error {
	content, m, err := s.agent.OpenFile(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	defer content.Close()
	header := w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": filestore.SafeName(m.File.Name)}))
	header.Set("Content-Length", strconv.FormatInt(m.File.Size, 10))
	_, _ = io.CopyN(w, content, m.File.Size) // a client sees a short body as an error
	return nil
}

// SendFile returns once the file is stored. It reads f.Size octets of content, or
// all of it if that is -1, and none if the daemon refuses the file beforehand.
func (c *Client) SendFile(ctx context.Context, d core.Draft, f core.FileDraft, content io.Reader) (core.Message, error) {
	draft, err := json.Marshal(d)
	if err != nil {
		return core.Message{}, fmt.Errorf("encoding the request: %w", err)
	}
	query := url.Values{"draft": {string(draft)}, "name": {f.Name}, "type": {f.Type}, "mandatory": {strconv.FormatBool(f.Mandatory)}}
	request, err := newRequest(ctx, http.MethodPost, "/v1/files", query, http.NoBody)
	if err != nil {
		return core.Message{}, err
	}
	source := &upload{content: content, left: f.Size}
	if f.Size != 0 {
		request.Body, request.ContentLength = io.NopCloser(source), f.Size
		request.Header.Set("Expect", "100-continue")
	}
	// The daemon answers only when the disk has it all, however long that takes.
	transport := &http.Transport{DialContext: c.dialForUpload, DisableKeepAlives: true, ExpectContinueTimeout: answerTimeout}
	response, err := c.roundTrip(transport, request)
	if _, refused := errors.AsType[refusedError](err); err != nil && !refused && source.failure != nil {
		return core.Message{}, fmt.Errorf("nothing was sent: %w", source.failure)
	} else if err != nil {
		return core.Message{}, err
	}
	return readAnswer[core.Message](ctx, c, http.MethodPost, response)
}

// An upload is a request's body. It remembers its own failure, which is not the daemon's.
type upload struct {
	content io.Reader
	left    int64 // negative if unknown
	failure error
}

func (u *upload) Read(p []byte) (int, error) {
	if u.left == 0 {
		return 0, io.EOF
	} else if u.left > 0 {
		p = p[:min(int64(len(p)), u.left)]
	}
	n, err := u.content.Read(p)
	if u.left -= int64(n); errors.Is(err, io.EOF) && u.left > 0 {
		err = errors.New("the file shrank while it was being read")
	}
	if err != nil && !errors.Is(err, io.EOF) {
		u.failure = err
	}
	return n, err
}

func (c *Client) dialForUpload(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := c.dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return uploadConn{conn}, nil
}

// An uploadConn leaves it to the reading side to notice that the daemon has hung up,
// so that a refusal in the middle of an upload is not lost to a broken pipe.
type uploadConn struct{ net.Conn }

func (c uploadConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) {
		return len(p), nil
	}
	return n, err
}

// OpenFile returns the content of a file that is on the device, and its message.
func (c *Client) OpenFile(ctx context.Context, id string) (io.ReadCloser, core.Message, error) {
	m, err := c.Message(ctx, id)
	if err != nil {
		return nil, m, err
	}
	content, err := c.open(ctx, http.MethodGet, "/v1/files/"+m.ID.String()+"/content", nil, nil)
	return content, m, err
}

// Files returns a page of the messages that have files, oldest first.
func (c *Client) Files(ctx context.Context, page core.Page) ([]core.Message, error) {
	return get[[]core.Message](ctx, c, "/v1/files", pageQuery(page))
}

// AcceptFile starts to fetch an offered file.
func (c *Client) AcceptFile(ctx context.Context, id string) (core.Message, error) {
	return c.actOnFile(ctx, id, "accept")
}

// RejectFile declines an offer.
func (c *Client) RejectFile(ctx context.Context, id string) (core.Message, error) {
	return c.actOnFile(ctx, id, "reject")
}

// CancelFile ends a transfer: for everybody if the user sent the file.
func (c *Client) CancelFile(ctx context.Context, id string) (core.Message, error) {
	return c.actOnFile(ctx, id, "cancel")
}

func (c *Client) actOnFile(ctx context.Context, id, action string) (core.Message, error) {
	if err := checkID(id); err != nil {
		return core.Message{}, err
	}
	return exchange[core.Message](ctx, c, http.MethodPost, "/v1/files/"+id+"/"+action, nil, nil)
}

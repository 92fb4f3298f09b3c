package content

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"time"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

const (
	// envelope is the room that an upload has for all but the file.
	envelope = 64 << 10
	// stall is how long a transfer may make no progress.
	stall = time.Minute
)

// A refusal is an HTTP status that is the client's doing.
type refusal int

func (r refusal) Error() string { return http.StatusText(int(r)) }

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.routes.ServeHTTP(w, r) }

func (s *Server) newRoutes() *http.ServeMux {
	routes := http.NewServeMux()
	routes.Handle("POST "+filesPath, s.authenticated(s.upload))
	routes.Handle("GET "+filesPath+"/{name}", s.authenticated(s.download))
	routes.Handle("DELETE "+filesPath+"/{name}", s.authenticated(s.remove))
	return routes
}

func (s *Server) authenticated(handle func(http.ResponseWriter, *http.Request, *setup.User) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		s.mu.Lock()
		user := s.users[s.tokens[sha256.Sum256([]byte(strings.TrimSpace(token)))]]
		s.mu.Unlock()
		var err error = refusal(http.StatusUnauthorized)
		if user != nil && strings.EqualFold(scheme, "Bearer") {
			err = handle(w, r, user)
		} else {
			w.Header().Set("WWW-Authenticate", "Bearer")
		}
		status := refusal(http.StatusInternalServerError)
		switch {
		case err == nil:
			return
		case errors.Is(err, ErrNoFile):
			status = http.StatusNotFound
		case !errors.As(err, &status):
			s.log.Error("the content server's storage fails", "error", err)
		}
		http.Error(w, status.Error(), int(status))
	}
}

// keepAlive moves both deadlines, so that a transfer that moves has no time limit.
func keepAlive(w http.ResponseWriter) {
	control, deadline := http.NewResponseController(w), time.Now().Add(stall)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline) // a writer without deadlines needs none moved
}

// An inflow is the file in an upload. It tells the client's faults from the disk's.
type inflow struct {
	io.Reader
	w    http.ResponseWriter
	room int64
}

func (in *inflow) Read(b []byte) (int, error) {
	keepAlive(in.w)
	n, err := in.Reader.Read(b)
	if in.room -= int64(n); in.room < 0 || errors.As(err, new(*http.MaxBytesError)) {
		return n, refusal(http.StatusRequestEntityTooLarge)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return n, refusal(http.StatusBadRequest)
	}
	return n, err
}

// reserve takes room for an upload before any of it is read, so that several at once cannot pass the quota.
func (s *Server) reserve(user mcdata.ID, length int64) (room int64, limits setup.Content, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	used := s.usageOf[user]
	free := int64(s.limits.Quota) - used.octets
	if room = min(int64(s.limits.FileSize), free); length >= 0 {
		room = min(room, length)
	}
	switch {
	case length > int64(s.limits.FileSize)+envelope:
		err = refusal(http.StatusRequestEntityTooLarge)
	case free <= 0 || length > free && free < int64(s.limits.FileSize) || used.files >= maxFilesOfUser:
		err = refusal(http.StatusInsufficientStorage)
	case used.uploads >= maxUploadsOfUser:
		err = refusal(http.StatusTooManyRequests)
	default:
		s.account(user, usage{octets: room, uploads: 1})
	}
	return room, s.limits, err
}

// readUpload returns whom a file is for, and the part that holds it (TS 24.282 10.2.2.1).
func readUpload(contentType string, body io.Reader) (info onwire.Info, content io.Reader, err error) {
	mediaType, parameters, _ := mime.ParseMediaType(contentType)
	if mediaType != "multipart/mixed" {
		return info, nil, refusal(http.StatusUnsupportedMediaType)
	}
	parts := multipart.NewReader(body, parameters["boundary"])
	var data []byte
	if content, err = parts.NextRawPart(); err == nil {
		data, err = io.ReadAll(io.LimitReader(content, envelope))
	}
	if err == nil {
		info, err = onwire.ParseInfo(data)
	}
	if err == nil {
		content, err = parts.NextRawPart()
	}
	if err != nil {
		return info, nil, refusal(http.StatusBadRequest)
	}
	return info, content, nil
}

// mayUpload lets a gateway upload for anybody: what it brings was sent off-network by another.
func (s *Server) mayUpload(user *setup.User, info onwire.Info) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cmp.Or(info.CallingUser, user.ID) != user.ID || slices.Contains(user.Deny, setup.Files) {
		return false
	}
	g := s.groups[info.RequestURI]
	return info.Type == onwire.PrivateFD ||
		info.Type == onwire.GroupFD && g != nil && !slices.Contains(g.Deny, setup.Files) && (user.Gateway || slices.Contains(g.Members, user.ID))
}

func (s *Server) upload(w http.ResponseWriter, r *http.Request, user *setup.User) error {
	room, limits, err := s.reserve(user.ID, r.ContentLength)
	if err != nil {
		return err
	}
	settled := usage{octets: -room, uploads: -1}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.account(user.ID, settled)
	}()
	info, content, err := readUpload(r.Header.Get("Content-Type"), http.MaxBytesReader(w, r.Body, room+envelope))
	if err != nil {
		return err
	} else if !s.mayUpload(user, info) {
		return refusal(http.StatusForbidden)
	}
	f := file{Owner: user.ID, Target: info.CalledParty, Expires: time.Now().Add(time.Duration(limits.TimeToLive))}
	if info.Type == onwire.GroupFD {
		f.Target = info.RequestURI
	}
	name, size, err := s.storage.Save(&inflow{content, w, room})
	if err != nil {
		return err
	}
	f.Size = size
	s.mu.Lock()
	err = s.save(name, f)
	s.mu.Unlock()
	if err != nil {
		s.discard(name)
		return err
	}
	settled.octets, settled.files = size-room, 1
	w.Header().Set("Location", "https://"+r.Host+filesPath+"/"+string(name))
	w.WriteHeader(http.StatusCreated)
	return nil
}

// An outflow is a response whose deadline moves as it is written.
type outflow struct{ http.ResponseWriter }

func (out outflow) Write(b []byte) (int, error) {
	keepAlive(out.ResponseWriter)
	return out.ResponseWriter.Write(b)
}

func (s *Server) download(w http.ResponseWriter, r *http.Request, user *setup.User) error {
	content, err := s.open(user.ID, storage.Blob(r.PathValue("name")))
	if err != nil {
		return err
	}
	defer content.Close()
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(outflow{w}, r, "", time.Time{}, content)
	return nil
}

func (s *Server) remove(w http.ResponseWriter, r *http.Request, user *setup.User) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	name := storage.Blob(r.PathValue("name"))
	f, ok := s.find(user.ID, name)
	if !ok {
		return ErrNoFile
	} else if f.Owner != user.ID {
		return refusal(http.StatusForbidden)
	}
	f.Deleted = true
	if err := s.save(name, f); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

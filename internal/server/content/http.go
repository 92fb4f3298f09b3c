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

	"mcagent/internal/adhoc"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
)

// envelope is the room that an upload has for all but the file.
const envelope = 64 << 10

// A Refusal is an HTTP status that is the client's doing.
type Refusal int

func (r Refusal) Error() string { return http.StatusText(int(r)) }

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.routes.ServeHTTP(w, r) }

func (s *Server) newRoutes() *http.ServeMux {
	routes := http.NewServeMux()
	routes.Handle("POST "+filesPath, s.authenticated(s.upload))
	routes.Handle("GET "+filesPath+"/{name}", s.authenticated(s.download))
	routes.Handle("GET "+filesPath, s.authenticated(s.download))
	routes.HandleFunc("GET "+partnerPath+"/{name}", func(w http.ResponseWriter, r *http.Request) { s.refuse(w, s.serveToPartner(w, r)) })
	routes.Handle("DELETE "+filesPath+"/{name}", s.authenticated(s.remove))
	return routes
}

func (s *Server) authenticated(handle func(http.ResponseWriter, *http.Request, *setup.User) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		s.mu.Lock()
		user := s.users[s.tokens[sha256.Sum256([]byte(strings.TrimSpace(token)))]]
		s.mu.Unlock()
		if user != nil && strings.EqualFold(scheme, "Bearer") {
			s.refuse(w, handle(w, r, user))
		} else {
			w.Header().Set("WWW-Authenticate", "Bearer")
			s.refuse(w, Refusal(http.StatusUnauthorized))
		}
	}
}

// refuse answers with an error's status, unless it is nil.
func (s *Server) refuse(w http.ResponseWriter, err error) {
	status := Refusal(http.StatusInternalServerError)
	switch {
	case err == nil:
		return
	case errors.Is(err, ErrNoFile):
		status = http.StatusNotFound
	case !errors.As(err, &status):
		s.parts.Log.Error("the content server's storage fails", "error", err)
	}
	http.Error(w, status.Error(), int(status))
}

// readUpload returns whom a file is for, and the part that holds it (TS 24.282 10.2.2.1).
func readUpload(contentType string, body io.Reader) (info onwire.Info, content io.Reader, err error) {
	mediaType, parameters, _ := mime.ParseMediaType(contentType)
	if mediaType != "multipart/mixed" {
		return info, nil, Refusal(http.StatusUnsupportedMediaType)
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
		return info, nil, Refusal(http.StatusBadRequest)
	}
	return info, content, nil
}

// mayUpload lets a gateway upload for anybody: what it brings was sent off-network by another.
func (s *Server) mayUpload(user *setup.User, info onwire.Info) error {
	switch g := s.parts.Group(info.RequestURI); {
	case cmp.Or(info.CallingUser, user.ID) != user.ID || slices.Contains(user.Deny, setup.Files):
	case info.Type == onwire.PrivateFD:
		return nil
	case g == nil && adhoc.IsID(info.RequestURI): // its roll may be on its way
		return Refusal(http.StatusServiceUnavailable)
	case info.Type == onwire.GroupFD && g != nil && !slices.Contains(g.Deny, setup.Files) && (user.Gateway || slices.Contains(g.Members, user.ID)):
		return nil
	}
	return Refusal(http.StatusForbidden)
}

func (s *Server) upload(w http.ResponseWriter, r *http.Request, user *setup.User) error {
	upload, err := s.Reserve(user.ID, r.ContentLength)
	if err != nil {
		return err
	}
	defer upload.Close()
	info, content, err := readUpload(r.Header.Get("Content-Type"), http.MaxBytesReader(w, r.Body, upload.Room+envelope))
	if err != nil {
		return err
	} else if err := s.mayUpload(user, info); err != nil {
		return err
	}
	target := info.CalledParty
	if info.Type == onwire.GroupFD {
		target = info.RequestURI
	}
	path, _, err := upload.Save(target, content)
	if err != nil {
		return err
	}
	w.Header().Set("Location", "https://"+r.Host+path)
	w.WriteHeader(http.StatusCreated)
	return nil
}

func (s *Server) download(w http.ResponseWriter, r *http.Request, user *setup.User) error {
	name := storage.Blob(r.PathValue("name"))
	if name == "" {
		fileURL := r.URL.Query().Get("url")
		if p := s.partnerHolding(fileURL); p != nil {
			return s.fetchFromPartner(w, r, user, p, nameIn(fileURL))
		}
		name = nameIn(fileURL)
	}
	content, err := s.open(user.ID, name)
	return serve(w, r, content, err)
}

// serve sends what was opened with the outcome err.
func serve(w http.ResponseWriter, r *http.Request, content io.ReadSeekCloser, err error) error {
	if err != nil {
		return err
	}
	defer content.Close()
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, content)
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
		return Refusal(http.StatusForbidden)
	}
	f.Deleted = true
	if err := s.save(name, f); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

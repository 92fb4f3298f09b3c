package msgstore

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

const maxInFlight = 32 // requests of one user

// An account is a user, and what is left of their allowance of requests.
type account struct {
	setup.User

	mu       sync.Mutex
	spent    float64
	at       time.Time
	inFlight int
}

// enter admits a request, which must then call leave.
func (a *account) enter(rate int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	a.spent, a.at = max(0, a.spent-now.Sub(a.at).Seconds()*float64(rate)), now
	if a.spent+1 > 4*float64(rate) || a.inFlight >= maxInFlight {
		return false
	}
	a.spent++
	a.inFlight++
	return true
}

func (a *account) leave() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.inFlight--
}

// A call is a request that has been authenticated and authorised (7.13.2).
type call struct {
	*http.Request
	w     http.ResponseWriter
	user  mcdata.ID // who asks
	owner mcdata.ID // whose box it is
	links linker
}

func (c *call) id() id { return id(c.PathValue("id")) }

// An access is what a route does to a box.
type access bool

const (
	reads  access = false
	writes access = true
)

func (s *Store) newRoutes() *http.ServeMux {
	const box, channels = "/nms/v1/{store}/{box}", "/notificationchannel/v1/{box}/channels"
	mux := http.NewServeMux()
	route := func(pattern string, access access, handle func(*call) error) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := s.admit(w, r, access, handle); err != nil {
				s.fail(w, r, err)
			}
		})
	}
	route("POST "+box+"/objects", writes, s.createObject)
	route("GET "+box+"/objects/{id}", reads, s.getObject)
	route("DELETE "+box+"/objects/{id}", writes, s.deleteObject)
	route("GET "+box+"/objects/{id}/payload", reads, s.getPayload)
	route("GET "+box+"/objects/{id}/payloadParts/{part}", reads, s.getPart)
	route("GET "+box+"/objects/{id}/flags", reads, s.getFlags)
	route("PUT "+box+"/objects/{id}/flags", writes, s.putFlags)
	route("PUT "+box+"/objects/{id}/flags/{flag}", writes, s.oneFlag(addFlags))
	route("DELETE "+box+"/objects/{id}/flags/{flag}", writes, s.oneFlag(removeFlags))
	route("POST "+box+"/objects/{id}/retrieve", writes, s.retrieveFile)
	route("POST "+box+"/objects/operations/bulkCreation", writes, s.createObjects)
	route("POST "+box+"/objects/operations/bulkUpdate", writes, s.bulkUpdate)
	route("POST "+box+"/objects/operations/bulkDelete", writes, s.bulkDelete)
	route("POST "+box+"/objects/operations/search", reads, s.searchObjects)
	route("POST "+box+"/folders", writes, s.createFolder)
	route("GET "+box+"/folders/{id}", reads, s.getFolder)
	route("DELETE "+box+"/folders/{id}", writes, s.deleteFolder)
	route("POST "+box+"/folders/operations/search", reads, s.searchFolders)
	route("POST "+box+"/folders/operations/copyToFolder", writes, s.transfer(copying))
	route("POST "+box+"/folders/operations/moveToFolder", writes, s.transfer(moving))
	route("POST "+box+"/subscriptions", reads, s.subscribe)
	route("POST "+box+"/subscriptions/{id}", reads, s.updateSubscription)
	route("DELETE "+box+"/subscriptions/{id}", reads, s.unsubscribe)
	route("POST "+channels, writes, s.createChannel)
	route("PUT "+channels+"/{id}/channelLifetime", writes, s.renewChannel)
	route("DELETE "+channels+"/{id}", writes, s.deleteChannel)
	route("POST "+channels+"/{id}/poll", writes, s.poll)
	return mux
}

func (s *Store) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// Payloads are users' content, which a browser must never run.
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", "sandbox")
	http.MaxBytesHandler(s.routes, int64(s.limits.MaxUpload)).ServeHTTP(w, r)
}

func (s *Store) authenticate(r *http.Request) *account {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); token == "" || !strings.EqualFold(scheme, "Bearer") {
		return nil
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.accounts[sha256.Sum256([]byte(token))]
}

func (a *account) mayRead(owner mcdata.ID) bool {
	return owner == a.ID || slices.Contains(a.MayRead, owner)
}

// admit refuses what it can before any of the body is read.
func (s *Store) admit(w http.ResponseWriter, r *http.Request, access access, handle func(*call) error) error {
	a := s.authenticate(r)
	if a == nil {
		w.Header().Set("WWW-Authenticate", "Bearer")
		return refuse(http.StatusUnauthorized, "the bearer token is missing or not known")
	}
	if !a.enter(s.limits.Rate) {
		w.Header().Set("Retry-After", "1")
		return refuse(http.StatusTooManyRequests, "a user may make %d requests a second, and %d at once", s.limits.Rate, maxInFlight)
	}
	defer a.leave()
	owner := mcdata.ID(r.PathValue("box"))
	switch name := r.PathValue("store"); {
	case name != "" && name != s.limits.Name:
		return notFound("store")
	case !a.mayRead(owner) || access == writes && owner != a.ID:
		return refuse(http.StatusForbidden, "the token does not allow that in this box")
	case r.ContentLength > int64(s.limits.MaxUpload):
		return tooLarge("a request may have %s", s.limits.MaxUpload)
	case strings.HasSuffix(r.Header.Get("Content-Type"), "xml"):
		return refuse(http.StatusUnsupportedMediaType, "this store speaks JSON, not XML")
	}
	links := linker("https://" + r.Host + "/nms/v1/" + url.PathEscape(s.limits.Name) + "/" + escape(owner))
	return handle(&call{Request: r, w: w, user: a.ID, owner: owner, links: links})
}

func escape(user mcdata.ID) string { return url.QueryEscape(string(user)) }

func (s *Store) fail(w http.ResponseWriter, r *http.Request, err error) {
	refusal, ours := asRefusal(err)
	if ours {
		s.log.Error("a request failed", "route", r.Pattern, "error", err)
	} else {
		s.log.Debug("a request was refused", "route", r.Pattern, "status", refusal.status, "from", r.RemoteAddr)
	}
	_ = reply(&call{Request: r, w: w}, refusal.status, "requestError", refusal.wire())
}

// A compressor takes over a megabyte, so all replies share one, and none holds it while it waits for its client.
var compressor struct {
	sync.Mutex
	*gzip.Writer
}

func compress(data []byte) []byte {
	compressor.Lock()
	defer compressor.Unlock()
	if compressor.Writer == nil {
		compressor.Writer, _ = gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	}
	var packed bytes.Buffer
	compressor.Reset(&packed)
	_, _ = compressor.Write(data) // a buffer takes everything
	_ = compressor.Close()
	return packed.Bytes()
}

// reply sends value under its root key. A client that has gone is not an error.
func reply[T any](c *call, status int, root string, value T) error {
	data, err := json.Marshal(map[string]T{root: value})
	if err == nil {
		send(c, status, data)
	}
	return err
}

func send(c *call, status int, data []byte) {
	c.w.Header().Set("Content-Type", "application/json")
	if len(data) >= 2048 && strings.Contains(c.Header.Get("Accept-Encoding"), "gzip") {
		c.w.Header().Set("Content-Encoding", "gzip")
		data = compress(data)
	}
	c.w.WriteHeader(status)
	_, _ = c.w.Write(data)
}

func created[T any](c *call, location, root string, value T) error {
	c.w.Header().Set("Location", location)
	return reply(c, http.StatusCreated, root, value)
}

// noContent answers 204 if err is nil, and returns it.
func noContent(c *call, err error) error {
	if err == nil {
		c.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// answer replies with what fn makes of the box. The transaction has ended by
// then, so that a slow client holds up nobody.
func answer[T any](c *call, transact func(mcdata.ID, func(*box) error) error, root string, fn func(*box) (T, error)) error {
	var value T
	err := transact(c.owner, func(b *box) (err error) {
		value, err = fn(b)
		return err
	})
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, root, value)
}

func discardBody(c *call) error {
	if _, err := io.Copy(io.Discard, io.LimitReader(c.Body, maxJSON)); err != nil {
		return unreadable(err)
	}
	return nil
}

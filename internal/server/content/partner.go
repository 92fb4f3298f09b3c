package content

import (
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// This file lets a user fetch a partner's file. The user's token is good only here,
// so the server fetches it for them, and proves itself with its certificate.

const (
	partnerPath = "/mcdata/partner-files"
	// userHeader names whom a partner fetches for. Without it that is a gateway, which carries for all.
	userHeader = "MCAgent-User"
	// partnerWait is how long a partner has for its handshake, and again to begin its answer.
	partnerWait = time.Minute
)

// partnerHolding returns the partner whose content server a URL names, or nil.
func (s *Server) partnerHolding(fileURL string) *setup.Partner {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, p := range s.config.Partners {
		if p.ContentURL != "" && strings.HasPrefix(strings.ToLower(fileURL), strings.ToLower(strings.TrimSuffix(p.ContentURL, "/"))+filesPath+"/") {
			return &s.config.Partners[i]
		}
	}
	return nil
}

func (s *Server) fetchFromPartner(w http.ResponseWriter, r *http.Request, user *setup.User, p *setup.Partner, name storage.Blob) error {
	if !user.Gateway && !slices.Contains(p.Shares, user.ID) || slices.Contains(p.Deny, setup.Files) {
		return Refusal(http.StatusForbidden)
	}
	onward, err := http.NewRequestWithContext(r.Context(), http.MethodGet, strings.TrimSuffix(p.ContentURL, "/")+partnerPath+"/"+url.PathEscape(string(name)), nil)
	if err != nil {
		return ErrNoFile
	}
	if onward.Header["Range"] = r.Header["Range"]; !user.Gateway {
		onward.Header.Set(userHeader, url.QueryEscape(string(user.ID)))
	}
	transport := &http.Transport{TLSClientConfig: p.ClientTLS(s.parts.TLS.GetCertificate), DisableKeepAlives: true, DisableCompression: true,
		TLSHandshakeTimeout: partnerWait, ResponseHeaderTimeout: partnerWait}
	response, err := transport.RoundTrip(onward)
	if err != nil {
		return Refusal(http.StatusBadGateway)
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound {
		return ErrNoFile
	} else if response.StatusCode/100 != 2 {
		return Refusal(http.StatusBadGateway)
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	for _, header := range []string{"Content-Length", "Content-Range"} {
		w.Header()[header] = response.Header[header]
	}
	w.WriteHeader(response.StatusCode)
	_, _ = io.Copy(w, response.Body) // the client sees that it is short, and resumes
	return nil
}

func (s *Server) serveToPartner(w http.ResponseWriter, r *http.Request) error {
	name := storage.Blob(r.PathValue("name"))
	user, _ := url.QueryUnescape(r.Header.Get(userHeader))
	s.mu.Lock()
	config := s.config
	s.mu.Unlock()
	p := config.PartnerWith(r.TLS.PeerCertificates)
	if p == nil {
		return Refusal(http.StatusForbidden)
	}
	s.mu.Lock()
	f, ok := s.findFor(name, func(id mcdata.ID) bool {
		return strings.EqualFold(id.Domain(), p.Domain) && (user == "" || user == string(id))
	})
	owner := s.users[f.Owner]
	s.mu.Unlock()
	if !ok || owner == nil || !owner.Gateway && !slices.Contains(p.Shares, f.Owner) {
		return ErrNoFile
	}
	content, err := s.storage.Open(name)
	return serve(w, r, content, err)
}

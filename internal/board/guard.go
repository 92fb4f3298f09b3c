package board

import (
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"

	"mcagent/internal/core"
)

// policy lets the page load its own code and call its own server. With no Trusted
// Types policy allowed, no script can turn a string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// guard keeps other origins out.
func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		switch origin := r.Header.Get("Origin"); {
		case !localHost(r.Host):
			fail(w, refuse(core.Forbidden, "the board answers only to a loopback address: open the link that 'mcagent board' printed"))
		case origin != "" && origin != "http://"+r.Host:
			fail(w, refuse(core.Forbidden, "the board answers only its own page: open the link that 'mcagent board' printed"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// localHost reports whether a Host header is one that DNS cannot rebind. Any port will do, since a tunnel may change it.
func localHost(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	address, err := netip.ParseAddr(name)
	return name == "localhost" || err == nil && address.IsLoopback()
}

// admit lets through the requests that have the token.
func (b *Board) admit(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+b.token)) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			fail(w, refuse(badToken, "the token is missing or out of date: open the whole link that 'mcagent board' printed"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

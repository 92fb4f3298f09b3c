package operator

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"mcagent/internal/config"
)

// servers takes the URLs of the operator's servers. A token that the bundle
// holds for other servers is never pointed at them, nor the reverse.
func (im *importer) servers() {
	b, n := im.b, &im.b.Network
	var hosts []string
	for _, known := range []string{b.MessageStore.URL, b.MessageStore.NotificationURL, b.Server.ContentURL, b.Server.Address} {
		if known != "" {
			hosts = append(hosts, host(known))
		}
	}
	foreign := func(e *element) bool { return e != nil && len(hosts) > 0 && !slices.Contains(hosts, host(e.text)) }
	store := im.usableURL(im.profile.first("OnNetwork/MessageStoreHostname"))
	content := im.usableURL(im.profile.first("OnNetwork/MCDataContentServerURI"))
	notification := im.usableURL(im.service.first(onNetwork + "notificationserver-hostname-list/ns-entry"))
	hasToken := n.Token != "" || n.TokenFile != "" || n.OAuth.RefreshToken != ""
	if file := im.options.TokenFile; file != "" {
		if hasToken && foreign(cmp.Or(store, content, notification)) {
			b.Server.Address, b.Server.ContentURL, b.Server.Password = "", "", ""
			b.MessageStore.URL, b.MessageStore.NotificationURL, n.TrustAnchor = "", "", ""
			im.warn("server-replaced", "The operator's servers replace %s, whose address and trust anchor are gone from the bundle.", hosts[0])
		}
		n.Token, n.OAuth.RefreshToken, n.TokenFile, hasToken, hosts = "", "", file, true, nil
	}
	var waiting []string
	for _, s := range []struct {
		key   string
		field *string
		from  *element
	}{
		{"message_store.url", &b.MessageStore.URL, store},
		{"message_store.notification_url", &b.MessageStore.NotificationURL, notification},
		{"server.content_url", &b.Server.ContentURL, content},
	} {
		switch {
		case s.from == nil:
		case hasToken && foreign(s.from), !hasToken && s.from == store:
			s.from.pass("the bundle has no token for it")
			waiting = append(waiting, s.key+" = "+asURL(s.from.text))
		default:
			set(im, key(s.key), s.field, asURL(s.from.text), s.from)
		}
	}
	if len(waiting) > 0 {
		im.lack("token", "The bundle has no token for the operator's servers, so it leaves out %s. Import again with --token-file PATH.", some(waiting))
	}
	if e := im.profile.first("OnNetwork/MCDataGroupInfo/IdMS-Token-Endpoint/uri-entry"); n.OAuth.RefreshToken != "" {
		e.pass("the bundle's refresh token is for its own identity server")
	} else if im.usableURL(e) != nil {
		set(im, key("network.oauth.token_url"), &n.OAuth.TokenURL, asURL(e.text), e)
	}
}

// signallingProtection warns of what the service asks for and the daemon does not do.
// The schema makes both kinds true where they are absent or empty.
func (im *importer) signallingProtection() {
	if len(im.service.all(parameters+"on-network")) == 0 || cmp.Or(im.b.Server.Address, im.b.MessageStore.URL) == "" {
		return
	}
	var asked []string
	for _, kind := range []string{"confidentiality-protection", "integrity-protection"} {
		if e := im.one(im.service, onNetwork+"signalling-protection/"+kind); e == nil || e.text == "" || im.boolean(e) {
			asked = append(asked, kind)
		}
	}
	if len(asked) > 0 {
		im.warn("signalling-protection", "%s leaves %s on. mcagent protects signalling with TLS only, and not within its XML bodies: "+
			"ask the operator whether their server accepts that.", im.service.file, strings.Join(asked, " and "))
	}
}

// usableURL returns e, or nil if it names no server that the daemon would talk to.
func (im *importer) usableURL(e *element) *element {
	if e != nil && config.CheckURL(asURL(e.text)) != nil {
		e.pass("not an https URL")
		im.warn("url-unusable", "%s:%d: %s is left out: it must be a host or an https URL, with no password or query.", e.file, e.line, e.name)
		return nil
	}
	return e
}

func asURL(hostOrURL string) string {
	if strings.Contains(hostOrURL, "://") {
		return hostOrURL
	}
	return "https://" + hostOrURL
}

func host(hostOrURL string) string {
	u, err := url.Parse(asURL(hostOrURL))
	if err != nil {
		return hostOrURL
	}
	return strings.ToLower(u.Hostname())
}

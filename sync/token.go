package sync

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"mcagent/sync/internal/nms"
)

// OAuth gets access tokens with a refresh token (RFC 6749 section 6).
type OAuth struct {
	TokenURL     string // reached with the store's trust anchor and dial function
	ClientID     string
	ClientSecret string // empty for a public client
	RefreshToken string
	// Rotated must durably replace RefreshToken, which may no longer be valid.
	// If it fails, the client uses the new token and calls it again with each request.
	Rotated func(refreshToken string) error
}

// A tokenSource returns the bearer token. If refused is not empty, the store has
// just turned that one down, and the source should find another if it can.
type tokenSource func(ctx context.Context, refused string) (string, error)

const maxToken = 16 << 10

func isToken(text string) bool {
	return text != "" && len(text) <= maxToken && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}

func newTokenSource(config Config, c *Client) (tokenSource, error) {
	switch fixed, file, oauth := config.Token != "", config.TokenFile != "", config.OAuth != nil; {
	case fixed && !file && !oauth:
		if !isToken(config.Token) {
			return nil, errors.New("the message store's token has a space or an unprintable character: copy it again")
		}
		return func(context.Context, string) (string, error) { return config.Token, nil }, nil
	case file && !fixed && !oauth:
		return func(context.Context, string) (string, error) { return readToken(config.TokenFile) }, nil
	case oauth && !fixed && !file:
		if u, err := url.Parse(config.OAuth.TokenURL); err != nil || u.Scheme != "https" || u.Hostname() == "" || config.OAuth.RefreshToken == "" {
			return nil, errors.New("OAuth for the message store is incomplete: give a refresh token, and a token URL that starts with https://")
		}
		r := &refresher{OAuth: *config.OAuth, client: c, turn: make(chan struct{}, 1)}
		return r.token, nil
	}
	return nil, errors.New("the message store needs exactly one of a token, a token file and an OAuth refresh token")
}

func readToken(path string) (string, error) {
	var data []byte
	f, err := os.Open(path)
	if err == nil {
		defer f.Close()
		data, err = io.ReadAll(io.LimitReader(f, 2*maxToken))
	}
	token := strings.TrimSpace(strings.TrimPrefix(string(data), "\uFEFF"))
	if err == nil && !isToken(token) {
		err = fmt.Errorf("%s does not hold one", path)
	}
	if err != nil {
		return "", problem(Unauthorized, "there is no token for the message store (%w): write the token, alone, to that file", err)
	}
	return token, nil
}

type refresher struct {
	client *Client
	turn   chan struct{} // a lock that can be given up on; it guards all below
	OAuth
	unsaved bool
	access  string
	expires time.Time // monotonic; zero if the server did not say
}

func (r *refresher) token(ctx context.Context, refused string) (string, error) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	r.unsaved = r.unsaved && r.Rotated(r.RefreshToken) != nil
	if r.access == "" || r.access == refused || !r.expires.IsZero() && time.Now().After(r.expires) {
		// To abandon a refresh is to risk losing the rotated token.
		patient, cancel := context.WithTimeout(context.WithoutCancel(ctx), r.client.stall/2)
		defer cancel()
		if err := r.refresh(patient); errors.Is(err, context.DeadlineExceeded) {
			return "", problem(Stalled, "the identity server did not renew the token in time: move to better coverage, or tell its operator")
		} else if err != nil {
			return "", err
		}
	}
	return r.access, nil
}

func (r *refresher) refresh(ctx context.Context) error {
	form := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {r.RefreshToken}}
	var authorization string
	if r.ClientSecret == "" {
		form.Set("client_id", r.ClientID)
	} else {
		basic := http.Request{Header: http.Header{}}
		basic.SetBasicAuth(url.QueryEscape(r.ClientID), url.QueryEscape(r.ClientSecret))
		authorization = basic.Header.Get("Authorization")
	}
	response, err := r.client.exchange(ctx, post(r.TokenURL, "application/x-www-form-urlencoded", []byte(form.Encode())), authorization)
	if err != nil {
		return err
	}
	data, err := readDocument(response)
	if err != nil {
		return err
	}
	var granted struct {
		Access  string     `json:"access_token"`
		Refresh string     `json:"refresh_token"`
		Seconds nms.Number `json:"expires_in"`
		Error   string     `json:"error"`
	}
	err = json.Unmarshal(data, &granted)
	if granted.Refresh != "" && granted.Refresh != r.RefreshToken {
		r.RefreshToken = granted.Refresh
		r.unsaved = r.Rotated != nil && r.Rotated(r.RefreshToken) != nil
	}
	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests || status >= 500:
		p := problem(ServerFault, "the identity server cannot renew the token now (%d): wait, and if it lasts tell its operator", status)
		p.retryAfter = retryAfter(response.Header)
		return p
	case status != http.StatusOK || err != nil || !isToken(granted.Access):
		return problem(Unauthorized, "the identity server did not renew the token (%d %s): sign in again, and put the new refresh token in the bundle",
			status, printable(cmp.Or(granted.Error, "with no token")))
	}
	r.access, r.expires = granted.Access, time.Time{}
	if granted.Seconds > 0 {
		r.expires = time.Now().Add(time.Duration(min(granted.Seconds, 1<<24)) * time.Second * 9 / 10)
	}
	return nil
}

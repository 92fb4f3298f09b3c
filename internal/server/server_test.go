package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"testing"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

func TestRestartReloadAndHealth(t *testing.T) {
	const ada = "sip:ada@fire.example"
	const box = "/nms/v1/mcdata/" + ada
	ca, _ := setup.NewCA("test")
	config, dir := setup.Default(), t.TempDir()
	config.Listen, config.Users = "127.0.0.1:0", []setup.User{{ID: ada, Role: mcdata.Handset, TokenHash: setup.HashToken("old")}}
	config.TLS, _ = ca.Issue("127.0.0.1")
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(ca.Certificate))
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	expect := func(s *Server, path, token, want string) string {
		r, _ := http.NewRequest(http.MethodGet, "https://"+s.Addr.String()+path, nil)
		r.Header.Set("Authorization", "Bearer "+token)
		response, err := client.Do(r)
		if err != nil {
			t.Error(err)
			return ""
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		if !strings.Contains(string(body), want) {
			t.Errorf("%s gave %.200s", path, body)
		}
		return string(body)
	}
	run := func(use func(*Server)) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var user sync.WaitGroup
		defer user.Wait()
		if err := Run(ctx, config, dir, slog.New(slog.DiscardHandler), func(s *Server) { user.Go(func() { use(s); stop() }) }); err != nil {
			t.Fatal(err)
		}
	}
	var payload string
	run(func(s *Server) {
		expect(s, "/healthz", "", `"ok"`)
		if err := s.store.Hold(ada, "1", nil, "text/plain", []byte(strings.Repeat("plan", 9000))); err != nil {
			t.Error(err)
		}
		folder := regexp.MustCompile(`/folders/[0-9a-f]{12}\w+`).FindString(expect(s, box+"/folders/root", "old", "Inbox"))
		payload = box + regexp.MustCompile(`/objects/\w+`).FindString(expect(s, box+folder, "old", "/objects/")) + "/payload"
	})
	run(func(s *Server) {
		expect(s, payload, "old", "planplan")
		changed := *config
		changed.Users = []setup.User{{ID: ada, Role: mcdata.Handset, TokenHash: setup.HashToken("new")}}
		if err := s.Reload(&changed); err != nil {
			t.Error(err)
		}
		expect(s, payload, "old", "not known")
		expect(s, payload, "new", "planplan")
	})
}

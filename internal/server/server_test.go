package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"

	"mcagent/internal/server/msgstore"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

func TestRestartReloadAndHealth(t *testing.T) {
	const ada = "sip:ada@fire.example"
	ca, _ := setup.NewCA("test")
	config, dir := setup.Default(), t.TempDir()
	config.Listen, config.Users = "127.0.0.1:0", []setup.User{{ID: ada, Role: mcdata.Handset, TokenHash: setup.HashToken("old")}}
	config.TLS, _ = ca.Issue("127.0.0.1")
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(ca.Certificate))
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	expect := func(s *Server, path, token, want string) {
		r, _ := http.NewRequest(http.MethodGet, "https://"+s.Addr.String()+path, nil)
		r.Header.Set("Authorization", "Bearer "+token)
		response, err := client.Do(r)
		if err != nil {
			t.Error(err)
			return
		}
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); !strings.Contains(string(body), want) {
			t.Errorf("%s gave %.200s", path, body)
		}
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
		id, _ := s.Store.Deposit(ada, msgstore.Deposit{Parts: []msgstore.DepositPart{{Content: strings.NewReader(strings.Repeat("plan", 9000))}}})
		payload = "/nms/v1/mcdata/" + ada + "/objects/" + id + "/payload"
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

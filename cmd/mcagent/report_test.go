package main

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/base64"
	"encoding/hex"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/health"
	"mcagent/internal/lab/air"
)

func TestAReportHoldsNoSecret(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	run := func(args ...string) {
		t.Helper()
		var complaint strings.Builder
		if newCLI(nil, io.Discard, &complaint).execute(t.Context(), append(args, "--socket", in("s"))) != exitDone {
			t.Fatalf("%v: %s", args, &complaint)
		}
	}
	check(t, os.WriteFile(in("roster.csv"), []byte("id,groups\nsip:ada@fire.example,crew\n"), 0o600))
	run("provision", in("roster.csv"), "--out", dir, "--server", "127.0.0.1:1")
	const text = "Casualty on the stairs"
	bundle, file := must(config.Load(in("ada.toml"))), must(os.ReadFile(in("ada.toml")))
	secrets := []string{text, "51.4771", bundle.Network.Token}
	for _, key := range regexp.MustCompile(`[0-9a-fA-F]{32,}`).FindAllString(string(file), -1) {
		secrets = append(secrets, key[:32], base64.StdEncoding.EncodeToString(must(hex.DecodeString(key[:30]))))
	}
	report := func(name string, wanted ...string) {
		t.Helper()
		run("report", "--out", in(name), "--config", in("ada.toml"), "--state", in("state"))
		content := string(must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(in(name)))))))))
		for _, secret := range secrets {
			if strings.Contains(content, secret) {
				t.Errorf("%s holds %q", name, secret)
			}
		}
		for _, want := range wanted {
			if !strings.Contains(content, want) {
				t.Errorf("%s lacks %q", name, want)
			}
		}
	}

	log := slog.New(slog.DiscardHandler)
	a := must(agent.Open(agent.Options{Bundle: bundle, StateDir: in("state"), Link: air.New().Link()}))
	listener := must(api.Listen(t.Context(), in("s")))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var tasks errgroup.Group
	tasks.Go(func() error { return a.Run(ctx) })
	tasks.Go(func() error { return api.Serve(ctx, listener, a, log) })
	run("position", "set", "51.4771", "0.5")
	run("send", "--to", "crew", "--location", text)
	run("alert", "raise")
	a.Warn(string(health.AppFailed), "it printed "+text)
	a.Warn("sync-unauthorized", "the store refused "+bundle.Network.Token)
	report("running", "status.json", "mcagent_alerts_active 1", "was raised", "application-failed", "sync-unauthorized")
	stop()
	check(t, tasks.Wait())

	// A mistake in a bundle is reported with the text around it.
	check(t, os.WriteFile(in("ada.toml"), append([]byte(bundle.Network.Token+" = 1\n"), file...), 0o600))
	report("stopped", "the daemon stopped", "the bundle has mistakes")
}

package compat

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/dissect"
	"mcagent/internal/lab/air"
	"mcagent/internal/server"
	"mcagent/internal/server/storage"
	"mcagent/internal/store"
	"mcagent/prose"
)

func unpack(t *testing.T, archive []byte) *site {
	s, files := &site{T: t, dir: t.TempDir()}, tar.NewReader(must(gzip.NewReader(bytes.NewReader(archive))))
	for {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return s
		}
		if check(t, err); header.Typeflag == tar.TypeDir {
			check(t, os.MkdirAll(s.path(header.Name), 0o700))
		} else {
			check(t, os.WriteFile(s.path(header.Name), must(io.ReadAll(files)), 0o600))
		}
	}
}

// A player is a link on which a capture is heard.
type player struct {
	*air.Link
	capture []byte
}

func (p player) Run(ctx context.Context, receive func(prose.Datagram), changed func(prose.State)) error {
	changed(p.State())
	for ctx.Err() == nil { // over and over, since a device that has just started is not ready for all of it
		if err := p.play(receive); err != nil {
			return err
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
		}
	}
	return nil
}

func (p player) play(receive func(prose.Datagram)) error {
	return dissect.ReadCapture(bufio.NewReader(bytes.NewReader(p.capture)), func(heard dissect.Packet) error {
		packet := gopacket.NewPacket(heard.Data, layers.LayerTypeIPv4, gopacket.Default)
		ip, udp := packet.NetworkLayer().(*layers.IPv4), packet.TransportLayer().(*layers.UDP)
		receive(prose.Datagram{Data: udp.Payload, From: netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip.SrcIP)), uint16(udp.SrcPort)),
			To: netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip.DstIP)), uint16(udp.DstPort))})
		return nil
	})
}

func readsAll(t *testing.T, archive []byte) {
	t.Run("the bundle and the store", func(t *testing.T) {
		s := unpack(t, archive)
		if report := must(store.Check(t.Context(), s.path("ada"))); report.Damage != "" || report.Messages != 5 {
			t.Errorf("the check gives %+v", report)
		}
		ada, _ := s.start("ada", air.New().Link())
		s.hasIncident(ada)
		s.finds(ada, toCrew, func(m core.Message) bool {
			return m.Receipts["sip:bo@fire.example"] == core.ReceiptDelivered
		})
	})
	t.Run("what the store carries", func(t *testing.T) {
		s, channel := unpack(t, archive), air.New()
		forgetClock(s)
		s.start("ada", channel.Link())
		bo, _ := s.start("bo", channel.Link())
		s.hasIncident(bo)
	})
	t.Run("the frames", func(t *testing.T) {
		s := unpack(t, archive)
		bo, _ := s.start("bo", player{air.New().Link(), must(os.ReadFile(s.path("ada.pcapng")))})
		s.hasIncident(bo)
		if peers := must(bo.Peers(t.Context())); len(peers) != 1 || peers[0].ID != "sip:ada@fire.example" {
			t.Errorf("the peers are %+v", peers)
		}
	})
	t.Run("the server's configuration and store", func(t *testing.T) {
		s := unpack(t, archive)
		check(t, os.RemoveAll(s.path("ada")))
		s.serve()
		cy, _ := s.start("cy", air.New().Link())
		s.finds(cy, waiting, nil)
		ada, _ := s.start("ada", air.New().Link())
		for _, text := range []string{toCrew, toBo, toTeam} {
			s.finds(ada, text, nil)
		}
		s.hasPlan(ada)
	})
}

// forgetClock makes the store seem to be from another boot, or the time since it was written would expire what it carries.
func forgetClock(s *site) {
	stored := must(store.Open(s.path("ada")))
	stored.SetClock(store.Clock{Steady: stored.Clock().Steady})
	stored.Touch()
	check(s.T, errors.Join(stored.Commit(), stored.Close()))
}

func TestEachVersionIsStillRead(t *testing.T) {
	t.Parallel()
	for version := 1; version <= store.Version; version++ {
		t.Run(fmt.Sprint("version ", version), func(t *testing.T) {
			readsAll(t, must(os.ReadFile(fmt.Sprintf("testdata/v%d.tar.gz", version))))
		})
	}
}

// The device's store has this test in its own package, which can write a newer one.
func TestNewerFormatsAreRefusedUntouched(t *testing.T) {
	t.Parallel()
	archive := must(os.ReadFile("testdata/v1.tar.gz"))
	refuses := func(s *site, name, remedy string, open func() error) {
		before := must(os.ReadFile(s.path(name)))
		if err := open(); err == nil || !strings.Contains(err.Error(), remedy) || !strings.Contains(err.Error(), name) {
			t.Errorf("%s gives %v", name, err)
		}
		if !bytes.Equal(must(os.ReadFile(s.path(name))), before) {
			t.Errorf("%s has changed", name)
		}
	}
	serve := func(s *site) func() error {
		ctx, cancel := context.WithCancel(t.Context())
		return func() error { defer cancel(); return s.runServer(ctx, func(*server.Server) { cancel() }) }
	}
	for _, database := range []string{"message-store", "files", "delivery"} {
		s := unpack(t, archive)
		check(t, os.RemoveAll(s.path("server/"+database)))
		check(t, must(storage.Open(s.path("server/"+database), "later 99")).Close())
		refuses(s, "server/"+database+"/records.db", "use the release that wrote it", serve(s))
	}
	s := unpack(t, archive)
	for name, open := range map[string]func() error{"server.toml": serve(s), "ada.toml": func() error { _, err := config.Load(s.path("ada.toml")); return err }} {
		check(t, os.WriteFile(s.path(name), bytes.Replace(must(os.ReadFile(s.path(name))), []byte("\nversion = 1"), []byte("\nversion = 99"), 1), 0o600))
		refuses(s, name, "upgrade mcagent", open)
	}
}

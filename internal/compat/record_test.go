package compat

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"crypto/rand"
	"errors"
	"flag"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"mcagent/internal/core"
	"mcagent/internal/dissect"
	"mcagent/internal/lab"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/prose"
)

var record = flag.String("record", "", "the new archive for TestRecording to write, such as testdata/v2.tar.gz")

// A recorder is a link that writes a capture of what it sends.
type recorder struct {
	*air.Link
	mu    sync.Mutex
	write func(dissect.Packet) error
}

func (r *recorder) Send(p prose.Packet) error {
	ip := &layers.IPv4{Version: 4, TTL: 255, Protocol: layers.IPProtocolUDP, SrcIP: r.State().Addr.AsSlice(), DstIP: p.To.Addr().AsSlice()}
	udp := &layers.UDP{SrcPort: layers.UDPPort(cmp.Or(p.From, p.To.Port())), DstPort: layers.UDPPort(p.To.Port())}
	packet := gopacket.NewSerializeBuffer()
	r.mu.Lock()
	defer r.mu.Unlock()
	if gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true}, ip, udp, gopacket.Payload(p.Data)) == nil {
		_ = r.write(dissect.Packet{Time: time.Now(), Data: packet.Bytes()}) // a capture with a gap fails its test
	}
	return r.Link.Send(p)
}

// recordIncident has ada talk to bo on the sidelink, and then upload it all and write to cy, who is away.
func (s *site) recordIncident() {
	ctx, crew := s.Context(), []mcdata.ID{"sip:crew@fire.example"}
	authority := must(provision.NewAuthority(rand.Reader))
	check(s.T, authority.Enrol([]provision.Member{{ID: "sip:ada@fire.example", Groups: crew}, {ID: "sip:bo@fire.example", Groups: crew},
		{ID: "sip:cy@fire.example"}}, provision.Options{Server: "127.0.0.1"}))
	for _, b := range authority.Bundles() {
		check(s.T, b.Write(s.path(b.User.ID.User()+".toml")))
	}
	settings := authority.Server()
	for i := range settings.Users {
		settings.Users[i].Lossless = true // so that what waits never expires
	}
	check(s.T, os.WriteFile(s.path("server.toml"), must(settings.Marshal()), 0o600))

	var capture bytes.Buffer
	channel := air.New()
	ada, stopAda := s.start("ada", &recorder{Link: channel.Link(), write: must(dissect.WriteCapture(&capture))})
	bo, stopBo := s.start("bo", channel.Link())
	must(ada.CreateAdhoc(ctx, core.AdhocDraft{Members: []string{"bo"}, TTL: 3600, Name: "rescue"}))
	for to, text := range map[string]string{"crew": toCrew, "bo": toBo, "rescue": toTeam} {
		must(ada.Send(ctx, []core.Draft{{To: to, Text: text}}))
		s.finds(ada, text, func(m core.Message) bool { return len(m.Receipts) == 1 })
	}
	must(ada.SendFile(ctx, core.Draft{To: "crew", Text: caption}, core.FileDraft{Name: "plan.txt", Size: -1}, bytes.NewReader(plan)))
	must(ada.RaiseAlert(ctx, "crew"))
	s.hasIncident(bo)
	must(ada.CancelAlert(ctx, ""))
	stopBo()
	stopAda()
	check(s.T, errors.Join(os.WriteFile(s.path("ada.pcapng"), capture.Bytes(), 0o600), os.RemoveAll(s.path("bo"))))

	stopServer := s.serve()
	ada, stopAda = s.start("ada", channel.Link())
	must(ada.Send(ctx, []core.Draft{{To: "cy", Text: waiting}}))
	for _, text := range []string{toCrew, toBo, toTeam, caption, waiting} {
		s.finds(ada, text, func(m core.Message) bool { return m.Uploaded })
	}
	lab.Eventually(s, "the file's upload", func() bool { return must(ada.Status(ctx)).Sync.Pending == 0 })
	lab.Eventually(s, "the server to keep the message for cy", func() bool {
		return bytes.Contains(must(os.ReadFile(s.path("server/delivery/records.db"))), []byte(s.finds(ada, waiting, nil).ID.String()))
	})
	stopAda()
	stopServer()
}

// TestRecording holds what this release writes to the same tests as the fixtures.
func TestRecording(t *testing.T) {
	t.Parallel()
	s := &site{T: t, dir: t.TempDir()}
	s.recordIncident()
	var archive bytes.Buffer
	zipper := must(gzip.NewWriterLevel(&archive, gzip.BestCompression))
	files := tar.NewWriter(zipper)
	check(t, errors.Join(files.AddFS(os.DirFS(s.dir)), files.Close(), zipper.Close()))
	if readsAll(t, archive.Bytes()); *record != "" && !t.Failed() {
		file := must(os.OpenFile(*record, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
		must(file.Write(archive.Bytes()))
		check(t, file.Close())
	}
}

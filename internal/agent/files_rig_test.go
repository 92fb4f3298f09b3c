package agent_test

import (
	"bytes"
	"context"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/prose"
)

// A scene is real agents with real files, on one channel in virtual time.
type scene struct {
	*air.Air
	t         *testing.T
	authority *provision.Authority

	mu     sync.Mutex
	frames []prose.Packet // of files
}

func inScene(t *testing.T, authority *provision.Authority, test func(*scene)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(&scene{Air: air.New(), t: t, authority: authority}) })
}

// A tappedLink shows its scene the frames of files.
type tappedLink struct {
	*air.Link
	scene *scene
}

func (l tappedLink) Send(p prose.Packet) error {
	if core.IsFileFrame(prose.Datagram{To: p.To, Data: p.Data}) {
		l.scene.mu.Lock()
		l.scene.frames = append(l.scene.frames, p)
		l.scene.mu.Unlock()
	}
	return l.Link.Send(p)
}

// sent returns the frames of files since it was last called.
func (s *scene) sent() []prose.Packet {
	s.mu.Lock()
	defer s.mu.Unlock()
	frames := s.frames
	s.frames = nil
	return frames
}

// moved returns the octets of content that were sent since then.
func (s *scene) moved() (octets int) {
	for _, p := range s.sent() {
		if p.Class == prose.File {
			octets += len(p.Data)
		}
	}
	return octets
}

// join starts a device, and gives it time to meet the others.
func (s *scene) join(name string, edits ...edit) *daemon {
	d := &daemon{t: s.t, options: agent.Options{Bundle: bundleOf(s.authority, name, edits...), StateDir: s.t.TempDir(), Link: tappedLink{s.Link(), s}}}
	d.start()
	time.Sleep(2 * time.Second)
	return d
}

// ranges lets only the devices of one set hear each other.
func (s *scene) ranges(sets ...[]*daemon) {
	var links [][]*air.Link
	for _, set := range sets {
		var together []*air.Link
		for _, d := range set {
			together = append(together, d.options.Link.(tappedLink).Link)
		}
		links = append(links, together)
	}
	s.SetRange(links...)
}

func (s *scene) chain(devices ...*daemon) {
	var pairs [][]*daemon
	for i := range len(devices) - 1 {
		pairs = append(pairs, devices[i:i+2])
	}
	s.ranges(pairs...)
}

func (s *scene) until(what string, holds func() bool) {
	s.t.Helper()
	for limit := time.Now().Add(5 * time.Minute); !holds(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(limit) {
			s.t.Fatalf("never came to pass: %s", what)
		}
	}
}

// A parcel is a file that was sent.
type parcel struct {
	scene *scene
	id    string
	from  *daemon
	data  []byte
}

func noise(size int) []byte {
	data := make([]byte, size)
	must(rand.NewChaCha8([32]byte{byte(size), byte(size >> 10)}).Read(data))
	return data
}

func (s *scene) post(from *daemon, d core.Draft, f core.FileDraft) parcel {
	data := noise(int(f.Size))
	return parcel{s, must(from.SendFile(s.t.Context(), d, f, bytes.NewReader(data))).ID.String(), from, data}
}

func (s *scene) offer(from *daemon, to string, size int64) parcel {
	return s.post(from, core.Draft{To: to}, core.FileDraft{Name: "plan.pdf", Size: size})
}

func (s *scene) impose(from *daemon, to string, size int64) parcel {
	return s.post(from, core.Draft{To: to}, core.FileDraft{Name: "plan.pdf", Size: size, Mandatory: true})
}

func (p parcel) message(d *daemon) core.Message {
	m, _ := d.Message(p.scene.t.Context(), p.id) // empty until it has come
	return m
}

func (p parcel) at(d *daemon) core.File {
	if f := p.message(d).File; f != nil {
		return *f
	}
	return core.File{}
}

func (p parcel) do(act func(context.Context, string) (core.Message, error)) {
	p.scene.t.Helper()
	_, err := act(p.scene.t.Context(), p.id)
	check(p.scene.t, err)
}

func (p parcel) becomes(state core.FileState, devices ...*daemon) {
	p.scene.t.Helper()
	for _, d := range devices {
		p.scene.until("the file is "+string(state)+" at "+d.user().User(), func() bool { return p.at(d).State == state })
	}
}

func (p parcel) halfWay(d *daemon) {
	p.scene.t.Helper()
	p.scene.until("half of the file has come", func() bool { return p.at(d).Received > int64(len(p.data)/2) })
	equal(p.scene.t, "state half way", p.at(d).State, core.FileReceiving)
}

// arrives waits for the file, and checks its content.
func (p parcel) arrives(devices ...*daemon) {
	t := p.scene.t
	t.Helper()
	p.becomes(core.FileComplete, devices...)
	for _, d := range devices {
		content, _, err := d.OpenFile(t.Context(), p.id)
		check(t, err)
		if !bytes.Equal(must(io.ReadAll(content)), p.data) {
			t.Errorf("%s has other content", d.user())
		}
		check(t, content.Close())
	}
}

// reported waits for receipts at the sender, and returns the last one's reason.
func (p parcel) reported(receipt core.Receipt, by ...*daemon) (reason string) {
	p.scene.t.Helper()
	for _, d := range by {
		p.scene.until(d.user().User()+" reports "+string(receipt), func() bool { return p.message(p.from).Receipts[d.user()] == receipt })
		reason = p.message(p.from).Refusals[d.user()]
	}
	return reason
}

func (d *daemon) user() mcdata.ID { return d.options.Bundle.User.ID }

func (d *daemon) fileFolder() string { return filepath.Join(d.options.StateDir, "files") }

// onDisk returns the contents that a device holds, whole or in part, read or unread.
func (d *daemon) onDisk() (contents [][]byte) {
	synctest.Wait()
	check(d.t, filepath.WalkDir(d.fileFolder(), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !slices.Contains([]string{".state", ".new"}, filepath.Ext(path)) {
			contents = append(contents, must(os.ReadFile(path)))
		}
		return err
	}))
	return contents
}

func (d *daemon) sizesOnDisk() (sizes []int) {
	for _, content := range d.onDisk() {
		sizes = append(sizes, len(content))
	}
	slices.Sort(sizes)
	return sizes
}

func (d *daemon) reload(s *scene, edits ...edit) {
	check(d.t, d.Reload(s.t.Context(), bundleOf(s.authority, d.user().User(), edits...)))
}

func asRelay(b *config.Bundle) { b.User.Role = mcdata.Relay }

func quota(size config.Size) edit { return func(b *config.Bundle) { b.Files.CarryQuota = size } }

func fleetAt(address string) edit {
	return func(b *config.Bundle) { b.Sidelink.Address = netip.MustParseAddr(address) }
}

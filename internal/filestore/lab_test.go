package filestore

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mcagent/internal/lab"
	"mcagent/offnet/files"
	"mcagent/prose"
)

// The test binary becomes a station when these are in its environment.
const (
	stationDir  = "FILESTORE_STATION_DIR"
	stationRate = "FILESTORE_STATION_RATE"
)

func TestMain(m *testing.M) {
	if os.Getenv(stationDir) == "" {
		os.Exit(m.Run())
	}
	if err := runStation(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// message is a line to or from a station, in place of the agent's offers and reports.
type message struct {
	Send     string    `json:",omitempty"` // a path
	Offer    *Imported `json:",omitempty"`
	Complete string    `json:",omitempty"` // a path
	Failed   string    `json:",omitempty"`
}

// runStation runs a store on a real link until its standard input closes.
func runStation() error {
	rate, err := prose.ParseRate(os.Getenv(stationRate))
	if err != nil {
		return err
	}
	say := func(m message) { _ = json.NewEncoder(os.Stdout).Encode(m) }
	link := prose.NewLink(prose.Config{Interface: lab.Interface, Groups: []netip.AddrPort{testGroup}, Rate: rate})
	s, err := New(Config{
		Dir: os.Getenv(stationDir), Link: link, Settings: Settings{Group: testGroup, Rate: rate},
		MTU: func() int { return link.State().MTU },
		Notify: func(ev Event) {
			if ev.Err != nil {
				say(message{Failed: ev.Err.Error()})
			} else if ev.Kind == Complete {
				say(message{Complete: ev.Path})
			}
		},
	})
	if err != nil {
		return err
	}
	if err := s.SetKeys(files.FleetKey{1}); err != nil {
		return err
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	ready := sync.OnceFunc(func() { say(message{}) })
	running.Go(func() { s.Run(ctx) })
	running.Go(func() {
		_ = link.Run(ctx, func(d prose.Datagram) { s.Receive(d.Data) }, func(state prose.State) {
			if state.Up {
				ready()
			}
		})
	})
	for orders := json.NewDecoder(os.Stdin); orders.More() && err == nil; {
		var m message
		switch err = orders.Decode(&m); {
		case m.Offer != nil:
			err = s.Fetch(m.Offer.Ticket, &m.Offer.Secret, "copy", false)
		case m.Send != "":
			m.Offer, err = pushFile(ctx, s, m.Send)
			say(m)
		}
	}
	return err
}

func pushFile(ctx context.Context, s *Store, path string) (*Imported, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	im, err := s.Import(ctx, f, path, 1<<40)
	if err != nil {
		return nil, err
	}
	return &im, s.Publish(im.Ticket, false, true)
}

type station struct {
	cmd *exec.Cmd
	in  io.WriteCloser
	out *json.Decoder
}

func (s station) hear(tb testing.TB) (m message) {
	tb.Helper()
	if err := s.out.Decode(&m); err != nil || m.Failed != "" {
		tb.Fatalf("a station failed: %v %s", err, m.Failed)
	}
	return m
}

// peakMemory returns the most that the station has had resident, in MB.
func (s station) peakMemory(tb testing.TB) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	check(tb, err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	kib, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	check(tb, err)
	return kib * 1024 / 1e6
}

// race is one file from host 1 to all the others.
type race struct {
	name      string
	receivers int
	size      int64
	rate      string
	loss      int
	untold    bool // we are not told the rate
}

type result struct{ seconds, air, memory float64 }

const patience = 5 * time.Minute

func (r race) prepare(tb testing.TB) (l *lab.Lab, source string) {
	l = lab.New(tb, r.receivers+1, lab.Options{Rate: r.rate})
	source = filepath.Join(tb.TempDir(), "plan.bin")
	f, err := os.Create(source)
	check(tb, err)
	defer f.Close()
	_, err = io.CopyN(f, rand.NewChaCha8([32]byte{}), r.size)
	check(tb, err)
	check(tb, f.Sync())
	return l, source
}

// clock times send, which returns the copies once they are all complete.
func (r race) clock(tb testing.TB, l *lab.Lab, source string, send func() []string) result {
	l.Loss(r.loss)
	_, before := l.Air()
	began := time.Now()
	copies := send()
	took := time.Since(began)
	_, after := l.Air()
	for _, path := range copies {
		if out, err := exec.Command("cmp", source, path).CombinedOutput(); err != nil {
			tb.Fatalf("%v: %s", err, out)
		}
	}
	return result{seconds: took.Seconds(), air: float64(after-before) / float64(r.size)}
}

func start(tb testing.TB, cmd *exec.Cmd) {
	check(tb, cmd.Start())
	limit := time.AfterFunc(patience, func() { _ = cmd.Process.Kill() })
	tb.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
		limit.Stop()
	})
}

func (r race) ours(tb testing.TB) result {
	l, source := r.prepare(tb)
	self, err := os.Executable()
	check(tb, err)
	stations := make([]station, r.receivers+1)
	for i := range stations {
		s := &stations[i]
		s.cmd = l.Command(i+1, self)
		s.cmd.Env, s.cmd.Stderr = append(os.Environ(), stationDir+"="+tb.TempDir()), os.Stderr
		if !r.untold {
			s.cmd.Env = append(s.cmd.Env, stationRate+"="+r.rate)
		}
		s.in, err = s.cmd.StdinPipe()
		check(tb, err)
		out, err := s.cmd.StdoutPipe()
		check(tb, err)
		s.out = json.NewDecoder(bufio.NewReader(out))
		start(tb, s.cmd)
		s.hear(tb)
	}
	res := r.clock(tb, l, source, func() (copies []string) {
		check(tb, json.NewEncoder(stations[0].in).Encode(message{Send: source}))
		offer := stations[0].hear(tb)
		for _, s := range stations[1:] {
			check(tb, json.NewEncoder(s.in).Encode(offer))
		}
		for _, s := range stations[1:] {
			copies = append(copies, s.hear(tb).Complete)
		}
		return copies
	})
	for _, s := range stations {
		res.memory = max(res.memory, s.peakMemory(tb))
	}
	return res
}

// uftp runs without encryption, and is always told the rate.
func (r race) uftp(tb testing.TB) result {
	lab.Require(tb, "uftp", "uftpd")
	l, source := r.prepare(tb)
	rate, err := prose.ParseRate(r.rate)
	check(tb, err)
	kbit := "-1"
	if rate > 0 {
		kbit = strconv.FormatInt(int64(rate)*95/100/1000, 10)
	}
	var members, copies []string
	for host := 1; host <= r.receivers+1; host++ {
		l.IP(host, "route", "add", "224.0.0.0/4", "dev", lab.Interface)
		if host == 1 {
			continue
		}
		dir, id := tb.TempDir(), fmt.Sprintf("0x%08x", host)
		start(tb, l.Command(host, "uftpd", "-d", "-t", "-I", lab.Interface, "-D", dir, "-U", id, "-B", "4194304", "-K", "ec:prime256v1"))
		members, copies = append(members, id), append(copies, filepath.Join(dir, filepath.Base(source)))
		lab.Eventually(tb, "uftpd joins its group", func() bool {
			return strings.Contains(l.IP(host, "maddress"), "230.4.4.1")
		})
	}
	return r.clock(tb, l, source, func() []string {
		start(tb, l.Command(1, "uftp", "-I", lab.Interface, "-R", kbit, "-b", "1400", "-r", "0.02:0.01:1", "-H", strings.Join(members, ","), source))
		limit := time.Now().Add(patience)
		for _, path := range copies {
			for info, err := os.Stat(path); err != nil || info.Size() < r.size; info, err = os.Stat(path) {
				if time.Now().After(limit) {
					tb.Fatal("uftp did not finish")
				}
				time.Sleep(10 * time.Millisecond)
			}
		}
		return copies
	})
}

func TestCrossesARealLink(t *testing.T) {
	race{receivers: 2, size: 4 << 20, loss: 10}.ours(t)
}

// BenchmarkRace runs beside Debian's uftp. Give it -benchtime 1x, and -count to repeat.
func BenchmarkRace(b *testing.B) {
	for _, r := range []race{
		{"loss10", 8, 1 << 20, "2mbit", 10, false},
		{"loss30", 8, 1 << 20, "2mbit", 30, false},
		{"loss10-untold", 8, 1 << 20, "2mbit", 10, true},
		{"loss30-untold", 8, 1 << 20, "2mbit", 30, true},
		{"medium-untold", 8, 16 << 20, "20mbit", 10, true},
		{"fast", 8, 64 << 20, "", 0, true},
		{"large", 1, 1 << 30, "", 1, true},
	} {
		report := func(b *testing.B, res result) {
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(res.seconds, "s")
			b.ReportMetric(res.air, "air/B")
		}
		b.Run(r.name+"/ours", func(b *testing.B) {
			res := r.ours(b)
			report(b, res)
			b.ReportMetric(res.memory, "peak-MB")
		})
		b.Run(r.name+"/uftp", func(b *testing.B) { report(b, r.uftp(b)) })
	}
}

package filestore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
	"unicode"
	"unicode/utf8"

	"mcagent/offnet/files"
)

func TestEverySizeArrivesOnce(t *testing.T) {
	const symbol = 1440
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 3, 0.1)
		for _, size := range []int{0, 1, 17, symbol, symbol + 1, longBlock * symbol, longBlock*symbol + 1, chunkSymbols * symbol, 4<<20 + 5} {
			data, im := a.devices[0].offer(size, true)
			for _, d := range a.devices[1:] {
				check(t, d.Fetch(im.Ticket, &im.Secret, "plan.pdf", false))
			}
			for _, d := range a.devices[1:] {
				d.expectFile(im, "plan.pdf", data)
			}
		}
		for _, d := range a.devices[1:] {
			if n := d.Drops()["bad-block"]; n > 0 {
				t.Errorf("%d bad blocks", n)
			}
		}
	})
}

func TestReportsProgressAndThenIdles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 2, 0)
		d := a.devices[1]
		_, im := a.devices[0].offer(1<<20, true)
		check(t, d.Fetch(im.Ticket, &im.Secret, "x", false))
		d.await(Progress)
		d.await(Progress)
		ev := d.await(Progress)
		if ev.Rate < 200e3 || ev.Rate > 250e3 || (ev.Left-3*time.Second).Abs() > 500*time.Millisecond {
			t.Errorf("progress is %+v", ev)
		}
		d.await(Complete)
		time.Sleep(time.Minute)
		polls := a.polls.Load()
		time.Sleep(time.Hour)
		if n := a.polls.Load() - polls; n > 0 {
			t.Errorf("idle stores woke %d times", n)
		}
		for _, d := range a.devices {
			d.mu.Lock()
			if len(d.watched) > 0 || d.entries[im.Ticket.ID].content.file != nil {
				t.Error("an idle store has a file open")
			}
			d.mu.Unlock()
		}
	})
}

func TestResumesAfterBothEndsRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 2, 0.2)
		from, to := a.devices[0], a.devices[1]
		data, im := from.offer(2<<20, true)
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		time.Sleep(10 * time.Second)
		from.restart()
		to.restart()
		began := time.Now()
		check(t, from.Publish(im.Ticket, false, false))
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		to.expectFile(im, "x", data)
		if took := time.Since(began); took > 3*time.Second {
			t.Errorf("the rest took %v", took)
		}

		to.restart()
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		to.expectFile(im, "x", data)
	})
}

func TestResumesFromACheckpointAfterACrash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 2, 0)
		to := a.devices[1]
		data, im := a.devices[0].offer(2<<20, true)
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		time.Sleep(7 * time.Second)
		synctest.Wait()
		crashed := t.TempDir()
		check(t, os.CopyFS(crashed, os.DirFS(to.path)))
		to.path = crashed
		to.restart()
		began := time.Now()
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		to.expectFile(im, "x", data)
		if took := time.Since(began); took > 5*time.Second {
			t.Errorf("the rest took %v", took)
		}
	})
}

func TestACarrierPassesOnWhatItCannotRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 3, 0.1)
		a.chain.Store(true)
		carrier, far := a.devices[1], a.devices[2]
		data, im := a.devices[0].offer(300<<10, false)
		check(t, far.Fetch(im.Ticket, &im.Secret, "x", false))
		if ev := carrier.await(Wanted); ev.ID != im.Ticket.ID {
			t.Fatalf("wanted %v", ev.ID)
		}
		check(t, carrier.Fetch(im.Ticket, nil, "", false))
		far.expectFile(im, "x", data)

		sealedPath := carrier.dir.base(im.Ticket.ID) + sealedSuffix
		sealed, err := os.ReadFile(sealedPath)
		check(t, err)
		if carrier.await(Complete).Path != "" || bytes.Contains(sealed, data[:16]) {
			t.Error("the carrier has plaintext")
		}

		a.devices[0].stop()
		check(t, far.Remove(im.Ticket.ID))
		check(t, carrier.Fetch(im.Ticket, &im.Secret, "y", false))
		carrier.expectFile(im, "y", data)
		if _, err := os.Stat(sealedPath); err == nil {
			t.Error("the ciphertext outlived its decryption")
		}
		check(t, far.Fetch(im.Ticket, &im.Secret, "z", false))
		far.expectFile(im, "z", data)
	})
}

func TestFailuresLeaveNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 2, 0)
		d := a.devices[1]
		expect := func(want error) {
			t.Helper()
			if ev := d.await(Failed); !errors.Is(ev.Err, want) {
				t.Errorf("failed with %v, want %v", ev.Err, want)
			}
			d.expectEmpty()
		}
		_, im := a.devices[0].offer(1<<20, false)
		for _, wrong := range []Secret{{Key: im.Secret.Key}, {SHA256: im.Secret.SHA256}} {
			check(t, d.Fetch(im.Ticket, &wrong, "x", false))
			expect(ErrMismatch)
		}

		check(t, d.Fetch(im.Ticket, &im.Secret, "x", false))
		d.await(Progress)
		full, err := os.OpenFile("/dev/full", os.O_RDWR, 0)
		check(t, err)
		d.mu.Lock()
		c := d.entries[im.Ticket.ID].content
		c.close()
		c.file = full
		d.mu.Unlock()
		expect(ErrNoSpace)
	})
}

func TestADamagedCopyIsDroppedAndCanBeFetchedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 3, 0)
		a.chain.Store(true)
		middle, far := a.devices[1], a.devices[2]
		data, im := a.devices[0].offer(10<<10, true)
		check(t, middle.Fetch(im.Ticket, &im.Secret, "x", false))
		check(t, os.WriteFile(middle.await(Complete).Path, make([]byte, len(data)), 0o600))
		check(t, far.Fetch(im.Ticket, &im.Secret, "x", false))
		if ev := middle.await(Failed); !errors.Is(ev.Err, files.ErrDamaged) {
			t.Errorf("failed with %v", ev.Err)
		}
		check(t, middle.Fetch(im.Ticket, &im.Secret, "x", false))
		far.expectFile(im, "x", data)
	})
}

func TestAWrongBlockInALargeFileCostsOnlyARetry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 2, 0)
		to := a.devices[1]
		data, im := a.devices[0].offer(13<<20, true)
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		time.Sleep(20 * time.Second)
		to.stop()
		f, err := os.OpenFile(filepath.Join(to.dir.base(im.Ticket.ID), "x"), os.O_WRONLY, 0)
		check(t, err)
		_, err = f.WriteAt([]byte("wrong"), 2<<20)
		check(t, errors.Join(err, f.Close()))
		to.restart()
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		to.expectFile(im, "x", data)
		if n := to.Drops()["bad-block"]; n != 1 {
			t.Errorf("%d bad blocks", n)
		}
	})
}

func TestCancelKeepsOnlyACompleteFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 2, 0)
		from, to := a.devices[0], a.devices[1]
		data, im := from.offer(1<<20, true)
		check(t, to.Fetch(im.Ticket, &im.Secret, "x", false))
		time.Sleep(3 * time.Second)
		check(t, to.Cancel(im.Ticket.ID))
		check(t, from.Cancel(im.Ticket.ID))
		to.expectEmpty()
		from.expectContent(im, data)
	})
}

func TestRefusesBeforeAnythingMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 1, 0)
		d := a.devices[0]
		expect := func(err, want error) {
			t.Helper()
			if !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		importing := func(ctx context.Context, r io.Reader) error {
			_, err := d.Import(ctx, r, "x", 3)
			return err
		}
		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		expect(importing(t.Context(), strings.NewReader("four")), ErrTooLarge)
		expect(importing(t.Context(), iotest.ErrReader(io.ErrUnexpectedEOF)), io.ErrUnexpectedEOF)
		expect(importing(cancelled, strings.NewReader("one")), context.Canceled)

		ticket := files.Ticket{Size: 10, SymbolSize: 1440, BlockSymbols: 256}
		d.reserve = math.MaxInt64
		d.restart()
		expect(importing(t.Context(), strings.NewReader("one")), ErrNoSpace)
		expect(d.Fetch(ticket, nil, "", false), ErrNoSpace)
		expect(d.Publish(ticket, false, false), ErrNotHeld)
		d.expectEmpty()

		d.reserve = 0
		d.restart()
		for i := range defaultMaxFetches {
			ticket.ID[0] = byte(i)
			check(t, d.Fetch(ticket, nil, "", false))
		}
		ticket.Size++
		expect(d.Fetch(ticket, nil, "", false), ErrConflict)
		ticket.ID[1]++
		expect(d.Fetch(ticket, nil, "", false), ErrBusy)
		check(t, d.Fetch(ticket, nil, "", true))
		ticket.ID[1]++
		time.Sleep(idleAfter)
		check(t, d.Fetch(ticket, nil, "", false))
	})
}

func TestSweepRemovesOnlyPartsThatNobodyClaims(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAir(t, 2, 0)
		d := a.devices[0]
		ownData, own := d.offer(100, false)
		damagedData, damaged := d.offer(200, false)
		check(t, os.WriteFile(d.dir.base(damaged.Ticket.ID)+stateSuffix, []byte("rubbish"), 0o600))
		_, carried := a.devices[1].offer(300, false)
		check(t, d.Fetch(carried.Ticket, nil, "", false))
		d.await(Complete)
		_, kept := a.devices[1].offer(1<<20, false)
		_, partial := a.devices[1].offer(1<<20, false)
		check(t, errors.Join(d.Fetch(kept.Ticket, &kept.Secret, "x", false), d.Fetch(partial.Ticket, &partial.Secret, "x", false)))
		time.Sleep(time.Second)

		d.restart()
		check(t, d.Sweep(map[files.ID]bool{kept.Ticket.ID: true}))
		d.expectContent(own, ownData)
		d.expectContent(damaged, damagedData)
		if ids, _ := d.dir.ids(); len(ids) != 3 || !ids[kept.Ticket.ID] {
			t.Errorf("left %v", ids)
		}
	})
}

func TestContentWorksPast32Bits(t *testing.T) {
	key, err := newKeystream([16]byte{1})
	check(t, err)
	const off = 5<<30 + 7
	c := content{path: filepath.Join(t.TempDir(), "x"), key: key, blockSize: 1 << 20, opened: func() {}, sum: sha256.New()}
	check(t, os.WriteFile(c.path, nil, 0o600))
	defer c.close()
	data, got := make([]byte, 100), make([]byte, 60)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	check(t, c.Commit(bytes.Clone(data), off))
	check(t, c.Load(got, off+40))
	if !bytes.Equal(got, data[40:]) {
		t.Error("read back something else")
	}
}

func TestSafeName(t *testing.T) {
	for name, want := range map[string]string{
		"Étage 2.pdf":                      "Étage 2.pdf",
		"../../etc/passwd":                 "passwd",
		`C:\plans\a.png`:                   "a.png",
		"..":                               "file",
		"a/":                               "file",
		" .-rf":                            "rf",
		"a\x00\x1b[2J\u202egpj\xff":        "a__[2J_gpj_",
		strings.Repeat("é", 150) + ".jpeg": strings.Repeat("é", 117) + ".jpeg",
	} {
		if got := SafeName(name); got != want {
			t.Errorf("SafeName(%q) = %q, want %q", name, got, want)
		}
	}
}

func FuzzSafeName(f *testing.F) {
	f.Add("../a\n.txt")
	f.Add(strings.Repeat("界", 100) + ". x ")
	f.Fuzz(func(t *testing.T, name string) {
		got := SafeName(name)
		if !filepath.IsLocal(got) || filepath.Base(got) != got || got[0] == '.' || len(got) > maxName ||
			!utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) || SafeName(got) != got {
			t.Errorf("SafeName(%q) = %q", name, got)
		}
	})
}

package console

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"
)

const (
	// barDelay keeps a bar away from work that ends at once.
	barDelay = 400 * time.Millisecond
	barEvery = 100 * time.Millisecond
	barCells = 20
)

// A Bar shows the progress of long work on one line of a terminal, and shows
// nothing elsewhere. It is safe for concurrent use.
type Bar struct {
	stop    chan struct{}
	drawing sync.WaitGroup

	mu     sync.Mutex
	share  float64
	detail string
}

// NewBar returns a bar, which must be closed before anything else is printed.
func NewBar(w io.Writer) *Bar {
	b := &Bar{stop: make(chan struct{}), share: -1}
	if p := New(w); p.columns > 0 {
		b.drawing.Go(func() { b.draw(p) })
	}
	return b
}

// Set says how much is done, of a total that is negative if it is unknown.
func (b *Bar) Set(done, total int64, detail string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.share, b.detail = -1, detail
	if total > 0 {
		b.share = min(max(float64(done)/float64(total), 0), 1)
	}
}

// Close takes the bar off the screen.
func (b *Bar) Close() {
	close(b.stop)
	b.drawing.Wait()
}

func (b *Bar) line(columns int) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.share < 0 {
		return Clip(b.detail, columns)
	}
	full := int(b.share * barCells)
	return Clip(fmt.Sprintf("[%-*s] %3d%%  %s", barCells, strings.Repeat("#", full), int(b.share*100), b.detail), columns)
}

func (b *Bar) draw(p *Printer) {
	shown := ""
	show := func(line string) {
		if line != shown {
			p.write("\r" + line)
			p.pad(Width(shown) - Width(line))
			p.write("\r")
			_ = p.Flush() // the work matters more than its bar
		}
		shown = line
	}
	defer show("")
	for wait := barDelay; ; wait = barEvery {
		select {
		case <-time.After(wait):
			show(b.line(p.columns - 1))
		case <-b.stop:
			return
		}
	}
}

package board

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

var screenshots = flag.String("screenshots", "", "save pictures of the page in this `folder`")

// A tab is a page in a Chromium of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// newTab starts Chromium at a tablet's size. The test fails if the page throws, or breaks its own security policy.
func newTab(t *testing.T) tab {
	program, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("this test needs Chromium: apt-get install chromium")
	}
	home := t.TempDir()
	ctx, stop := chromedp.NewExecAllocator(context.Background(), slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(program),
		chromedp.NoSandbox, // which neither root nor most containers can have
		chromedp.DisableGPU,
		chromedp.WSURLReadTimeout(giveUp),
		chromedp.Env("HOME="+home, "DBUS_SESSION_BUS_ADDRESS=disabled:", "DBUS_SYSTEM_BUS_ADDRESS=disabled:"),
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 127.0.0.2"),
	})...)
	ctx, _ = chromedp.NewContext(ctx)
	console := chromedp.Console(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		for m, err := range console {
			if err == nil && (m.IsException() || m.Source == "security") {
				t.Errorf("the page's console has: %s", m)
			}
		}
	})
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx) // stop kills a browser that would not close
		stop()
		reading.Wait()
	})
	p := tab{t, ctx}
	p.resize(1280, 800)
	return p
}

func run[T any](p tab, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, giveUp)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		p.t.Fatal(err)
	}
	return result
}

func evaluate[T any](p tab, expression string) T {
	p.t.Helper()
	return run(p, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

func (p tab) open(link string) { p.t.Helper(); run(p, chromedp.Navigate(link)) }
func (p tab) resize(width, height int64) {
	p.t.Helper()
	run(p, chromedp.EmulateViewport(width, height))
	p.until(fmt.Sprintf("innerWidth == %d && innerHeight == %d", width, height))
}

// until waits for an expression to be true. One that fails, as during a reload, is not true yet.
func (p tab) until(expression string) {
	p.t.Helper()
	for deadline := time.Now().Add(giveUp); ; time.Sleep(50 * time.Millisecond) {
		if done, _ := chromedp.Run(p.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")")); done {
			return
		} else if time.Now().After(deadline) {
			p.t.Fatalf("gave up waiting for %s; the page has:\n%s", expression, evaluate[string](p, "document.body.innerText"))
		}
	}
}

// sees waits until something that is displayed matches the selector and has all the texts.
func (p tab) sees(selector string, texts ...string) {
	p.t.Helper()
	conditions := []string{"e.checkVisibility()"}
	for _, text := range texts {
		conditions = append(conditions, fmt.Sprintf("e.textContent.includes(%q)", text))
	}
	p.until(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => %s)", selector, strings.Join(conditions, " && ")))
}

func (p tab) count(selector string) int {
	p.t.Helper()
	return evaluate[int](p, fmt.Sprintf("document.querySelectorAll(%q).length", selector))
}

// press waits for a control that a finger could reach, and presses it in the same turn
// of the page. A click by coordinates would miss one that a redraw has just moved.
func (p tab) press(selector string) {
	p.t.Helper()
	p.until(fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => {
		if (!e.checkVisibility() || e.disabled) return false;
		e.scrollIntoView({block: "nearest", inline: "nearest"});
		const {x, y, width, height} = e.getBoundingClientRect();
		if (!e.contains(document.elementFromPoint(x + width / 2, y + height / 2))) return false;
		e.click();
		return true;
	})`, selector))
}

func (p tab) openPane(name string) { p.t.Helper(); p.press(`#tabs [data-subject="` + name + `"]`) }

// write waits until the box is done with the last text, since it takes no keys before that.
func (p tab) write(text string) {
	p.t.Helper()
	p.until(`!document.querySelector("#text").readOnly`)
	run(p, chromedp.SendKeys(chromedp.CSS("#text"), text))
}

// checkFit fails if anything sticks out sideways, or if a control is too small for a glove.
func (p tab) checkFit() {
	p.t.Helper()
	if misfits := evaluate[[]string](p, `[
		...[...document.querySelectorAll("html, .pane, #alerts, #thread, #tabs button")].filter(e => e.scrollWidth > e.clientWidth),
		...[...document.querySelectorAll("button, select, input")].filter(e => e.checkVisibility() && Math.min(e.offsetWidth, e.offsetHeight) < 56),
		...[...document.querySelectorAll("#tabs, #send")].filter(e => e.getBoundingClientRect().bottom > innerHeight),
	].map(e => e.outerHTML.slice(0, 80))`); len(misfits) > 0 {
		p.t.Errorf("these do not fit: %q", misfits)
	}
}

func (p tab) photograph(name string) {
	p.t.Helper()
	if *screenshots == "" {
		return
	}
	if err := os.WriteFile(filepath.Join(*screenshots, name+".png"), run(p, chromedp.CaptureScreenshot()), 0o644); err != nil {
		p.t.Fatal(err)
	}
}

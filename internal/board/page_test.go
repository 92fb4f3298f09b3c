package board

import (
	"bytes"
	"fmt"
	"image/png"
	"math"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func TestPageShowsAnIncident(t *testing.T) {
	t.Parallel()
	p := newTab(t)
	crew := newCrew(t, "Chief", "Ada Okafor", "Ben Ruiz", "Cho Lin", "Dev Patel")
	for _, d := range crew { // so that an alert falls silent soon
		d.bundle.Timers.TFE1, d.bundle.Timers.TFE2 = config.Duration(5*time.Second), config.Duration(time.Second)
	}
	crew[3].radio.deafTo.Store(crew[0].radio.Link)
	chief, ada, ben, cho := crew[0].start(), crew[1].start(), crew[2].start(), crew[3].start()
	p.open(chief.board().Link())
	p.sees("#crew li", "Dev Patel", "missing", "not heard yet")

	chief.standAt(0, 0)
	ada.standAt(80, 60)
	ben.standAt(55, 25)
	cho.standAt(-30, 45)
	cho.say(core.Draft{Status: "attacking", Location: true})
	p.sees("#crew li", "Cho Lin", "attacking")
	chief.say(core.Draft{Text: "Search the ground floor, side A"})
	p.sees(".message.out", "Ada Okafor delivered", "Ben Ruiz delivered", "Cho Lin delivered", "Dev Patel unconfirmed")
	if p.count(".receipts .danger") > 0 {
		t.Error("an unconfirmed receipt looks like a failure")
	}
	ben.say(core.Draft{Text: "Heavy smoke at the stairs", Status: "searching", Location: true})
	p.sees("#crew li", "Ben Ruiz", "searching", "in range", "heard ")
	p.until(`document.title.startsWith("2 unread")`)

	p.press(`[data-action="rollcall"]`)
	p.press(`[data-action="start-rollcall"]`)
	p.sees("#rollcall li", "Ben Ruiz", "received, no answer")
	must(ben.AnswerRollCall(t.Context(), "", "At the stairs"))
	p.sees("#rollcall", "1 of 4 answered", "At the stairs")
	p.sees("#rollcall li", "Dev Patel", "unconfirmed")

	p.sees("#links", "One way: Cho Lin does not hear Chief")
	p.until(`document.querySelectorAll("#links .arrow.danger").length == 1`) // any link looks so until both ends have listed it

	must(ada.RaiseAlert(t.Context(), engine7))
	p.sees(".mayday", "MAYDAY Ada Okafor", "60.0005", "10.0014", "±8 m")
	p.until(`document.title.startsWith("MAYDAY Ada Okafor ·")`)
	offset := evaluate[[2]float64](p, `(() => {
		const [ada, chief, bar] = [".danger .dot", ".self .dot", ".scale path"].map(s => document.querySelector("#positions " + s).getBBox());
		const scale = parseFloat(document.querySelector(".scale text").textContent) / bar.width;
		return [(ada.x - chief.x) * scale, (chief.y - ada.y) * scale];
	})()`)
	if math.Hypot(offset[0]-80, offset[1]-60) > 3 {
		t.Errorf("by the scale bar Ada is %.0f m east and north, want 80 and 60", offset)
	}
	p.checkFit()
	p.photograph("tablet")
	p.resize(800, 1280)
	p.checkFit()
	p.photograph("upright")

	ada.stop()
	p.resize(360, 740)
	p.sees(".mayday", "SILENT: last heard")
	p.until(`document.title.startsWith("MAYDAY Ada Okafor (silent)")`)
	for _, pane := range []string{"map", "messages", "files", "crew"} {
		p.openPane(pane)
		p.sees("#" + pane + "-pane")
		p.checkFit()
		p.photograph("phone-" + pane)
	}
	ada.start()
	must(ada.CancelAlert(t.Context(), ""))
	p.until(`!document.querySelector(".mayday") && !document.title.includes("MAYDAY")`)
}

func TestPageSendsRepliesAndAnswers(t *testing.T) {
	t.Parallel()
	p := newTab(t)
	crew := newCrew(t, "Chief", "Ada")
	chief, ada := crew[0].start(), crew[1].start()
	p.resize(360, 740)
	p.open(chief.board().Link())
	p.openPane("messages")
	p.write("Water on")
	p.press("#send")
	eventually(t, "the message", func() bool { return ada.latest().Text == "Water on" && ada.latest().To == engine7 })
	must(ada.MarkRead(t.Context(), ada.latest().ID.String()))
	p.sees(".message.out", "Water on", "Ada read")

	question := must(ada.Send(t.Context(), []core.Draft{{To: "Chief", Text: "Which door?"}}))[0]
	p.press(`[data-action="reply"]`)
	p.write("Side A")
	p.press("#send")
	eventually(t, "the reply", func() bool { return ada.latest().Text == "Side A" })
	if m := ada.latest(); m.Group || m.ReplyTo == nil || *m.ReplyTo != question.ID {
		t.Errorf("the reply to a private question is %+v", m)
	}
	p.sees(".message.out", "Side A", "Ada delivered")
	if must(chief.Message(t.Context(), question.ID.String())).Read {
		t.Error("showing a message marked it read")
	}
	p.press(`#conversations [data-action="read"]`)
	eventually(t, "the mark", func() bool { return must(chief.Message(t.Context(), question.ID.String())).Read })
	p.press(`[data-action="with"][data-subject="` + engine7 + `"]`)
	p.until(`document.querySelectorAll(".message").length == 1`)

	call := must(ada.StartRollCall(t.Context(), engine7, ""))
	p.openPane("crew")
	p.press(`[data-action="answer"]`)
	eventually(t, "the answer", func() bool {
		return must(ada.RollCall(t.Context(), call.ID.String())).Members[0].State == core.Answered
	})

	ada.say(core.Draft{Text: "Roof is sagging", Priority: mcdata.ImminentPeril})
	p.sees(".banner.urgent", "IMMINENT PERIL from Ada", "Roof is sagging")
	p.until(`document.title.startsWith("IMMINENT PERIL in engine7")`)
	p.checkFit()
}

func TestPageHoldsOnePageOfAnyHistory(t *testing.T) {
	t.Parallel()
	p := newTab(t)
	chief := newCrew(t, "Chief", "Ada")[0].start()
	p.open(chief.board().Link())
	var elements []int
	for round := range 3 {
		for i := range messagesShown + 1 {
			chief.say(core.Draft{Text: fmt.Sprintf("round %d, number %d.", round, i)})
		}
		p.sees(".message", chief.latest().Text)
		elements = append(elements, p.count(".message"))
	}
	if slices.Max(elements) != messagesShown {
		t.Errorf("the page held %d messages, want %d each time", elements, messagesShown)
	}
	p.press(`[data-action="messages-before"]`)
	p.sees(".message", "round 2, number 0.")
	p.press(`[data-action="messages-before"][data-subject="0"]`)
	p.sees(".message", chief.latest().Text)
}

func TestPageHandlesFiles(t *testing.T) {
	t.Parallel()
	p := newTab(t)
	crew := newCrew(t, "Chief", "Ada")
	chief, ada := crew[0].start(), crew[1].start()
	downloads := t.TempDir()
	must(chromedp.CallBrowser(p.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: downloads}))
	p.open(chief.board().Link())
	p.openPane("files")
	card := func(id string) string { return `.file[data-key="` + id + `"] ` }

	unwanted := ada.offer("video.bin", "", make([]byte, 100<<10))
	p.press(card(unwanted) + `[data-action="reject"]`)
	eventually(t, "the refusal", func() bool {
		return must(ada.Message(t.Context(), unwanted)).Receipts[chief.bundle.User.ID] == "refused"
	})

	content := bytes.Repeat([]byte("Hydrant 4, 6 bar\n"), 5000)
	wanted := ada.offer("hydrants.txt", "", content)
	p.press(card(wanted) + `[data-action="accept"]`)
	p.sees(card(wanted)+"pre", "Hydrant 4, 6 bar")
	p.press(card(wanted) + `[data-action="download"]`)
	eventually(t, "the download", func() bool {
		saved, _ := os.ReadFile(filepath.Join(downloads, "hydrants.txt"))
		return bytes.Equal(saved, content)
	})

	photo := ada.offer("thermal", "", encoded(png.Encode))
	p.until(fmt.Sprintf(`document.querySelector(%q).getContext("2d").getImageData(39, 29, 1, 1).data.join() == "0,0,0,255"`, card(photo)+"canvas"))
	ada.offer("plan.pdf", "", make([]byte, 200<<10))
	p.sees(`#tabs [data-subject="files"] .badge`, "1")
	p.checkFit()
	p.photograph("files")
}

func TestPageShowsMarkupAsText(t *testing.T) {
	t.Parallel()
	p := newTab(t)
	const name, markup = `<img src=x onerror=ran=1>`, `"><script>ran=1</script><iframe src=/></iframe>`
	crew := newCrew(t, "Chief", name)
	chief, other := crew[0].start(), crew[1].start()
	p.open(chief.board().Link())
	other.standAt(0, 0)
	other.say(core.Draft{Text: markup + "\u202e\x1b" + strings.Repeat("W", 300), Location: true})
	other.offer(markup+".png", "image/png", []byte(`<svg xmlns="http://www.w3.org/2000/svg" onload="ran=1"/>`))
	other.offer("page.html", "text/html", []byte("<!doctype html>"+markup))
	must(other.RaiseAlert(t.Context(), engine7))

	p.sees(".message", name, markup+`\u202e\u001b`)
	p.sees(".mayday", name)
	p.sees("#crew", name)
	p.sees("#links text", name[:8])
	p.sees("#positions text", name[:8])
	p.until(fmt.Sprintf("document.title.includes(%q)", name))
	p.resize(360, 740)
	p.openPane("messages")
	p.checkFit()
	p.openPane("files")
	p.sees(".file", markup+".png", `onload="ran=1"`)
	p.sees("pre", "<!doctype html>"+markup)
	p.checkFit()
	if made := p.count("body :is(img, script, iframe, [onload], [onerror]), #files svg"); made > 0 || evaluate[bool](p, `"ran" in window`) {
		t.Errorf("the markup made %d elements, or ran", made)
	}
}

func TestPageSaysWhatItHasLostAndRecovers(t *testing.T) {
	t.Parallel()
	p := newTab(t)
	chief := newCrew(t, "Chief", "Ada")[0]
	// No connection leaves from this address, so none can take the port while the board is down.
	b, stop := chief.serveBoard(netip.MustParseAddrPort("127.0.0.2:0"), NewToken())
	address := netip.MustParseAddrPort(b.listener.Addr().String())
	const live = `!document.querySelector("#lost").checkVisibility() && document.title.endsWith("Chief · mcagent board") && !document.title.includes("NOT LIVE")`
	p.open(b.Link())
	p.sees("#lost", "Lost the daemon")
	chief.start()
	p.until(live)

	must(chief.RaiseAlert(t.Context(), engine7))
	p.sees(".mayday")
	chief.stop()
	p.sees("#lost", "Lost the daemon", "What you see is", "no daemon is running")
	p.until(`document.title.startsWith("NOT LIVE · MAYDAY")`)
	p.write("Water on")
	p.press("#send")
	p.sees("#notice", "no daemon is running")
	p.photograph("lost")
	chief.start()
	p.until(live)
	p.press(`[data-action="dismiss"]`)
	p.press("#send")
	p.sees(".message.out", "Water on")

	stop()
	p.sees("#lost", "Lost the board's server")
	_, stop = chief.serveBoard(address, b.token)
	p.until(live)

	stop()
	b, _ = chief.serveBoard(address, NewToken())
	p.sees("#lost", "This link is not valid")
	evaluate[string](p, fmt.Sprintf("location.href = %q", b.Link()))
	p.until(live)
}

func TestPageOfAnotherPortCannotSendEvenWithTheToken(t *testing.T) {
	t.Parallel()
	p := newTab(t)
	chief := newCrew(t, "Chief", "Ada")[0].start()
	b := chief.board()
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(fmt.Sprint(r.Header), string(b.token)) || r.Referer() != "" && r.URL.Path == "/" {
			t.Errorf("another port was sent %v", r.Header)
		}
		fmt.Fprint(w, "<title>other</title>")
	}))
	defer other.Close()
	p.open(b.Link())
	p.sees("#device", "Chief")
	evaluate[string](p, fmt.Sprintf("location.href = %q", other.URL))
	p.until(`document.title == "other"`)
	outcome := evaluate[string](p, fmt.Sprintf(`fetch("http://%s/api/messages",
		{method: "POST", headers: {Authorization: "Bearer %s"}, body: '{"to": "engine7", "text": "x"}'}).then(() => "answered", () => "blocked")`,
		b.listener.Addr(), b.token))
	if sent := must(chief.Status(t.Context())).Messages; outcome != "blocked" || sent > 0 {
		t.Errorf("the request was %s, and sent %d messages", outcome, sent)
	}
}

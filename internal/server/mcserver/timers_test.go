package mcserver

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

func TestSenderThatStallsIsCutOff(t *testing.T) {
	for _, after := range []int{0, fileSize / 2} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			a, b := r.join(ada), r.join(ben)
			rest, never := io.Pipe()
			defer never.Close()
			r.tasks.Go(func() { _ = a.sendFile(t, io.MultiReader(zeros(after), rest)) })
			time.Sleep(onwire.Idle - time.Second)
			b.say(t, ben, ada, "unharmed")
			has[*mcdata.SDS](t, a)
			if refusal, ok := errors.AsType[*onnet.Refusal](a.sendFile(t, zeros(fileSize))); !ok || refusal.Reaction != onnet.Retry {
				t.Errorf("the quota is not taken: %v", refusal)
			}
			time.Sleep(2 * time.Second)
			if kept, err := r.files.Blobs(); len(kept) > 0 || err != nil {
				t.Errorf("the server keeps %v: %v", kept, err)
			}
			must(t, a.sendFile(t, zeros(fileSize)))
		})
	}
}

func TestRecipientThatStallsIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		a, b := r.join(ada), r.join(ben)
		must(t, a.sendFile(t, zeros(fileSize)))
		a.say(t, ada, ben, "unharmed")
		has[*mcdata.SDS](t, b)
		time.Sleep(onwire.Idle + time.Second)
		has[*mcdata.FDSignalling](t, b)

		b.stuck.Store(true)
		a.say(t, ada, ben, strings.Repeat("large", 2000))
		time.Sleep(onwire.Timeout + time.Second)
		has[*mcdata.SDS](t, b)
	})
}

func Test5_2_BacklogAndTimeToLive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, func(c *setup.Config) { c.Delivery.Backlog = 1; c.Delivery.TimeToLive = config.Duration(time.Minute) })
		a := r.join(ada)
		a.say(t, ada, ben, "stale")
		time.Sleep(time.Minute - time.Second)
		err := a.Send(t.Context(), compose(ada, ben, "one too many"), onnet.Options{})
		if refusal, ok := errors.AsType[*onnet.Refusal](err); !ok || refusal.Status != http.StatusServiceUnavailable || refusal.Reaction != onnet.Retry {
			t.Errorf("a full lane gives %v", err)
		}
		time.Sleep(2 * time.Second)
		a.say(t, ada, ben, "fresh")
		urgent := compose(ada, ben, "mayday")
		urgent.Extension.Priority = mcdata.Emergency
		must(t, a.Send(t.Context(), urgent, onnet.Options{}))
		if b := r.join(ben); len(b.arrivals) != 2 {
			t.Errorf("%d have arrived", len(b.arrivals))
		}
	})
}

func Test12_4_FileExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, func(c *setup.Config) { c.Content.TimeToLive = config.Duration(time.Minute) })
		a, f := r.join(ada), &mcdata.FDSignalling{About: mcdata.SDS{ID: uuid.New(), Sender: ada, Recipient: ben}}
		_, err := a.SendFile(t.Context(), f, zeros(10), 10, onnet.Options{})
		must(t, err)
		if time.Sleep(time.Minute - time.Second); len(a.arrivals) > 0 {
			t.Error("it has expired early")
		}
		time.Sleep(2 * time.Second)
		if n := has[*mcdata.FDNetworkNotification](t, a); n.Deleted || n.ID != f.About.ID {
			t.Errorf("got %+v", n)
		}
	})
}

func Test7_7_2_3_SilentSessionIsReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, func(c *setup.Config) { c.Sessions.HangTime = config.Duration(time.Minute) })
		a, b := r.join(ada), r.join(ben)
		_, err := a.OpenSession(t.Context(), onnet.SessionRequest{With: ben})
		must(t, err)
		began := time.Now()
		for _, c := range []*client{a, b} {
			opened, ended := <-c.sessions, <-c.sessions
			if opened.Ended != "" || !strings.Contains(ended.Ended, "hang time") || time.Since(began) < time.Minute {
				t.Errorf("%+v, and after %v %+v", opened, time.Since(began), ended)
			}
		}
	})
}

// A garbledConn spoils the first situation that it carries, so that the server does not know whom it is from.
type garbledConn struct {
	net.Conn
	done *atomic.Bool
}

func (c garbledConn) Write(b []byte) (int, error) {
	if bytes.Contains(b, []byte(onwire.Situation)) && !c.done.Swap(true) {
		return c.Conn.Write(bytes.Replace(b, []byte("sip:ada@"), []byte("sip:eve@"), 1))
	}
	return c.Conn.Write(b)
}

func TestSituationThatIsNotTakenIsStatedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.wrap = func(conn net.Conn) net.Conn { return garbledConn{conn, new(atomic.Bool)} }
		r.join(ada).SetSituation(onnet.Situation{Status: "available"})
		for _, want := range []string{"", "available"} {
			synctest.Wait()
			r.mu.Lock()
			if got := r.account(ada).binding.status; got != want {
				t.Errorf("the server has %q, not %q", got, want)
			}
			r.mu.Unlock()
			time.Sleep(onwire.KeepAlive)
		}
	})
}

package mcserver

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/server/setup"
	"mcagent/onnet"
)

func TestFleetingFactsDoNotWaitBehindLastingOnes(t *testing.T) {
	m, now := memory{facts: map[string]fact{}}, time.Now()
	lasting, fleeting := fact{Expires: now.Add(time.Hour)}, fact{Expires: now.Add(fleetingLife), fleeting: true}
	m.learn("message", lasting)
	m.learn("made lasting", fleeting)
	m.learn("made lasting", lasting)
	m.learn("ping", fleeting)
	if m.expire(now); len(m.facts) != 3 {
		t.Errorf("at once it has only %v", m.facts)
	}
	names := m.expire(now.Add(time.Minute))
	if _, kept := m.facts["ping"]; kept || len(m.facts) != 2 || names != nil {
		t.Errorf("after a minute it has %v, and deletes %q", m.facts, names)
	}
	if names := m.expire(now.Add(2 * time.Hour)); len(m.facts) > 0 || !slices.Equal(names, []string{"message", "made lasting"}) {
		t.Errorf("in the end it has %v, and deletes %q", m.facts, names)
	}
}

func TestLostConnectionsLeaveNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const timeToLive = time.Minute
		r := newRig(t, func(c *setup.Config) { c.Delivery.TimeToLive = config.Duration(timeToLive) })
		a, b := r.join(ada), r.join(ben)
		for range 5 {
			_, err := a.OpenSession(t.Context(), onnet.SessionRequest{With: ben})
			must(t, err)
			a.say(t, ada, ben, "in the session")
			<-b.arrivals
			b.SetCoverage(false)
			synctest.Wait()
			a.say(t, ada, ben, strings.Repeat("large", 2000))
			b.SetCoverage(true)
			<-b.arrivals
			synctest.Wait()
		}
		b.SetCoverage(false)
		a.say(t, ada, ben, "never taken")
		a.SetCoverage(false)
		time.Sleep(timeToLive + time.Second)
		r.mu.Lock()
		defer r.mu.Unlock()
		left := map[string]int{"links": len(r.links), "sessions": len(r.sessions), "facts": len(r.memory.facts),
			"names": len(r.memory.lasting), "octets": int(r.held), "calls": r.account(ada).calls}
		for what, n := range left {
			if n != 0 {
				t.Errorf("%d %s are left", n, what)
			}
		}
	})
}

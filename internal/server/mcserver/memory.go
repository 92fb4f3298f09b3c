package mcserver

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

// maxFacts bounds the memory. Past it the oldest are forgotten early: the devices drop duplicates too.
const maxFacts = 500_000

// A fact is the memory of a message or an item, which exposes its duplicates and matches its reports.
type fact struct {
	Expires  time.Time
	Target   mcdata.ID
	Standard bool // its standard parts have been passed on
	fleeting bool // it is not on disk
	Asked    int  // how many recipients were asked to report
}

func messageFact(origin mcdata.ID, id uuid.UUID) string {
	return fmt.Sprintf("message %s %s", origin, id)
}

// A memory forgets in order of learning. Fleeting facts have their own order, or
// they would wait behind the others for a whole time to live, and crowd them out.
type memory struct {
	facts             map[string]fact
	lasting, fleeting []string // names, oldest first
}

func (m *memory) learn(name string, f fact) {
	order := &m.lasting
	if f.fleeting {
		order = &m.fleeting
	}
	if earlier, known := m.facts[name]; !known || earlier.fleeting != f.fleeting {
		*order = append(*order, name)
	}
	m.facts[name] = f
}

// expire returns the names that are to go from the disk too.
func (m *memory) expire(now time.Time) (names []string) {
	for ; len(m.fleeting) > 0; m.fleeting = m.fleeting[1:] {
		if f := m.facts[m.fleeting[0]]; f.fleeting && !now.After(f.Expires) {
			break
		} else if f.fleeting {
			delete(m.facts, m.fleeting[0])
		}
	}
	for len(m.lasting) > 0 && (len(m.lasting) > maxFacts || now.After(m.facts[m.lasting[0]].Expires)) {
		delete(m.facts, m.lasting[0])
		names, m.lasting = append(names, m.lasting[0]), m.lasting[1:]
	}
	return names
}

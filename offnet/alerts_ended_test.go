package offnet

import (
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

func TestEndingsAreBoundedAndUnsignedOnesGoFirst(t *testing.T) {
	es, key, signed := endings{}, userInGroup{user: "sip:ada@fire.example"}, ending{at: time.Unix(2, 0), overruled: uuid.UUID{1}}
	flood := func(with ending) {
		for n := range 2 * maxEndings {
			if es.note(userInGroup{user: mcdata.ID(strconv.Itoa(n))}, with); len(es) > maxEndings {
				t.Fatalf("the table has %d entries", len(es))
			}
		}
	}
	es.note(key, signed)
	es.note(key, ending{at: time.Unix(1, 0)})
	if flood(ending{nameless: new(openAlert)}); es[key] != signed {
		t.Errorf("after an older cancel and a flood, it has %+v", es[key])
	}
	flood(signed)
}

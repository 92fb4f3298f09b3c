package offnet

import (
	"cmp"
	"maps"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/timer"
	"mcagent/mcdata"
)

const maxEndings = 8192

// The standard's alerts and cancels have no ID: they name only a user and a group.
type userInGroup struct{ user, group mcdata.ID }

// An ending is what is remembered of a user's cancelled alerts in one group, so
// that a straggler with no ID is not taken for a new alert.
type ending struct {
	at        time.Time  // of the latest cancel, or of a later repeat of a cancelled alert
	nameless  *openAlert // the last alert that was cancelled before any item gave its ID
	overruled uuid.UUID  // the ID of the last alert that another than its user cancelled
}

type endings map[userInGroup]ending

// note enters an ending. In a plain group anybody can fill the table with cancels,
// so a full one keeps only what names an alert by its ID, which takes a signature.
// Forgetting costs at worst an alert that shows again.
func (es endings) note(key userInGroup, news ending) {
	last, known := es[key]
	if !known && len(es) >= maxEndings {
		maps.DeleteFunc(es, func(_ userInGroup, old ending) bool { return old.overruled == uuid.Nil })
		if len(es) > maxEndings/2 {
			clear(es)
		}
	}
	es[key] = ending{timer.Later(last.at, news.at), cmp.Or(news.nameless, last.nameless), cmp.Or(news.overruled, last.overruled)}
}

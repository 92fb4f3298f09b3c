package onwire

import (
	"cmp"
	"mime"
	"strconv"
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

// MaxAge bounds the age that a peer may claim for anything.
const MaxAge = 365 * 24 * time.Hour

// An Item is a signed catch-up item and what is needed to route it, which
// travels in the parameters of its media type. See onnet.Item.
type Item struct {
	Data     []byte
	Age      time.Duration
	Hops     int
	Origin   mcdata.ID
	Target   mcdata.ID
	Group    bool
	Priority mcdata.Priority
	Message  uuid.UUID
}

// FormatAge writes an age in milliseconds.
func FormatAge(age time.Duration) string {
	return strconv.FormatInt(min(max(age, 0), MaxAge).Milliseconds(), 10)
}

// ParseAge is the inverse of [FormatAge].
func ParseAge(text string) (time.Duration, error) {
	ms, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, err
	}
	return time.Duration(min(ms, uint64(MaxAge.Milliseconds()))) * time.Millisecond, nil
}

func (it *Item) contentType() string {
	parameters := map[string]string{"origin": string(it.Origin), "priority": it.Priority.String(),
		"age": FormatAge(it.Age), "hops": strconv.Itoa(min(max(it.Hops, 0), 255))}
	if it.Group {
		parameters["group"] = string(it.Target)
	} else {
		parameters["user"] = string(it.Target)
	}
	if it.Message != uuid.Nil {
		parameters["message"] = it.Message.String()
	}
	return mime.FormatMediaType(typeItem, parameters)
}

func parseItem(parameters map[string]string, data []byte) (Item, error) {
	group, user := parameters["group"], parameters["user"]
	it := Item{Data: data, Origin: mcdata.ID(parameters["origin"]), Target: mcdata.ID(cmp.Or(group, user)), Group: group != ""}
	age, badAge := ParseAge(parameters["age"])
	hops, badHops := strconv.ParseUint(parameters["hops"], 10, 8)
	message, badMessage := uuid.Parse(cmp.Or(parameters["message"], uuid.Nil.String()))
	badPriority := it.Priority.UnmarshalText([]byte(parameters["priority"]))
	if cmp.Or(badAge, badHops, badMessage, badPriority, it.Origin.Check(), it.Target.Check()) != nil || group != "" && user != "" || len(data) == 0 {
		return it, Malformed("an item is empty, or its parameters are missing or wrong")
	}
	it.Age, it.Hops, it.Message = age, int(hops), message
	return it, nil
}

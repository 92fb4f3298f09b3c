package onwire

import (
	"cmp"
	"strconv"
	"time"

	"mcagent/mcdata"
)

// An Adhoc is an ad hoc group that a server holds, or a request about one. See onnet.AdhocGroup.
type Adhoc struct {
	ID            mcdata.ID
	Creator       mcdata.ID
	Preconfigured mcdata.ID
	Name          string
	Members       []mcdata.ID
	Criteria      string
	Lifetime      time.Duration
	Nonce         uint64
	Revision      uint64
	Released      bool
}

func decimal(n uint64) string {
	if n == 0 {
		return ""
	}
	return strconv.FormatUint(n, 10)
}

// Describe adds to info all that it has elements for, but the ID.
func (a *Adhoc) Describe(info *Info) {
	info.Creator, info.Preconfigured, info.Name, info.Criteria = a.Creator, a.Preconfigured, a.Name, a.Criteria
	if info.Nonce, info.Revision = decimal(a.Nonce), decimal(a.Revision); a.Lifetime > 0 {
		info.Lifetime = FormatAge(a.Lifetime)
	}
}

// Request returns the body of a request that is about the group.
func (a *Adhoc) Request(t RequestType) Body {
	info := &Info{Type: t, RequestURI: a.ID}
	a.Describe(info)
	return Body{Info: info, Recipients: a.Members}
}

// State returns the body in which a server says how the group stands.
func (a *Adhoc) State() Body {
	body := a.Request(AdhocState)
	if body.Info.RequestURI, body.Info.CallingGroup = "", a.ID; a.Released {
		body.Info.Type = AdhocRelease
	}
	return body
}

// AdhocIn is the inverse of both. It needs b.Info, and fails with a [*Fault].
func AdhocIn(b Body) (Adhoc, error) {
	i := b.Info
	a := Adhoc{ID: cmp.Or(i.CallingGroup, i.RequestURI), Creator: i.Creator, Preconfigured: i.Preconfigured, Name: i.Name,
		Members: b.Recipients, Criteria: i.Criteria, Released: i.Type == AdhocRelease}
	var errs [3]error
	a.Lifetime, errs[0] = ParseAge(cmp.Or(i.Lifetime, "0"))
	a.Nonce, errs[1] = strconv.ParseUint(cmp.Or(i.Nonce, "0"), 10, 64)
	a.Revision, errs[2] = strconv.ParseUint(cmp.Or(i.Revision, "0"), 10, 32)
	if cmp.Or(errs[:]...) != nil {
		return a, Malformed("an ad hoc group's time to live, nonce or revision is not a number")
	}
	return a, nil
}

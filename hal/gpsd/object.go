package gpsd

import (
	"bytes"
	"encoding/json"
	"errors"

	"mcagent/hal"
)

// An object is what we use of one line from gpsd.
type object struct {
	Class   string     `json:"class"`
	Devices []struct{} `json:"devices"`

	Mode      int      `json:"mode"`
	Time      string   `json:"time"`
	Latitude  *float64 `json:"lat"`
	Longitude *float64 `json:"lon"`
	AltMSL    *float64 `json:"altMSL"`
	Alt       *float64 `json:"alt"` // the only altitude before gpsd 3.20
	EPH       float64  `json:"eph"`
	EPX       float64  `json:"epx"`
	EPY       float64  `json:"epy"`
}

// The values of a TPV object's mode that carry a position.
const (
	mode2D = 2
	mode3D = 3
)

// parse fails only on a line that cannot be gpsd's. An object that it cannot
// read comes back empty: some releases write "nan" for a number, and a class
// that we do not use may give one of our names another type.
func parse(line []byte) (object, error) {
	line = bytes.TrimSpace(line)
	if len(line) > 0 && line[0] != '{' {
		return object{}, errors.New("it does not speak gpsd's JSON")
	}
	var o object
	if readable := json.Unmarshal(line, &o) == nil; !readable {
		o = object{}
	}
	return o, nil
}

// fix returns the position in o, if it holds a usable one.
func (o object) fix() (hal.Fix, bool) {
	if o.Class != "TPV" || o.Mode < mode2D || o.Latitude == nil || o.Longitude == nil {
		return hal.Fix{}, false
	}
	fix := hal.Fix{Latitude: *o.Latitude, Longitude: *o.Longitude, Accuracy: o.EPH}
	if fix.Accuracy <= 0 {
		fix.Accuracy = max(o.EPX, o.EPY, 0)
	}
	if o.Mode >= mode3D {
		if fix.Altitude = o.AltMSL; fix.Altitude == nil {
			fix.Altitude = o.Alt
		}
	}
	return fix, fix.Check() == nil
}

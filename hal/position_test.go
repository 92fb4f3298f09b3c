package hal

import (
	"context"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestFixCheck(t *testing.T) {
	for _, good := range []Fix{{}, {Latitude: -90, Longitude: 180, Altitude: new(-430.0), Accuracy: 3, Age: time.Hour}} {
		if err := good.Check(); err != nil {
			t.Errorf("%+v: %v", good, err)
		}
	}
	for _, c := range []struct {
		fix  Fix
		want string
	}{
		{Fix{Latitude: 90.1}, "latitude"},
		{Fix{Latitude: math.NaN()}, "latitude"},
		{Fix{Longitude: -180.1}, "longitude"},
		{Fix{Altitude: new(math.Inf(1))}, "altitude"},
		{Fix{Accuracy: -1}, "accuracy"},
		{Fix{Age: -1}, "age"},
	} {
		if err := c.fix.Check(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want an error on the %s", c.fix, err, c.want)
		}
	}
}

func TestFixedNeverGoesStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		var last time.Time
		Fixed{Latitude: 51.5, Age: time.Hour}.Run(ctx, func(f Fix) {
			if last = time.Now(); f != (Fix{Latitude: 51.5}) {
				t.Errorf("reported %+v", f)
			}
		}, func(err error) { t.Error(err) })
		if time.Since(last) > fixedInterval {
			t.Errorf("the last report is %v old", time.Since(last))
		}
	})
}

func TestImpossibleFixedPositionIsTrouble(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	Fixed{Latitude: 91}.Run(ctx, func(Fix) { t.Fatal("it was reported") }, func(err error) {
		if cancel(); err == nil {
			t.Error("no cause was given")
		}
	})
}

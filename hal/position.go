// Package hal is what the agent knows of a device's hardware: small interfaces
// here, and a sub-package for each driver.
package hal

import (
	"context"
	"fmt"
	"math"
	"time"
)

// A Fix is a position on the WGS 84 ellipsoid.
type Fix struct {
	Latitude, Longitude float64       // degrees north and east
	Altitude            *float64      // metres above mean sea level; nil if unknown
	Accuracy            float64       // horizontal error in metres; 0 if unknown
	Age                 time.Duration // how old the fix was when it was reported
}

// Check reports why f cannot be a position, or nil if it can.
func (f Fix) Check() error {
	switch {
	case !finite(f.Latitude) || math.Abs(f.Latitude) > 90:
		return fmt.Errorf("the latitude is %g; it must be from -90 to 90 degrees", f.Latitude)
	case !finite(f.Longitude) || math.Abs(f.Longitude) > 180:
		return fmt.Errorf("the longitude is %g; it must be from -180 to 180 degrees", f.Longitude)
	case f.Altitude != nil && !finite(*f.Altitude):
		return fmt.Errorf("the altitude is %g; it must be a number of metres", *f.Altitude)
	case !finite(f.Accuracy) || f.Accuracy < 0:
		return fmt.Errorf("the accuracy is %g; it must be 0 or more metres", f.Accuracy)
	case f.Age < 0:
		return fmt.Errorf("the age is %v; it cannot be negative", f.Age)
	}
	return nil
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

// A PositionSource says where the device is.
type PositionSource interface {
	// Run calls report with each fix, which has passed Check, until ctx ends.
	// It never gives up: it calls trouble with the cause when the source
	// fails, and with nil when it recovers. Both are called from Run's own
	// goroutine, and should return promptly.
	Run(ctx context.Context, report func(Fix), trouble func(error))
}

// Fixed is the configured position of a device that does not move.
type Fixed Fix

// fixedInterval is far shorter than any age at which a fix is called stale.
const fixedInterval = 5 * time.Second

// Run reports the position at once and every five seconds, always with no age,
// so that it never goes stale.
func (f Fixed) Run(ctx context.Context, report func(Fix), trouble func(error)) {
	fix := Fix(f)
	fix.Age = 0
	if err := fix.Check(); err != nil {
		trouble(fmt.Errorf("correct the configured position: %w", err))
		<-ctx.Done()
		return
	}
	tick := time.NewTicker(fixedInterval)
	defer tick.Stop()
	for {
		report(fix)
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

package agent

import (
	"context"
	"time"

	"mcagent/hal"
	"mcagent/hal/gpsd"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/health"
)

// followPosition runs the source that the bundle names now.
func (a *Agent) followPosition(ctx context.Context) {
	want := a.core.Bundle().Position
	if want == a.position {
		return
	}
	if a.position = want; a.endPosition != nil {
		a.endPosition()
		a.core.Warn(health.PositionLost, "")
	}
	var source hal.PositionSource
	switch want.Source {
	case config.PositionGPSD:
		source = gpsd.New(want.GPSD)
	case config.PositionFixed:
		source = hal.Fixed{Latitude: want.Latitude, Longitude: want.Longitude}
	default:
		return
	}
	ctx, a.endPosition = context.WithCancel(ctx)
	a.tasks.Go(func() {
		source.Run(ctx, func(fix hal.Fix) {
			_ = a.post(ctx, func(c *core.Core) { _, _ = c.SetFix(fix) }) // a source reports only valid fixes
		}, func(err error) {
			_ = a.post(ctx, func(c *core.Core) { c.Warn(health.PositionLost, errorText(err)) })
		})
	})
}

// SetPosition takes a position that a client has pushed.
func (a *Agent) SetPosition(ctx context.Context, p core.Position) (core.Position, error) {
	const maxAge = 1e9 // seconds, which a time.Duration still holds
	return change(ctx, a, func(c *core.Core) (core.Position, error) {
		return c.SetFix(hal.Fix{Latitude: p.Latitude, Longitude: p.Longitude, Altitude: p.Altitude, Accuracy: p.Accuracy,
			Age: time.Duration(max(min(p.Age, maxAge), -1) * float64(time.Second))})
	})
}

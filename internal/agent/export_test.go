package agent

import (
	"context"

	"mcagent/internal/core"
)

// Paused runs f on the engine's goroutine, so that nothing is committed meanwhile.
func (a *Agent) Paused(ctx context.Context, f func()) error {
	_, err := view(ctx, a, func(*core.Core) bool { f(); return true })
	return err
}

package main

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// returnMemory gives the heap of a burst back to the system once the daemon is
// quiet again. Left to itself, a Go program that allocates little keeps it for minutes.
func returnMemory(ctx context.Context) {
	const (
		every = 5 * time.Second
		quiet = 512 << 10 // octets allocated in that time
		worth = 2 << 20   // octets allocated since the last return
	)
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	var before, returned uint64
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		metrics.Read(sample)
		allocated := sample[0].Value.Uint64()
		if allocated-before < quiet && allocated-returned > worth {
			debug.FreeOSMemory()
			returned = allocated
		}
		before = allocated
	}
}

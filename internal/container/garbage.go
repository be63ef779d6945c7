package container

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go's default lets the heap double. That collects a small heap every few dozen loans, and wastes memory on a large one.
const (
	leastGarbage        = 16 << 20 // bytes between two collections
	leastGarbagePercent = 40       // the same, of what is in use
	mostGarbagePercent  = 400      // Go scales its smallest heap, of 4 MB, by this too
)

// paceCollector fits GOGC to the heap after each collection, until ctx ends. A GOGC in the environment wins.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" || ctx.Err() != nil {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(garbagePercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), paceCollector, ctx) // garbage from the start, so the next collection frees it
}

func garbagePercent(liveBytes uint64) int {
	return int(min(max(100*leastGarbage/max(liveBytes, 1), leastGarbagePercent), mostGarbagePercent))
}

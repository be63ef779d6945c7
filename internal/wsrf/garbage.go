package wsrf

import (
	"runtime/debug"
	"sync"
)

// heavyGCPercent is GOGC during a heavy read. By default the heap grows to twice what is in use, and a heavy read both
// sets the peak of that and makes garbage fast enough to fill the other half.
const heavyGCPercent = 40

var usualGCPercent = sync.OnceValue(func() int {
	usual := debug.SetGCPercent(heavyGCPercent) // there is no way just to read it
	debug.SetGCPercent(usual)
	return usual
})

// collectEagerly holds until restore is called. A setting that is lower already, or off, stays as it is.
func collectEagerly() (restore func()) {
	usual := usualGCPercent()
	debug.SetGCPercent(min(usual, heavyGCPercent))
	return func() { debug.SetGCPercent(usual) }
}

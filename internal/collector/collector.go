// Package collector paces the garbage collector for the commands.
package collector

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// The garbage that may gather between collections is half the live heap, within these limits.
const leastGarbage, mostGarbage = 64 << 20, 160 << 20

// gcPercent replaces Go's rule of letting the heap double, which collects too often in a small study and takes too
// much memory in a large one.
func gcPercent(liveBytes uint64) int {
	garbage := min(max(liveBytes/2, leastGarbage), mostGarbage)
	return int(min(max(100*garbage/max(liveBytes, 1), 25), 400))
}

// Pace applies gcPercent now and after each collection, unless the user has set GOGC.
func Pace() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	// The cleanup of an object that is garbage from the start runs after the next collection.
	runtime.AddCleanup(new(*byte), func(struct{}) { Pace() }, struct{}{})
}

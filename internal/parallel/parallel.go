// Package parallel runs the iterations of a loop on several threads.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Workers resolves a user's setting, in which 0 means all cores.
func Workers(setting int) int {
	if setting <= 0 {
		return runtime.GOMAXPROCS(0)
	}
	return setting
}

// For calls body for 0 to n-1 on at most workers threads, the caller's included. It returns the error of the lowest
// iteration that fails; later ones may then be skipped.
func For(workers, n int, body func(i int) error) error {
	if min(workers, n) <= 1 {
		for i := range n {
			if err := body(i); err != nil {
				return err
			}
		}
		return nil
	}
	var (
		next   atomic.Int64
		group  sync.WaitGroup
		mutex  sync.Mutex
		first  = n
		result error
	)
	work := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			if err := body(i); err != nil {
				next.Store(int64(n))
				mutex.Lock()
				if i < first {
					first, result = i, err
				}
				mutex.Unlock()
			}
		}
	}
	for range min(workers, n) - 1 {
		group.Go(work)
	}
	work()
	group.Wait()
	return result
}

// Do is like For, over some tasks and on all cores.
func Do(tasks ...func() error) error {
	return For(Workers(0), len(tasks), func(i int) error { return tasks[i]() })
}

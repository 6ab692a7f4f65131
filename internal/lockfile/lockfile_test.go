package lockfile

import (
	"errors"
	"path/filepath"
	"testing"
)

func TestOneHolderAtATime(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state", "lock")
	if Held(path) {
		t.Error("a lock that was never taken is held")
	}
	for range 2 {
		release, err := Acquire(path)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := Acquire(path); !errors.Is(err, ErrHeld) || !Held(path) {
			t.Errorf("a second holder got %v, and Held is %v", err, Held(path))
		}
		release()
		if Held(path) {
			t.Error("the lock is held after its release")
		}
	}
}

package collector

import "testing"

func TestLargeHeapsGetLessHeadroom(t *testing.T) {
	for live, want := range map[uint64]int{0: 400, 4 << 20: 400, 32 << 20: 200, 64 << 20: 100, 200 << 20: 50, 400 << 20: 40, 1 << 30: 25} {
		if got := gcPercent(live); got != want {
			t.Errorf("with %d MB live the heap may grow by %d%%, want %d%%", live>>20, got, want)
		}
	}
}

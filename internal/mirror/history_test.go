package mirror

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// However it is thinned, a history never dates a unit too early, nor later than its bound.
func TestHistoryErrsOnlyTowardsWaiting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keep := rapid.Int64Range(1, 2000).Draw(t, "keep")
		gaps := rapid.SliceOfN(rapid.Int64Range(0, int64(time.Second)), 1, 20).Draw(t, "gaps")
		var (
			h     history
			exact []Time
		)
		now := second
		for i := range rapid.IntRange(1, 3000).Draw(t, "units") {
			now += Time(gaps[i%len(gaps)])
			h.add(now, 1, keep)
			exact = append(exact, now)
		}
		if len(h.Marks) > maxMarks {
			t.Fatalf("%d marks, want %d at most", len(h.Marks), maxMarks)
		}
		slack := (now - exact[0]) / 128
		slices.Reverse(exact)
		for i, want := range exact[:min(len(exact), int(keep))] {
			if got := h.nthLast(int64(i + 1)); got < want || got > want+slack {
				t.Fatalf("unit %d from the end is dated %d, want from %d to %d", i+1, got, want, want+slack)
			}
		}
	})
}

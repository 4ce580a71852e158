package mirror

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// drawHistory returns a history of units spent at whole seconds.
func drawHistory(t *rapid.T, label string) history {
	h, at := history{Base: rapid.Int64Range(0, 1000).Draw(t, label)}, Time(time.Hour)
	for _, n := range rapid.SliceOfN(rapid.Int64Range(0, 5), 0, 40).Draw(t, label) {
		if at = at.Add(time.Second); n > 0 {
			h.add(at, n, maxUnits)
		}
	}
	return h
}

func TestMergedHistoryIsTheStricterAtEveryMoment(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ours, theirs := drawHistory(t, "ours"), drawHistory(t, "theirs")
		merged := history{ours.Base, slices.Clone(ours.Marks)}
		merged.merge(&theirs, 3*time.Second)
		for at := Time(time.Hour - 5*time.Second); at < Time(time.Hour+time.Minute); at = at.Add(time.Second) {
			got, least := merged.since(at), max(ours.since(at), theirs.since(at.Add(3*time.Second)))
			if got != least {
				t.Fatalf("%d were spent since %v, want %d", got, time.Duration(at), least)
			}
		}
	})
}

func TestHistoryIsStoredWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawHistory(t, "history")
		text, err := want.MarshalText()
		if err != nil {
			t.Fatal(err)
		}
		var got history
		if err := got.UnmarshalText(text); err != nil || got.Base != want.Base || !slices.Equal(got.Marks, want.Marks) {
			t.Fatalf("got %v (%v), want %v", got, err, want)
		}
	})
	for _, text := range []string{"", "!", "gA", "AAI"} {
		if err := new(history).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

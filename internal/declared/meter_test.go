package declared

import (
	"testing"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

func TestDeclaredLimitsAllowForTheNetwork(t *testing.T) {
	const s, unknown = time.Second, -1
	// A step answers the oldest request in flight, or tries a request that must wait until a time.
	type step struct {
		at, until time.Duration
		answer    bool
	}
	for name, tt := range map[string]struct {
		size  Size
		steps []step
	}{
		"a window runs from each answer": {Size{Kind: Window, N: 2, Per: 10 * s}, []step{
			{at: 0}, {at: 0}, {at: 1 * s, until: 11 * s},
			{at: 2 * s, answer: true}, {at: 5 * s, answer: true},
			{at: 10 * s, until: 12 * s}, {at: 12 * s}, {at: 12 * s, until: 15 * s}, {at: 15 * s},
		}},
		"a token comes back from its answer": {Size{Kind: Bucket, N: 1, Per: 4 * s, Burst: 2}, []step{
			{at: 0}, {at: 0}, {at: 9 * s, until: 13 * s},
			{at: 10 * s, answer: true}, {at: 10 * s, answer: true},
			{at: 10 * s, until: 14 * s}, {at: 14 * s}, {at: 14 * s, until: 18 * s},
		}},
		"a tiny window waits for an answer, or for the flight to lapse": {Size{Kind: Window, N: 1, Per: 60}, []step{
			{at: 0}, {at: 1 * s, until: 60*s + 60}, {at: 2 * s, answer: true}, {at: 2 * s, until: 2*s + 60}, {at: 2*s + 60},
		}},
		"so does a tiny bucket": {Size{Kind: Bucket, N: 1, Per: 60, Burst: 1}, []step{
			{at: 0}, {at: 1 * s, until: 60*s + 60}, {at: 2 * s, answer: true}, {at: 2 * s, until: 2*s + 60}, {at: 2*s + 60},
		}},
		"a slot is free at its answer": {Size{Kind: Concurrent, N: 1}, []step{
			{at: 0}, {at: 60 * s, until: unknown}, {at: 61 * s, answer: true}, {at: 61 * s},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			const start = instant.Time(1_000_000_000 * time.Second)
			m, d := NewMeter(&Rule{Size: tt.size}, 0), &gate.Demand{Cost: 1, Weight: 1}
			for i, step := range tt.steps {
				now, want := start.Add(step.at), instant.Time(0)
				switch {
				case step.answer:
					m.Settle(1, now)
					continue
				case step.until == unknown:
					want = instant.Never
				case step.until > 0:
					want = start.Add(step.until)
				}
				h := m.Hold(d, false, now)
				if h.Wake != want {
					t.Fatalf("step %d: held until %v, want %v", i, h.Wake.Sub(start), want.Sub(start))
				}
				if h.Open() {
					m.Charge(d, now)
				}
			}
		})
	}
}

func TestSlowBucketGivesItsWholeBurst(t *testing.T) {
	const now, month = instant.Time(1_000_000_000 * time.Second), 30 * 24 * time.Hour
	for _, size := range []Size{
		{Kind: Bucket, N: 1, Per: month, Burst: 1000},
		{Kind: Bucket, N: 1, Per: 120 * month, Burst: 5000},
		{Kind: Bucket, N: 1, Per: month, Burst: 100},
	} {
		m, d := NewMeter(&Rule{Size: size}, 0), &gate.Demand{Cost: 1, Weight: 1}
		var sent int64
		for ; sent <= size.Burst && m.Hold(d, false, now).Open(); sent++ {
			m.Settle(m.Charge(d, now), now)
			var facts fact.Set
			var restored Table
			(&Table{Meters: map[digest.ID]*Meter{1: m}}).Save(&facts, now)
			if restored.Restore(&facts); restored.Meters[1].Remaining(now) != size.Burst-sent-1 {
				t.Fatalf("%+v: %d are restored after %d", size, restored.Meters[1].Remaining(now), sent+1)
			}
		}
		if wait := m.Hold(d, false, now).Wake.Sub(now); sent != size.Burst || (wait-size.Per).Abs() > time.Second {
			t.Errorf("%+v: a burst of %d, and then a wait of %v", size, sent, wait)
		}
	}
}

func TestEachRuleCountsItsOwnUnit(t *testing.T) {
	const now = instant.Time(1_000_000_000 * time.Second)
	plan := &Plan{Rules: []Rule{
		{ID: 1, Size: Size{Kind: Window, N: 10, Per: time.Minute}},
		{ID: 2, Size: Size{Kind: Window, N: 1000, Per: time.Minute, Unit: "tokens"}},
	}}
	demand := func(unit string) gate.Demand {
		return gate.Demand{Cost: map[string]int64{"requests": 1, "tokens": 400}[unit], Weight: 1}
	}
	var table Table
	for sent := range 3 {
		p := gate.Panel{Now: now}
		if table.Judge(&p, plan, &Caller{}, demand, Coverage{}); p.Open() != (sent < 2) || !p.Open() && p.Unit != "tokens" {
			t.Fatalf("after %d requests: %+v", sent, p.Verdict)
		}
		debits, _ := table.Charge(nil, plan, &Caller{}, demand, Coverage{}, now)
		table.Settle(debits, now)
	}
}

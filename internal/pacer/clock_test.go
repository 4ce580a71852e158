package pacer

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/memstore"
)

// A wallClock can leap, as the real one does when it is set or the machine wakes.
type wallClock struct{ lead atomic.Int64 }

func (w *wallClock) now() time.Time       { return time.Now().Add(time.Duration(w.lead.Load())) }
func (w *wallClock) leap(d time.Duration) { w.lead.Add(int64(d)) }

func TestClockCountsOnlySuspensions(t *testing.T) {
	const s, h = time.Second, time.Hour
	for name, c := range map[string]struct {
		leaps []time.Duration
		want  time.Duration
	}{
		"suspended twice":          {[]time.Duration{8 * h, 30 * s}, 8*h + 30*s},
		"set back":                 {[]time.Duration{-h}, 0},
		"set back and put right":   {[]time.Duration{-h, h + s}, 0},
		"set back, then suspended": {[]time.Duration{-24 * h, h}, h},
		"small steps":              {[]time.Duration{3 * s, 3 * s, 3 * s, 3 * s, -s, 3 * s}, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			var wall wallClock
			clock, began := clock{wall: wall.now}, time.Now()
			first := clock.now()
			for _, leap := range c.leaps {
				wall.leap(leap)
				time.Sleep(time.Minute)
				clock.now()
			}
			if got := clock.now().Sub(first) - time.Since(began); got != c.want {
				t.Errorf("%s: the clock gained %v, want %v", name, got, c.want)
			}
		})
	}
}

func TestQuotaResetsWhileSuspended(t *testing.T) {
	eachPlace(t, func(t *testing.T, r *rig) {
		r.mustPass(daily())
		r.suspend(23 * time.Hour)
		if err := r.pass(daily(), time.Minute); !timesOut(err, 59*time.Minute, time.Hour) {
			t.Errorf("an hour before the reset: %v", err)
		}
		r.suspend(2 * time.Hour)
		r.mustPass(daily())
		if err := r.pass(daily(), time.Minute); !timesOut(err, 23*time.Hour, 24*time.Hour) {
			t.Errorf("what was spent after waking counts for too little: %v", err)
		}
	})
}

func TestWaiterWakesSoonAfterASuspension(t *testing.T) {
	eachPlace(t, func(t *testing.T, r *rig) {
		r.mustPass(daily())
		time.AfterFunc(time.Minute, func() { r.suspend(30 * time.Hour) })
		start := time.Now()
		if err := r.pass(daily(), 25*time.Hour); err != nil || time.Since(start) > time.Minute+longestSleep+time.Second {
			t.Errorf("after %v awake: %v", time.Since(start), err)
		}
	})
}

func TestDeferralEndsSoonAfterASuspension(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, start := newRig(t, nil), time.Now()
		time.AfterFunc(time.Second, func() { r.wall.leap(50 * time.Minute) })
		if r.Defer(t.Context(), daily(), time.Hour, nil); time.Since(start) != 10*time.Minute {
			t.Errorf("it slept for %v awake, want 10m", time.Since(start))
		}
	})
}

func TestOwnCopyAgesWhileSuspended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, new(memstore.Store))
		r.mustPass(daily())
		r.store.Fail(memstore.Down) // The network is slower to wake.
		r.suspend(25 * time.Hour)
		r.mustPass(daily())
	})
}

func TestSettingTheWallClockBackMovesNoWait(t *testing.T) {
	eachPlace(t, func(t *testing.T, r *rig) {
		r.mustPass(oneIn(5 * time.Minute))
		time.AfterFunc(time.Minute, func() { r.wall.leap(-100 * time.Hour) })
		time.AfterFunc(2*time.Minute, func() { r.wall.leap(5 * time.Second) })
		start := time.Now()
		if err := r.pass(oneIn(5*time.Minute), time.Hour); err != nil || time.Since(start).Round(time.Second) != 5*time.Minute {
			t.Errorf("after %v: %v; want it to go after 5m", time.Since(start), err)
		}
	})
}

// After a rest the others may be back in the store, so a process asks before it goes on with its share.
func TestStoreIsTriedAtOnceAfterASuspension(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, new(memstore.Store))
		r.store.Fail(memstore.Down)
		r.mustPass(oneSlot())
		r.store.Fail(memstore.None)
		if r.mustPass(oneSlot()); len(r.store.Values()) > 0 {
			t.Error("a store that has just failed was used")
		}
		r.suspend(time.Hour)
		w := oneSlot()
		if err := r.Wait(t.Context(), w, time.Second, nil); err != nil || len(r.store.Values()) == 0 {
			t.Errorf("the request went without the store: %v", err)
		}
		r.answer(w)
	})
}

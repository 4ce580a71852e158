package mock_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func TestSpenderKeepsItsShareAgainstHeldRequests(t *testing.T) {
	for _, algorithm := range rateAlgorithms {
		for _, random := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/random=%v", algorithm, random), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					m := newMock(t, generic(perMinute(30)), mock.WithAlgorithm(algorithm), mock.WithHold(),
						mock.WithSpender(mock.Spender{Share: 0.35, Random: random}))
					wantEqual(t, "error", job(1000, 16).Run(m.Client()).Err, nil)
					c := m.Counts()
					if share := float64(c.Others) / float64(c.Others+c.Accepted); share < 0.31 || share > 0.39 {
						t.Errorf("the spender took %.3f of all that was spent, want about 0.35", share)
					}
				})
			})
		}
	}
}

func TestSpender(t *testing.T) {
	half := mock.WithSpender(mock.Spender{Share: 0.5})
	t.Run("it spends before the client comes", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(60)), half)
			time.Sleep(21 * time.Second) // its first request, at 2 s, opened the window
			call{}.exhaust(t, m, 50).wantWait(t, "41")
		})
	})
	t.Run("it drops what does not fit", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(60)), half)
			call{}.exhaust(t, m, 60)
			time.Sleep(time.Minute)
			wantEqual(t, "others", m.Counts().Others, 1)
			call{}.exhaust(t, m, 59)
		})
	})
	t.Run("a patient one catches up first", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(60)), mock.WithSpender(mock.Spender{Share: 0.5, Patient: true}))
			call{}.exhaust(t, m, 60)
			time.Sleep(time.Minute)
			call{}.exhaust(t, m, 30)
		})
	})
	t.Run("it spends other units too", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{N: 1_000_000, Per: time.Minute, Cost: byLength}), half)
			call{cost: 1}.spend(t, m, 1)
			time.Sleep(time.Hour)
			wantEqual(t, "others", m.Counts().Others, 30_000_000)
		})
	})
	t.Run("its seed decides its arrivals", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			spent := func(seed uint64) int {
				m := newMock(t, generic(perMinute(60)), mock.WithSeed(seed), mock.WithSpender(mock.Spender{Share: 0.5, Random: true}))
				call{}.spend(t, m, 1)
				m.Advance(time.Hour)
				return m.Counts().Others
			}
			if first, again, other := spent(1), spent(1), spent(2); first != again || first == other {
				t.Errorf("seeds 1, 1 and 2 spent %d, %d and %d", first, again, other)
			}
		})
	})
}

package mock_test

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func TestKatavenWindows(t *testing.T) {
	k := call{key: "sk_live_a"}
	t.Run("a minute, an hour and a day", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Kataven())
			a := k.exhaust(t, m, 60)
			a.wantHeaders(t, headers{"Retry-After": "60", "Content-Type": "text/plain", "X-RateLimit-Limit": ""})
			a.wantBody(t, "rate_limited: per-minute (60) exceeded")

			spendSlowly := func(n int) {
				for ; n > 0; n -= 50 {
					time.Sleep(time.Minute)
					k.spend(t, m, min(n, 50))
				}
			}
			spendSlowly(1000 - 61) // the refusal counted
			a = k.exhaust(t, m, 0)
			a.wantWait(t, "2460")
			a.wantBody(t, "rate_limited: per-hour (1000) exceeded")

			for left := 10000 - 1001; left > 0; left -= 1000 {
				time.Sleep(time.Hour)
				spendSlowly(min(left, 1000))
			}
			k.exhaust(t, m, 0).wantBody(t, "rate_limited: per-day (10000) exceeded")
			time.Sleep(time.Until(time.Unix(midnight, 0).Add(24 * time.Hour)))
			k.spend(t, m, 60)
		})
	})
	t.Run("keys share their tenant's budget, within their own sub-limits", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Kataven(),
				mock.WithAccount("ci", mock.Account{Group: "acme"}),
				mock.WithAccount("prod", mock.Account{Group: "acme"}),
				mock.WithLimit(mock.Limit{Name: "key-per-minute", For: "ci", N: 10}))
			call{key: "ci"}.exhaust(t, m, 10).wantBody(t, "rate_limited: key-per-minute (10) exceeded")
			call{key: "prod"}.exhaust(t, m, 49)
			call{key: "other tenant"}.exhaust(t, m, 60)
		})
	})
	t.Run("the operator changes one tenant's limit mid-run", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Kataven(), mock.WithAccount(k.key, mock.Account{Group: "acme"}))
			k.spend(t, m, 60)
			setLimit(t, m, mock.Limit{Name: "per-minute", For: "acme", N: 100})
			k.exhaust(t, m, 40).wantBody(t, "rate_limited: per-minute (100) exceeded")
			call{key: "other"}.exhaust(t, m, 60)
		})
	})
	t.Run("anonymous requests are not limited", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			call{}.spend(t, newMock(t, mock.Kataven()), 100)
		})
	})
}

func TestKatavenInFlight(t *testing.T) {
	k := call{key: "sk_live_a"}
	// hang leaves 20 requests in flight, until the function that it returns is called.
	hang := func(t *testing.T, m *mock.Mock) (finish func()) {
		t.Helper()
		done := make(chan struct{})
		slow := m.Wrap(roundTripFunc(func(*http.Request) (*http.Response, error) {
			<-done
			return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
		}))
		for range 20 {
			go func() { wantEqual(t, "status", do(t, &http.Client{Transport: slow}, k.request(t)).status, 200) }()
		}
		synctest.Wait()
		return func() {
			close(done)
			synctest.Wait()
		}
	}
	t.Run("20 at once", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Kataven())
			finish := hang(t, m)
			a := k.exhaust(t, m, 0)
			a.wantWait(t, "1")
			a.wantBody(t, "rate_limited: concurrent (20) exceeded")
			finish()
			k.exhaust(t, m, 60-21)
		})
	})
	t.Run("an idle counter expires after an hour", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Kataven())
			finishOld := hang(t, m)
			time.Sleep(59 * time.Minute)
			k.exhaust(t, m, 0) // which is not idle
			time.Sleep(59 * time.Minute)
			k.exhaust(t, m, 0)
			time.Sleep(time.Hour)

			finishNew := hang(t, m)
			finishOld() // frees nothing, having been forgotten
			k.exhaust(t, m, 0)
			finishNew()
		})
	})
}

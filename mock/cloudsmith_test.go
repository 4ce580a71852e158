package mock_test

import (
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func TestCloudsmithClientTypes(t *testing.T) {
	for key, n := range map[string]int{"": 1800, "plain": 5400, "paid": 10800, "custom": 12} {
		t.Run(strconv.Itoa(n), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, mock.Cloudsmith(),
					mock.WithAccount("paid", mock.Account{Tier: "premium"}),
					mock.WithLimit(mock.Limit{Name: "authenticated", For: "custom", N: 12}))
				call{key: key}.exhaust(t, m, n).wantHeaders(t, headers{"X-RateLimit-Limit": strconv.Itoa(n), "Retry-After": "3600"})
			})
		})
	}
}

func TestCloudsmith(t *testing.T) {
	t.Run("the interval spreads what remains", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Cloudsmith())
			call{}.spend(t, m, 1).wantHeaders(t, headers{
				"X-RateLimit-Limit": "1800", "X-RateLimit-Remaining": "1799", "X-RateLimit-Reset": strconv.Itoa(midnight + 3600),
				"X-RateLimit-Interval": "2.00111172874", "Retry-After": "",
			})
			call{}.spend(t, m, 1739).wantHeaders(t, headers{"X-RateLimit-Interval": "60.0"})
		})
	})
	t.Run("the refusal is the vendor's example", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Cloudsmith(), mock.WithLimit(mock.Limit{Name: "anonymous", N: 1}))
			time.Sleep(time.Until(time.Unix(1485708574, 200_000_000)))
			call{}.spend(t, m, 1)
			time.Sleep(time.Hour - 3303_557_626_010*time.Nanosecond)
			a := call{}.exhaust(t, m, 0)
			a.wantHeaders(t, headers{
				"Allow": "GET, OPTIONS", "Content-Type": "application/json", "Retry-After": "3304", "Vary": "Cookie",
				"X-Content-Type-Options": "nosniff", "X-Frame-Options": "SAMEORIGIN",
				"X-RateLimit-Interval": "3303.55762601", "X-RateLimit-Limit": "1", "X-RateLimit-Remaining": "0",
				"X-RateLimit-Reset": "1485712175", "Date": "Sun, 29 Jan 2017 16:54:30 GMT",
			})
			a.wantBody(t, "{\n  \"detail\": \"Request was throttled. Expected available in 3304.0 seconds.\"\n}")
		})
	})
	t.Run("an endpoint's limit replaces the general one", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Cloudsmith(),
				mock.WithRules(mock.Rule{Name: "search", N: 3, Per: time.Minute, Classes: []string{"/search"}}),
				mock.WithClass(func(r *http.Request) string { return r.URL.Path }))
			call{key: "k", path: "/search"}.exhaust(t, m, 3).wantHeaders(t, headers{"X-RateLimit-Limit": "3"})
			call{key: "k"}.spend(t, m, 1).wantHeaders(t, headers{"X-RateLimit-Remaining": "5399"})
		})
	})
	t.Run("the download domain", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.CloudsmithDownloads())
			call{key: "k"}.spend(t, m, 1)
			call{}.exhaust(t, m, 9999).wantWait(t, "600")
		})
	})
}

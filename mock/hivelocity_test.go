package mock_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func TestHivelocity(t *testing.T) {
	t.Run("200 anonymous requests in an hour from the first, across endpoints", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Hivelocity())
			time.Sleep(17 * time.Minute)
			call{path: "/device"}.spend(t, m, 1).wantHeaders(t, headers{
				"X-RateLimit-Limit": "200", "X-RateLimit-Remaining": "199", "X-RateLimit-Reset": "3600",
			})
			time.Sleep(50 * time.Minute)
			a := call{path: "/invoice"}.exhaust(t, m, 199)
			a.wantHeaders(t, headers{
				"X-RateLimit-Limit": "200", "X-RateLimit-Remaining": "0", "X-RateLimit-Reset": "600",
				"Retry-After": "", "Content-Type": "application/json",
			})
			a.wantBody(t, "{\n\"code\": 429,\n\"description\": \"Your IP is rate limited.\"\n}")
			call{key: "k"}.spend(t, m, 1).wantHeaders(t, headers{"X-RateLimit-Remaining": "3599"})
			time.Sleep(10 * time.Minute)
			call{}.exhaust(t, m, 200)
		})
	})
	t.Run("3600 for all the keys of an address", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Hivelocity())
			call{key: "a"}.spend(t, m, 3000)
			call{key: "b"}.exhaust(t, m, 600)
			call{key: "b", ip: "192.0.2.1"}.spend(t, m, 1)
		})
	})
	t.Run("a partner's limit", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.Hivelocity(), mock.WithLimit(mock.Limit{Name: "authenticated", For: "192.0.2.1", N: 4000}))
			call{key: "k", ip: "192.0.2.1"}.exhaust(t, m, 4000).wantHeaders(t, headers{"X-RateLimit-Limit": "4000"})
			call{key: "k"}.spend(t, m, 1).wantHeaders(t, headers{"X-RateLimit-Limit": "3600"})
		})
	})
}

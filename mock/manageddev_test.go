package mock_test

import (
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func TestManagedDevBuckets(t *testing.T) {
	t.Run("each key has a bucket for each class", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.ManagedDev())
			for _, key := range []string{"a", "b"} {
				call{key: key}.exhaust(t, m, 1000).wantHeaders(t, headers{"X-RateLimit-Limit": "1000"})
				for _, method := range []string{http.MethodPost, http.MethodPatch, http.MethodPut, http.MethodDelete} {
					call{key: key, method: method}.spend(t, m, 25).wantHeaders(t, headers{"X-RateLimit-Limit": "100", "Retry-After": ""})
				}
				call{key: key, method: http.MethodPost}.exhaust(t, m, 0)
				call{key: key, method: http.MethodPost, class: "create"}.exhaust(t, m, 5)
			}
		})
	})
	t.Run("the team ceiling spans keys", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			var opts []mock.Option
			for key := range 6 {
				opts = append(opts, mock.WithAccount(strconv.Itoa(key), mock.Account{Group: "team"}))
			}
			m := newMock(t, mock.ManagedDev(), opts...)
			for key := range 5 {
				call{key: strconv.Itoa(key)}.spend(t, m, 1000)
			}
			call{key: "5", method: http.MethodPost}.exhaust(t, m, 0).wantHeaders(t, headers{
				"X-RateLimit-Limit": "100", "X-RateLimit-Remaining": "100", "Retry-After": "1",
			})
			call{key: "outsider"}.spend(t, m, 1)
		})
	})
	t.Run("a plan sizes the limits", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.ManagedDev(),
				mock.WithLimit(mock.Limit{Name: "create", Tier: "fleet", N: 50}),
				mock.WithAccount("big", mock.Account{Tier: "fleet"}))
			call{key: "big", class: "create"}.exhaust(t, m, 50)
			call{key: "small", class: "create"}.exhaust(t, m, 5)
		})
	})
}

func TestManagedDevRefill(t *testing.T) {
	create := call{key: "k", class: "create"}
	t.Run("continuous", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.ManagedDev())
			a := create.exhaust(t, m, 5)
			a.wantHeaders(t, headers{"Retry-After": "12", "X-RateLimit-Remaining": "0", "X-RateLimit-Reset": strconv.Itoa(midnight + 60)})
			a.wantBody(t, `{ "error": { "type": "rate_limit", "code": "rate_limit.exceeded", "message": "rate limit exceeded; retry after 12s", "doc_url": "https://docs.managed.dev/reference/error-codes/#rate_limit.exceeded" }, "request_id": "req_00000006"}`)
			time.Sleep(24 * time.Second)
			create.exhaust(t, m, 2)
		})
	})
	t.Run("at once", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.ManagedDev(), mock.WithAlgorithm(mock.FixedWindow))
			create.spend(t, m, 5)
			time.Sleep(24 * time.Second)
			create.exhaust(t, m, 0).wantWait(t, "36")
			time.Sleep(36 * time.Second)
			create.exhaust(t, m, 5)
		})
	})
}

func TestManagedDevLimitsEndpoint(t *testing.T) {
	limits := call{key: "k", path: "/v1/rate-limits"}
	t.Run("it lists every bucket", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.ManagedDev(), mock.WithAlgorithm(mock.ClockWindow))
			call{key: "k"}.spend(t, m, 5).wantBody(t, `{ "data": {}, "request_id": "req_00000005"}`)
			call{key: "k", class: "create"}.spend(t, m, 1)
			limits.spend(t, m, 1).wantBody(t, `{ "data": { "buckets": [ `+
				`{ "class": "read", "limit": 1000, "remaining": 994, "reset": 946684860 }, `+
				`{ "class": "write", "limit": 100, "remaining": 100, "reset": 946684860 }, `+
				`{ "class": "create", "limit": 5, "remaining": 4, "reset": 946684860 } ], `+
				`"team_ceiling": { "limit": 5000, "remaining": 4993, "reset": 946684860 } }, "request_id": "req_00000007"}`)
		})
	})
	t.Run("it is a read, and can be refused", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			limits.exhaust(t, newMock(t, mock.ManagedDev(), mock.WithLimit(mock.Limit{Name: "read", N: 2})), 2).wantWait(t, "30")
		})
	})
}

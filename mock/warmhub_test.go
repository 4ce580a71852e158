package mock_test

import (
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func TestWarmHubAnonymous(t *testing.T) {
	t.Run("a burst of 500, then 1000 an hour", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.WarmHub())
			call{method: http.MethodPost}.spend(t, m, 100)
			a := call{}.exhaust(t, m, 400)
			a.wantHeaders(t, headers{"Retry-After": "4", "Content-Type": "application/json", "X-RateLimit-Limit": ""})
			a.wantBody(t, `{ "error": { "code": "RATE_LIMITED", "message": "Anonymous request limit reached. Authenticate at https://docs.warmhub.ai/auth/getting-access for higher limits.", "hint": "Authenticate at https://docs.warmhub.ai/auth/getting-access for higher limits.", "retryAfter": 4 }, "scope": "ip", "authenticated": false}`)
			call{ip: "192.0.2.1"}.spend(t, m, 1)
			call{key: "k", method: http.MethodPost}.spend(t, m, 1)
			time.Sleep(6 * time.Minute)
			call{}.exhaust(t, m, 100)
		})
	})
	t.Run("an allow-listed address", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.WarmHub(), mock.WithLimit(mock.Limit{Name: "anonymous", For: "192.0.2.1", N: mock.Unlimited}))
			call{ip: "192.0.2.1"}.spend(t, m, 600)
			call{}.exhaust(t, m, 500)
		})
	})
}

func TestWarmHubOperations(t *testing.T) {
	for _, op := range []struct {
		class  string
		n      [3]int // on free, pro and enterprise
		bucket bool   // by the minute; else a fixed window of an hour
		perOrg bool
	}{
		{"commit", [3]int{120, 1000, 5000}, true, true},
		{"shape-create", [3]int{40, 60, 200}, true, true},
		{"shape-change", [3]int{40, 60, 200}, true, true},
		{"subscription-create", [3]int{20, 30, 100}, true, true},
		{"credential-create", [3]int{20, 50, 200}, false, true},
		{"repo-create", [3]int{20, 50, 200}, false, true},
		{"repo-delete", [3]int{20, 20, 20}, false, false},
		{"org-create", [3]int{10, 10, 10}, false, false},
		{"pat-create", [3]int{20, 20, 20}, false, false},
	} {
		for i, tier := range []string{"free", "pro", "enterprise"} {
			t.Run(op.class+"/"+tier, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					m := newMock(t, mock.WarmHub(), mock.WithTier(tier),
						mock.WithAccount("ann", mock.Account{User: "ann", Group: "acme"}),
						mock.WithAccount("ann-ci", mock.Account{User: "ann", Group: "acme"}),
						mock.WithAccount("bob", mock.Account{User: "bob", Group: "acme"}))
					as := func(key string) call { return call{method: http.MethodPost, key: key, class: op.class} }
					n := op.n[i]

					as("ann").exhaust(t, m, n)
					as("ann-ci").exhaust(t, m, 0)
					as("stranger").spend(t, m, 1)
					if boundByUser := op.class == "commit" && tier == "free"; op.perOrg && !boundByUser {
						as("bob").exhaust(t, m, 0)
					} else {
						as("bob").exhaust(t, m, n)
					}

					time.Sleep(6 * time.Second)
					if op.bucket {
						as("ann").exhaust(t, m, n/10)
					} else {
						as("ann").exhaust(t, m, 0).wantWait(t, "3594")
						time.Sleep(3594 * time.Second)
						as("ann").exhaust(t, m, n)
					}
				})
			})
		}
	}
}

func TestWarmHubWrites(t *testing.T) {
	t.Run("five free users use up their org's commits", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			var opts []mock.Option
			for user := range 6 {
				opts = append(opts, mock.WithAccount(strconv.Itoa(user), mock.Account{Group: "acme"}))
			}
			m := newMock(t, mock.WarmHub(), opts...)
			for user := range 5 {
				call{method: http.MethodPut, key: strconv.Itoa(user)}.exhaust(t, m, 120)
			}
			call{method: http.MethodPut, key: "5"}.exhaust(t, m, 0)
		})
	})
	t.Run("changing a shape draws on creation's budget", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.WarmHub())
			call{key: "k", class: "shape-create"}.spend(t, m, 30)
			a := call{key: "k", class: "shape-change"}.exhaust(t, m, 10)
			a.wantHeaders(t, headers{"Retry-After": "2", "Content-Type": "application/json"})
			a.wantBody(t, `{ "error": { "code": "RATE_LIMITED", "message": "Rate limit exceeded", "retryAfter": 2 }}`)
		})
	})
	t.Run("reads and simple operations are free", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.WarmHub())
			call{key: "k"}.spend(t, m, 700)
			call{key: "k", method: http.MethodPost, class: "simple"}.spend(t, m, 700)
			call{key: "k", method: http.MethodPost}.exhaust(t, m, 120)
		})
	})
	t.Run("rapid retries extend the wait only if asked to", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			c := call{key: "k", class: "subscription-create"}
			lenient, strict := newMock(t, mock.WarmHub()), newMock(t, mock.WarmHub(), mock.WithCountRefused())
			c.spend(t, lenient, 20)
			c.spend(t, strict, 20)
			for _, wait := range []string{"6", "9", "12"} {
				c.exhaust(t, lenient, 0).wantWait(t, "3")
				c.exhaust(t, strict, 0).wantWait(t, wait)
			}
			time.Sleep(12 * time.Second)
			c.exhaust(t, strict, 1)
		})
	})
}

package mock_test

import (
	"math"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("error = %v, want one with %q", err, want)
	}
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	for want, api := range map[string]mock.API{
		"the zero API":                 {},
		`rule "default": invalid N, 0`: generic(perMinute(0)),
		"no Per is given":              generic(mock.Rule{N: 1}),
		"negative Per":                 generic(mock.Rule{N: 1, Per: -1}),
		"negative Burst":               generic(mock.Rule{N: 1, Per: 1, Burst: -1}),
		`unknown Algorithm "leaky"`:    generic(mock.Rule{N: 1, Per: 1, Algorithm: "leaky"}),
		`unknown Scope "planet"`:       generic(mock.Rule{N: 1, Per: 1, Scope: "planet"}),
		`Unit "input tokens"`:          generic(mock.Rule{N: 1, Per: 1, Unit: "input tokens"}),
		"the same Name":                generic(perMinute(1), perMinute(2)),
		`dialect: unknown Headers "x"`: mock.Generic(mock.Dialect{Headers: "x"}),
		`dialect: unknown Reset "x"`:   mock.Generic(mock.Dialect{Reset: "x"}),
		"Status is 200":                mock.Generic(mock.Dialect{Status: http.StatusOK}),
	} {
		_, err := mock.New(api)
		wantError(t, err, want)
	}
	for want, opt := range map[string]mock.Option{
		`unknown limit "x": want one of ["anonymous" "authenticated"]`: mock.WithLimit(mock.Limit{Name: "x", N: 1}),
		`WithTier: unknown tier "gold": want one of ["standard"`:       mock.WithTier("gold"),

		`limit "anonymous": invalid N, -2`: mock.WithLimit(mock.Limit{Name: "anonymous", N: -2}),
		"both Tier and For":                mock.WithLimit(mock.Limit{Name: "anonymous", N: 1, Tier: "premium", For: "k"}),
		`WithAccount: unknown tier "gold"`: mock.WithAccount("k", mock.Account{Tier: "gold"}),
		"WithAccount: the key":             mock.WithAccount("", mock.Account{}),
		"WithAlgorithm: unknown":           mock.WithAlgorithm(mock.Concurrency),
		"WithLatency(2s, 1s)":              mock.WithLatency(2*time.Second, time.Second),
		"Share is 1":                       mock.WithSpender(mock.Spender{Share: 1}),
		"Share is NaN":                     mock.WithSpender(mock.Spender{Share: math.NaN()}),
	} {
		_, err := mock.NewServer(mock.Cloudsmith(), opt)
		wantError(t, err, want)
	}
}

func TestSetLimit(t *testing.T) {
	t.Run("a scaled-down bucket has a scaled-down burst", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.WarmHub(), mock.WithLimit(mock.Limit{Name: "anonymous", N: 60, Per: 8 * time.Second}))
			call{}.exhaust(t, m, 60)
			time.Sleep(2 * time.Second)
			call{}.exhaust(t, m, 15)
		})
	})
	t.Run("the most specific limit wins", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(1)),
				mock.WithLimit(mock.Limit{For: "vip", N: 4}),
				mock.WithLimit(mock.Limit{Tier: "paid", N: 3}),
				mock.WithLimit(mock.Limit{N: 9, Per: time.Hour}),
				mock.WithAccount("vip", mock.Account{Tier: "paid"}),
				mock.WithAccount("customer", mock.Account{Tier: "paid"}))
			setLimit(t, m, mock.Limit{N: 2})
			for key, n := range map[string]int{"anyone": 2, "customer": 3, "vip": 4} {
				call{key: key}.exhaust(t, m, n).wantWait(t, "3600")
			}
		})
	})
	t.Run("a bucket's past refill is at the old rate", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(mock.Rule{Algorithm: mock.TokenBucket, N: 60, Per: time.Minute}))
			call{}.spend(t, m, 60)
			time.Sleep(10 * time.Second)
			setLimit(t, m, mock.Limit{N: 600})
			time.Sleep(time.Second)
			call{}.exhaust(t, m, 20)
		})
	})
	for _, algorithm := range rateAlgorithms {
		t.Run("lowered/"+string(algorithm), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMock(t, generic(perMinute(10)), mock.WithAlgorithm(algorithm))
				call{}.spend(t, m, 10)
				setLimit(t, m, mock.Limit{N: 3})
				call{}.exhaust(t, m, 0).wantHeaders(t, headers{"X-RateLimit-Limit": "3", "X-RateLimit-Remaining": "0"})
				time.Sleep(2 * time.Minute)
				call{}.exhaust(t, m, 3)
			})
		})
	}
	t.Run("a tier that nobody can be on", func(t *testing.T) {
		wantError(t, newMock(t, generic(perMinute(1))).SetLimit(mock.Limit{Tier: "paid", N: 1}), `unknown tier "paid"`)
	})
}

func TestAdvance(t *testing.T) {
	t.Run("windows end and Date moves", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, generic(perMinute(2)))
			call{}.exhaust(t, m, 2)
			m.Advance(time.Minute)
			call{}.exhaust(t, m, 2).wantHeaders(t, headers{"Date": "Sat, 01 Jan 2000 00:01:00 GMT"})
		})
	})
	t.Run("the clock cannot go back", func(t *testing.T) {
		defer func() {
			if message, _ := recover().(string); !strings.Contains(message, "WithSkew") {
				t.Errorf("panicked with %q, want a pointer to WithSkew", message)
			}
		}()
		newMock(t, generic()).Advance(-time.Second)
	})
}

func TestCredentials(t *testing.T) {
	m := newMock(t, generic(mock.Rule{N: 9, Per: time.Hour}))
	for _, step := range []struct{ header, value, remaining string }{
		{"Authorization", "Bearer a", "8"},
		{"Authorization", "token a", "7"},
		{"X-API-Key", "a", "6"},
		{"X-API-Key", "b", "8"},
		{"Accept", "*/*", "8"},
		{"Authorization", "Bearer", "7"},
		{"X-API-Key", "127.0.0.1", "8"},
	} {
		req := call{}.request(t)
		req.Header.Set(step.header, step.value)
		wantEqual(t, "remaining after "+step.header+": "+step.value, do(t, m.Client(), req).header.Get("X-RateLimit-Remaining"), step.remaining)
	}
}

func TestClasses(t *testing.T) {
	m := newMock(t, mock.ManagedDev(), mock.WithClass(func(r *http.Request) string { return strings.TrimPrefix(r.URL.Path, "/") }))
	for c, limit := range map[call]string{
		{method: http.MethodPost}:                                  "100",
		{method: http.MethodPost, path: "/create"}:                 "5",
		{method: http.MethodPost, path: "/create", class: "write"}: "100",
	} {
		c.spend(t, m, 1).wantHeaders(t, headers{"X-RateLimit-Limit": limit})
	}

	a := call{class: "spawn"}.send(t, m)
	wantEqual(t, "status", a.status, http.StatusBadRequest)
	a.wantBody(t, `mock: unknown class "spawn": want one of ["create" "read" "write"]`+"\n")
}

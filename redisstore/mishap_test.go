package redisstore_test

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/redistest"
	"github.com/politely-go/politely/internal/release"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// testMishap has eight processes spend two windows of a limit. prepare starts Redis, and returns what
// happens to it once the first is spent. A fleet that forgot that would be refused at once.
func testMishap(t *testing.T, prepare func(*testing.T, *order) (mishap func())) {
	t.Helper()
	slow.Only(t)
	t.Parallel()
	for _, s := range servers {
		t.Run(s.name, func(t *testing.T) {
			const each = 14
			api := serve(t, s.headers)
			o := order{URL: api.URL, Requests: each, Workers: workers, Window: s.declared, Timeout: unhurried}
			mishap := prepare(t, &o)
			f := launch(t, processes, o)
			await(t, func() bool { return api.Counts().Accepted >= limit })
			time.Sleep(time.Second) // By then every process has seen that.
			mishap()
			if got, counts := f.finish(t), api.Counts(); counts.Refused > 0 || got.Succeeded != processes*each {
				t.Errorf("the API counted %+v and the fleet %+v, want %d successes and no refusal", counts, got, processes*each)
			}
		})
	}
}

func TestEightProcessesDrawNoRefusalWhenRedisIsKilled(t *testing.T) {
	testMishap(t, func(t *testing.T, o *order) func() {
		t.Helper()
		server := redistest.Start(t)
		o.Redis = server.Addr
		return func() {
			server.Kill()
			time.Sleep(3 * time.Second)
			must(t, server.Restart())
		}
	})
}

func TestEightProcessesDrawNoRefusalWhenRedisIsRolledBack(t *testing.T) {
	testMishap(t, func(t *testing.T, o *order) func() {
		t.Helper()
		server := redistest.StartReal(t)
		o.Redis = server.Addr
		// The backup is from after one request.
		first := *o
		first.Requests = 1
		launch(t, 1, first).finish(t)
		rdb, backup := server.Client(), make(map[string]string)
		for _, key := range rdb.Keys(t.Context(), "*").Val() {
			backup[key] = rdb.Dump(t.Context(), key).Val()
		}
		return func() {
			for key, value := range backup {
				must(t, rdb.RestoreReplace(t.Context(), key, time.Hour, value).Err())
			}
		}
	})
}

func TestFleetOutlivesAProcessThatHoldsAGrant(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	const busyLimit, busyWorkers, each = 6000, 16, 1200
	for _, s := range servers {
		t.Run(s.name, func(t *testing.T) {
			m, err := mock.New(mock.Generic(mock.Dialect{Headers: s.headers}, mock.Rule{Name: "limit", N: busyLimit, Per: window}),
				mock.WithLatency(10*time.Millisecond, 30*time.Millisecond))
			must(t, err)
			api := httptest.NewServer(m)
			t.Cleanup(api.Close)
			server := redistest.Start(t)
			o := order{Redis: server.Addr, URL: api.URL, Requests: each, Workers: busyWorkers, Window: s.declared / limit * busyLimit, Timeout: unhurried}
			f := launch(t, processes, o)
			// Grants begin after a hundred requests, and shrink only as the budget ends.
			await(t, func() bool { return m.Counts().Accepted >= busyLimit/3 })
			f[0].kill()
			if got, counts := f[1:].finish(t), m.Counts(); counts.Refused > 0 || got.Succeeded != (processes-1)*each {
				t.Errorf("the API counted %+v and the rest %+v, want %d successes and no refusal", counts, got, (processes-1)*each)
			}
		})
	}
}

// The processes of a release are that commit's own test binary. Building it would stall other tests.
func TestOldAndNewProcessesRunSideBySide(t *testing.T) {
	slow.Only(t)
	for commit, sameKey := range map[string]bool{release.Format1: false, release.Format2: true} {
		t.Run(commit, func(t *testing.T) {
			program := release.TestBinary(t, release.Checkout(t, commit), "./redisstore")
			var arrived atomic.Int32
			api := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Add(1) }))
			t.Cleanup(api.Close)
			const declared, spent = 20, 15
			ours := order{Redis: redistest.Start(t).Addr, URL: api.URL, Requests: spent, Workers: workers, Window: declared, Timeout: unhurried}
			theirs := ours
			theirs.Program = program

			// A new process finds what an old one has spent.
			start := time.Now()
			launch(t, 1, theirs).finish(t)
			f := launch(t, 1, ours)
			await(t, func() bool { return arrived.Load() >= declared })
			time.Sleep(time.Second)
			if n := arrived.Load(); n != declared && time.Since(start) < window {
				t.Errorf("%d requests went in the first window, want %d", n, declared)
			}

			// An old one still does its work. It leaves a value that it cannot read alone, and says so.
			theirs.Requests = declared - spent
			if got := launch(t, 1, theirs).finish(t); got.Succeeded != theirs.Requests || (got.Failures > 0) != sameKey {
				t.Errorf("the old process reported %+v", got)
			}
			if got := f.finish(t); got.Succeeded != spent || got.Failures > 0 {
				t.Errorf("the new process reported %+v", got)
			}
		})
	}
}

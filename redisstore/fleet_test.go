package redisstore_test

import (
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/redistest"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/redisstore"
	"github.com/politely-go/politely/storetest"
)

const (
	processes = 8
	workers   = 4
	// unhurried is a timeout, for the store and for go-redis, in tests where a stalled machine must
	// not count as an outage.
	unhurried = redistest.Patience
)

// servers are the two ways for a fleet to know its limit.
var servers = []struct {
	name     string
	headers  mock.Headers
	declared int
}{
	{"headers", mock.XRateLimit, 0},
	{"declared", mock.RetryAfterOnly, limit},
}

func await(t *testing.T, reached func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !reached(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the fleet never got that far")
		}
	}
}

func TestEightProcessesShareOneBudget(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	for _, s := range servers {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			const each = 15 // Two windows' worth in all, to the last request.
			api := serve(t, s.headers)
			got := launch(t, processes, order{Redis: redistest.Start(t).Addr, URL: api.URL, Requests: each, Workers: workers, Window: s.declared, Timeout: unhurried}).finish(t)
			if counts := api.Counts(); counts.Refused > 0 || got.Succeeded != processes*each {
				t.Errorf("the API counted %+v and the fleet %+v, want %d successes and no refusal", counts, got, processes*each)
			}
		})
	}
}

func TestFleetKeepsKatavensCap(t *testing.T) {
	t.Parallel()
	const each, slots = 7, 20
	// Hold the answers until the cap is reached, and long enough for more to come if they can.
	var arrived atomic.Int32
	full := make(chan struct{})
	m, err := mock.New(mock.Kataven())
	must(t, err)
	api := httptest.NewServer(m.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		switch n := arrived.Add(1); n {
		case 1: // First contact goes alone.
			return
		case 1 + slots:
			time.AfterFunc(time.Second, func() { close(full) })
		}
		select {
		case <-full:
		case <-r.Context().Done():
		}
	})))
	t.Cleanup(api.Close)

	got := launch(t, processes, order{Redis: redistest.Start(t).Addr, URL: api.URL, Requests: each, Workers: workers, Kataven: true, Timeout: unhurried}).finish(t)
	if counts := m.Counts(); counts.Refused > 0 || counts.PeakInFlight != slots || got.Succeeded != processes*each {
		t.Errorf("the API counted %+v and the fleet %+v, want %d successes, %d at once, and no refusal", counts, got, processes*each, slots)
	}
}

// Redis dies in the middle of a burst, which each process has seen another part of, and stays away for
// most of a window. So their shares can add up to more than there is.
func TestFleetOutlivesRedis(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	for _, s := range servers {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			const each = 14
			api, server := serve(t, s.headers), redistest.Start(t)
			f := launch(t, processes, order{Redis: server.Addr, URL: api.URL, Requests: each, Workers: workers, Window: s.declared, Rejoin: true})
			await(t, func() bool { return api.Counts().Accepted >= limit/2 })
			server.Kill()
			time.Sleep(7 * time.Second)
			must(t, server.Restart())

			got, counts := f.finish(t), api.Counts()
			t.Logf("the API counted %+v and the fleet %+v", counts, got)
			if counts.Refused > processes*workers || got.Succeeded != processes*each {
				t.Errorf("want %d successes and %d refusals at most", processes*each, processes*workers)
			}
			if keys := server.Client().DBSize(t.Context()).Val(); got.Failures == 0 || got.Recoveries == 0 || keys == 0 {
				t.Errorf("Redis has %d keys, want some from a fleet that has told of the outage and its end", keys)
			}
		})
	}
}

func TestFleetRegainsTheSlotsOfAKilledWorker(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	// The API never answers /stuck, and answers /rest once all the slots are in use for it.
	var stuck, rest atomic.Int32
	full := make(chan struct{})
	routes := http.NewServeMux()
	routes.HandleFunc("/stuck", func(_ http.ResponseWriter, r *http.Request) {
		stuck.Add(1)
		<-r.Context().Done()
	})
	routes.HandleFunc("/rest", func(_ http.ResponseWriter, r *http.Request) {
		if rest.Add(1) == workers {
			close(full)
		}
		select {
		case <-full:
		case <-r.Context().Done():
		}
	})
	api := httptest.NewServer(routes)
	t.Cleanup(api.Close)

	o := order{Redis: redistest.Start(t).Addr, URL: api.URL + "/stuck", Requests: workers, Workers: workers, Slots: workers, Timeout: unhurried}
	victim := launch(t, 1, o)[0]
	await(t, func() bool { return stuck.Load() == workers })
	o.URL, o.Requests = api.URL+"/rest", workers/2
	others := launch(t, 2, o)
	time.Sleep(500 * time.Millisecond)
	if n := rest.Load(); n > 0 {
		t.Errorf("%d requests went while a live worker had all the slots", n)
	}
	victim.kill()

	if got := others.finish(t); got.Succeeded != workers {
		t.Errorf("the rest reported %+v, want %d successes", got, workers)
	}
}

func TestCluster(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	nodes := redistest.StartCluster(t)
	open := func(t *testing.T) politely.Store {
		t.Helper()
		return redisstore.New(closing(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{nodes[0].Addr}, ReadTimeout: unhurried})))
	}
	storetest.Run(t, open)

	// Each request draws on two budgets. Those of 40 credentials are spread over the nodes, since a key
	// function says that they share nothing.
	const credentials, allowed = 40, 2
	m, err := mock.New(mock.Generic(mock.Dialect{Headers: mock.Bare}, mock.Rule{Name: "limit", N: allowed, Per: time.Hour}))
	must(t, err)
	keys := make([]string, credentials)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	for _, node := range nodes {
		must(t, node.Client().FlushAll(t.Context()).Err())
	}
	var wg sync.WaitGroup
	for range allowed + 1 {
		client := politely.Wrap(m.Client(), politely.WithStore(open(t)), politely.WithStoreTimeout(unhurried), politely.WithMaxWait(time.Minute),
			politely.WithLimits(politely.FixedWindow(allowed, time.Hour), politely.Concurrent(workers)),
			politely.WithKeyFunc(func(r *http.Request) string { return r.Header.Get("Authorization") }))
		wg.Go(func() {
			sim.Job{Requests: credentials, Workers: workers, Request: sim.Get("http://api.test", keys...)}.Run(client)
		})
	}
	wg.Wait()
	if counts := m.Counts(); counts.Accepted != credentials*allowed || counts.Refused > 0 {
		t.Errorf("the API counted %+v, want %d accepted and none refused", counts, credentials*allowed)
	}
	for _, node := range nodes {
		if node.Client().DBSize(t.Context()).Val() == 0 {
			t.Errorf("node %s has no key", node.Addr)
		}
	}
}

func TestOnlyThisPackageLinksGoRedis(t *testing.T) {
	t.Parallel()
	const module = "github.com/politely-go/politely"
	links := func(packages ...string) bool {
		out, err := exec.CommandContext(t.Context(), "go", append([]string{"list", "-deps"}, packages...)...).Output()
		must(t, err)
		return strings.Contains(string(out), "github.com/redis/go-redis")
	}
	if links(module, module+"/profile", module+"/mock", module+"/storetest") {
		t.Error("a program that does not import redisstore links go-redis")
	}
	if !links(module + "/redisstore") {
		t.Error("this test cannot tell whether go-redis is linked")
	}
}

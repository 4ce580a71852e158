//go:build unix

package redisstore_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/redistest"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/redisstore"
)

// A master that is killed refuses connections. One that is frozen is silent, as a lost machine is.
var failures = map[string]os.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP}

// noticeWithin is how long a client may take to find the new master. By itself, go-redis takes up
// to a minute in a Cluster.
const noticeWithin = 15 * time.Second

// A failover is a client whose budget is to move from one server to another.
type failover struct {
	*testing.T
	api       *mock.Mock
	client    *http.Client
	recovered atomic.Bool
	// dial returns a new client of the servers, given one that is up.
	dial func(*redistest.Server) redis.UniversalClient
}

const failoverLimit = 1000

// newFailover returns a failover whose client has sent one request through rdb.
func newFailover(t *testing.T, rdb redis.UniversalClient) *failover {
	t.Helper()
	closing(t, rdb)
	api, err := mock.New(mock.Generic(mock.Dialect{Headers: mock.Bare}, mock.Rule{N: failoverLimit, Per: time.Hour}))
	must(t, err)
	f := &failover{T: t, api: api, dial: func(s *redistest.Server) redis.UniversalClient { return s.Client() }}
	must(t, f.send(f.newClient(rdb, politely.WithStoreTimeout(unhurried)), 1))
	f.client = f.newClient(rdb, politely.WithHook(func(_ context.Context, e politely.Event) {
		f.recovered.Store(e.Kind == politely.EventStoreRecovered || f.recovered.Load() && e.Kind != politely.EventStoreFailed)
	}))
	return f
}

func (f *failover) newClient(rdb redis.UniversalClient, opts ...politely.Option) *http.Client {
	return politely.Wrap(f.api.Client(), append(opts, politely.WithStore(redisstore.New(rdb)),
		politely.WithLimits(politely.FixedWindow(failoverLimit, time.Hour)), politely.WithMaxWait(time.Minute))...)
}

func (f *failover) send(c *http.Client, n int) error {
	return sim.Job{Requests: n, Workers: min(n, 64), Request: sim.Get("http://api.test")}.Run(c).Err
}

// run fails the master, and keeps sending until the client has rejoined on the replica.
func (f *failover) run(pair redistest.Pair, failure os.Signal) {
	must(f, f.send(f.client, 1))
	heir := pair.Replica.Client()
	await(f.T, func() bool { return heir.DBSize(f.Context()).Val() > 0 })
	settle := pair.Fail(failure)

	var promoted time.Time
	for deadline := time.Now().Add(time.Minute); promoted.IsZero() || !f.recovered.Load(); time.Sleep(100 * time.Millisecond) {
		must(f, f.send(f.client, 1))
		if promoted.IsZero() && strings.Contains(heir.Info(f.Context(), "replication").Val(), "role:master") {
			promoted, deadline = time.Now(), time.Now().Add(noticeWithin)
			settle()
		}
		if time.Now().After(deadline) {
			f.Fatalf("the client has not rejoined; the replica was promoted: %t", !promoted.IsZero())
		}
	}
	f.Logf("the client rejoined %v after the promotion", time.Since(promoted))

	// A newcomer learns from the new master all that was spent, before the outage and in it.
	err := f.send(f.newClient(f.dial(pair.Replica), politely.WithStoreTimeout(unhurried), politely.WithStoreRequired()), failoverLimit)
	if counts := f.api.Counts(); !errors.Is(err, politely.ErrRateLimited) || counts.Refused > 0 {
		f.Errorf("the newcomer's job returned %v and the API counted %+v, want the budget spent and no refusal", err, counts)
	}
}

func TestClusterFailover(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	for name, failure := range failures {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			masters := redistest.StartCluster(t)
			f := newFailover(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{masters[0].Addr}}))
			f.dial = func(s *redistest.Server) redis.UniversalClient { // A newcomer also reads a key in another slot.
				return closing(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{s.Addr}}))
			}
			master := masters[slices.IndexFunc(masters, func(s *redistest.Server) bool { return s.Client().DBSize(t.Context()).Val() > 0 })]
			f.run(redistest.StartClusterReplica(t, masters, master), failure)
		})
	}
}

func TestSentinelFailover(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	for name, failure := range failures {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sentinel, pair := redistest.StartSentinel(t)
			rdb := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: redistest.MasterName, SentinelAddrs: []string{sentinel.Addr}})
			newFailover(t, rdb).run(pair, failure)
		})
	}
}

func TestEightProcessesDrawNoRefusalThroughAFailover(t *testing.T) {
	testMishap(t, func(t *testing.T, o *order) func() {
		t.Helper()
		sentinel, pair := redistest.StartSentinel(t)
		o.Redis, o.Master = sentinel.Addr, redistest.MasterName
		return func() {
			defer pair.Fail(syscall.SIGKILL)()
			heir := pair.Replica.Client()
			await(t, func() bool { return strings.Contains(heir.Info(t.Context(), "replication").Val(), "role:master") })
		}
	})
}

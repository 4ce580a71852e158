package redisstore_test

import (
	"context"
	"errors"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/politely-go/politely/internal/redistest"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/redisstore"
)

// These are as in the documented command.
const user, password = "politely", "PASSWORD"

// createUser runs the command of docs/fleet.md on each server. When the test ends, it fails if a
// server has denied anything, since go-redis hides some denials.
func createUser(t *testing.T, servers ...*redistest.Server) {
	t.Helper()
	page, err := os.ReadFile("../docs/fleet.md")
	must(t, err)
	var command []any
	for word := range strings.FieldsSeq(regexp.MustCompile(`(?m)^ACL SETUSER .*`).FindString(string(page))) {
		command = append(command, word)
	}
	for _, server := range servers {
		admin := server.Client()
		must(t, admin.Do(t.Context(), command...).Err())
		t.Cleanup(func() {
			denials, err := admin.ACLLog(context.Background(), 100).Result()
			must(t, err)
			for _, denial := range denials {
				// From Redis 7.2 on, go-redis tries to tell its version, and does without.
				if !strings.HasPrefix(denial.Object, "client|") {
					t.Errorf("Redis denied the %s %s", denial.Reason, denial.Object)
				}
			}
		})
	}
}

// exercise has rivals update keys on every server, and checks their counts.
func exercise(t *testing.T, c redis.UniversalClient) {
	t.Helper()
	const rivals, keys = 4, 20
	var wg sync.WaitGroup
	for range rivals {
		store := redisstore.New(c)
		wg.Go(func() {
			for key := range keys {
				if err := store.Update(t.Context(), strconv.Itoa(key), increment); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	for key := range keys {
		if got, err := c.HGet(t.Context(), "politely:"+strconv.Itoa(key), "value").Int(); got != rivals {
			t.Fatalf("the count of key %d is %d (%v), want %d", key, got, err, rivals)
		}
	}
}

func TestDocumentedACLServesOneServer(t *testing.T) {
	t.Parallel()
	server := redistest.StartReal(t)
	createUser(t, server)
	must(t, server.Client().Set(t.Context(), "politely:0", "of another type", 0).Err())
	for _, db := range []int{0, 3} {
		c := closing(t, redis.NewClient(&redis.Options{Addr: server.Addr, Username: user, Password: password, DB: db, ReadTimeout: unhurried}))
		exercise(t, c)
	}
}

func TestDocumentedACLServesSentinel(t *testing.T) {
	t.Parallel()
	sentinel, pair := redistest.StartSentinel(t)
	createUser(t, pair.Master, pair.Replica)
	exercise(t, closing(t, redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName: redistest.MasterName, SentinelAddrs: []string{sentinel.Addr}, Username: user, Password: password, ReadTimeout: unhurried,
	})))
}

func TestDocumentedACLServesARing(t *testing.T) {
	t.Parallel()
	a, b := redistest.StartReal(t), redistest.StartReal(t)
	createUser(t, a, b)
	ring := closing(t, redis.NewRing(&redis.RingOptions{
		Addrs: map[string]string{"a": a.Addr, "b": b.Addr}, Username: user, Password: password,
		HeartbeatFrequency: 10 * time.Millisecond, ReadTimeout: unhurried,
	}))
	// A Ring drops the shards that fail three pings.
	pings := regexp.MustCompile(`cmdstat_ping:.*calls=\d\d`)
	admin := a.Client()
	await(t, func() bool { return pings.MatchString(admin.Info(t.Context(), "commandstats").Val()) })
	exercise(t, ring)
}

func TestDocumentedACLServesACluster(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	ctx, nodes := t.Context(), redistest.StartCluster(t)
	createUser(t, nodes...)
	var c *redis.ClusterClient
	for _, fromReplicas := range []bool{true, false} {
		for _, node := range nodes {
			must(t, node.Client().FlushAll(ctx).Err())
		}
		c = closing(t, redis.NewClusterClient(&redis.ClusterOptions{
			Addrs: []string{nodes[0].Addr}, Username: user, Password: password, ReadOnly: fromReplicas, ReadTimeout: unhurried,
		}))
		exercise(t, c)
	}

	// While its slot is moving, a key is reached by a redirection.
	store := redisstore.New(c)
	must(t, store.Update(ctx, "n", increment))
	i := slices.IndexFunc(nodes, func(s *redistest.Server) bool { return s.Client().Exists(ctx, "politely:n").Val() == 1 })
	from, to := nodes[i].Client(), nodes[(i+1)%len(nodes)].Client()
	slot := from.ClusterKeySlot(ctx, "politely:n").Val()
	host, port, _ := net.SplitHostPort(to.Options().Addr)
	must(t, errors.Join(
		to.Do(ctx, "cluster", "setslot", slot, "importing", from.ClusterMyID(ctx).Val()).Err(),
		from.Do(ctx, "cluster", "setslot", slot, "migrating", to.ClusterMyID(ctx).Val()).Err(),
		from.Migrate(ctx, host, port, "politely:n", 0, unhurried).Err(),
		store.Update(ctx, "n", increment),
	))
	if got, err := c.HGet(ctx, "politely:n", "value").Int(); got != 2 {
		t.Errorf("the count is %d (%v), want 2", got, err)
	}
}

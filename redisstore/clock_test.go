package redisstore

import (
	"strconv"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
)

func TestClockKeepsTheBestReading(t *testing.T) {
	const ms = time.Millisecond
	local, server := time.Unix(1e9, 0), time.Unix(5e8, 0)
	var c clock
	for _, step := range []struct {
		what                          string
		sent, reading, received, want time.Duration
	}{
		{"a first reply", 0, 5 * ms, 10 * ms, 5 * ms},
		{"a faster one", 20 * ms, 21 * ms, 22 * ms, 21 * ms},
		{"a slow one", 30 * ms, 31 * ms, 130 * ms, 129 * ms},
		{"a clock set back", 200 * ms, -time.Hour, 202 * ms, -time.Hour},
		{"a clock set forward", 300 * ms, time.Hour, 302 * ms, time.Hour},
	} {
		c.observe(server.Add(step.reading), local.Add(step.sent), local.Add(step.received))
		if got := c.when(local.Add(step.received)).Sub(server); got.Round(ms) != step.want {
			t.Errorf("after %s the clock reads %v, want %v", step.what, got, step.want)
		}
	}
}

// This one needs miniredis, whose clock can be set.
func TestNowFollowsRedis(t *testing.T) {
	server := miniredis.RunT(t)
	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer client.Close() //nolint:errcheck // The server ends with the test.
	store := New(client)
	for _, value := range [][]byte{[]byte("written"), nil} {
		for _, year := range []int{2001, 2090, 1995} {
			want := time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)
			server.SetTime(want)
			var got time.Time
			err := store.Update(t.Context(), "key", func(_ []byte, now time.Time) ([]byte, time.Duration, error) {
				got = now
				return value, time.Hour, nil
			})
			if err != nil || got.Sub(want).Abs() > time.Minute {
				t.Errorf("change was given %v (%v), want %v", got, err, want)
			}
		}
	}
}

func TestCacheIsBounded(t *testing.T) {
	var c cache
	value := make([]byte, maxBytes/100)
	for i := range 1000 {
		key := strconv.Itoa(i)
		e := c.entry(key)
		e.value = value
		c.weigh(key, e)
	}
	if n := len(c.entries); n < 90 || n > 100 {
		t.Errorf("the cache has %d entries, want nearly the 100 that fit", n)
	}
}

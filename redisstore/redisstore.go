// Package redisstore lets processes share their budgets through Redis:
//
//	rdb := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
//	client := politely.NewClient(politely.WithStore(redisstore.New(rdb)))
//
// Redis only swaps values and tells the time; the pacing stays in the processes. Each command
// names one key, so Sentinel and Cluster need nothing more than their own client.
package redisstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/redis/go-redis/v9"
)

// A Store implements politely.Store on Redis. Make one with [New]. It is safe for concurrent
// use, and needs no closing.
type Store struct {
	client redis.UniversalClient
	prefix string
	keys   cache
}

// An Option configures a [Store].
type Option func(*options)

type options struct{ prefix string }

// WithPrefix sets what every key starts with. Fleets with different prefixes share nothing.
// The default is "politely:".
func WithPrefix(prefix string) Option { return func(o *options) { o.prefix = prefix } }

// New returns a store that uses client, which stays the caller's to close. It does not
// connect until it is used. If client is nil, every update fails.
func New(client redis.UniversalClient, opts ...Option) *Store {
	o := options{prefix: "politely:"}
	for _, opt := range opts {
		if opt != nil {
			opt(&o)
		}
	}
	return &Store{client: client, prefix: o.prefix}
}

// Update changes the value of key atomically, as politely.Store describes. It takes one round
// trip if this Store was the last to change key.
//
// It returns when ctx ends, however the client is configured. The command that it then gives
// up on lasts until the client's own timeout.
func (s *Store) Update(ctx context.Context, key string, change func(old []byte, now time.Time) (value []byte, ttl time.Duration, err error)) error {
	if s.client == nil {
		return errors.New("redisstore: the client is nil")
	}
	e := s.keys.entry(key)
	if err := e.lock(ctx); err != nil {
		return fmt.Errorf("redisstore: %w", err)
	}
	defer func() {
		s.keys.weigh(key, e)
		e.unlock()
	}()
	u := update{Store: s, entry: e, key: s.prefix + key, id: rand.Uint64(), began: time.Now()}
	return u.run(ctx, change)
}

// An update is one call of [Store.Update], which has its entry to itself.
type update struct {
	*Store
	*entry
	key   string
	id    uint64
	began time.Time

	// fresh is set once Redis has told this update the value and the time, and holding while
	// it has the turn.
	fresh, holding bool
}

func (u *update) run(ctx context.Context, change func([]byte, time.Time) ([]byte, time.Duration, error)) error {
	// Where the remembered value is probably stale, asking costs less than changing it in vain.
	blind := !u.clock.known() || u.contested
	u.contested = false
	for losses := 0; ; {
		c := command{action: read, claim: u.writes}
		var changeErr error
		if !blind {
			if err := ctx.Err(); err != nil {
				return fmt.Errorf("redisstore: %w", err)
			}
			c, changeErr = u.propose(change)
			if c.action == check && u.fresh && !u.holding {
				return changeErr // It was current a moment ago, within this call.
			}
		}

		outcome, err := u.send(ctx, c)
		switch {
		case err != nil:
			return fmt.Errorf("redisstore: %w", err)
		case outcome == done:
			return changeErr
		case outcome == taken:
			losses++
			u.contested = true
			sleep(ctx, u.backoff(losses))
		}
		blind = outcome == taken
	}
}

// propose calls change on what we remember, and returns the command that makes it count.
func (u *update) propose(change func([]byte, time.Time) ([]byte, time.Duration, error)) (command, error) {
	c := command{action: check, now: u.clock.now()}
	value, ttl, err := change(u.value, c.now)
	if u.writes = value != nil && err == nil; u.writes {
		c.action, c.claim, c.value, c.ttl = write, true, bytes.Clone(value), ttl
	}
	return c, err
}

// overdue returns by how much the update has taken too long, or 0. Those that are overdue get
// the turn in order of age. That leaves Redis idle until they ask again, so the rest just race.
func (u *update) overdue() time.Duration {
	const patience = 100 * time.Millisecond
	return max(time.Since(u.began)-patience, 0)
}

// backoff returns how long to wait after finding the turn taken so many times. The wait is
// random, so that rivals spread out. It grows to spare Redis, until the turn may be kept for us.
func (u *update) backoff(losses int) time.Duration {
	const least, doublings = 2 * time.Millisecond, 4
	if u.overdue() > 0 {
		return rand.N(2 * least)
	}
	return rand.N(least << min(losses-1, doublings))
}

func sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}

package storetest

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/memstore"
)

type changeFunc = func([]byte, time.Time) ([]byte, time.Duration, error)

type storeFunc func(ctx context.Context, key string, change changeFunc) error

func (f storeFunc) Update(ctx context.Context, key string, change changeFunc) error {
	return f(ctx, key, change)
}

func TestSoundStorePasses(t *testing.T) {
	store := new(memstore.Store)
	Run(t, func(*testing.T) politely.Store { return store })
}

// rewriting returns a store that passes what change is given and returns through edit.
func rewriting(s politely.Store, edit func(changeFunc, []byte, time.Time) ([]byte, time.Duration, error)) storeFunc {
	return func(ctx context.Context, key string, change changeFunc) error {
		return s.Update(ctx, key, func(old []byte, now time.Time) ([]byte, time.Duration, error) { return edit(change, old, now) })
	}
}

// flaws has, for each check, a way to get a store wrong that it must find.
var flaws = map[string]func(politely.Store) storeFunc{
	"KeepsAnyBytes": func(s politely.Store) storeFunc {
		return rewriting(s, func(change changeFunc, old []byte, now time.Time) ([]byte, time.Duration, error) {
			return change(old[:min(len(old), 64<<10)], now)
		})
	},
	"KeepsKeysApart": func(s politely.Store) storeFunc {
		return func(ctx context.Context, _ string, change changeFunc) error { return s.Update(ctx, "one", change) }
	},
	"ReadsTheCurrentValue": func(s politely.Store) storeFunc {
		var cached []byte
		return rewriting(s, func(change changeFunc, old []byte, now time.Time) ([]byte, time.Duration, error) {
			if cached == nil {
				return change(old, now)
			}
			return change(cached, now)
		}).remembering(&cached)
	},
	"ReturnsTheErrorOfChange": func(s politely.Store) storeFunc {
		return rewriting(s, func(change changeFunc, old []byte, now time.Time) ([]byte, time.Duration, error) {
			value, ttl, _ := change(old, now)
			return value, ttl, nil
		})
	},
	"IsAtomic": func(s politely.Store) storeFunc {
		return func(ctx context.Context, key string, change changeFunc) error {
			h := handle{s, key}
			last, readErr := h.get(ctx)
			value, ttl, fail := change(last.value, last.now)
			_, err := h.update(ctx, value, ttl, fail)
			return errors.Join(readErr, err)
		}
	},
	"Expires": func(s politely.Store) storeFunc {
		return rewriting(s, func(change changeFunc, old []byte, now time.Time) ([]byte, time.Duration, error) {
			value, _, err := change(old, now)
			return value, time.Hour, err
		})
	},
	"HasOneClock": func(s politely.Store) storeFunc {
		return rewriting(s, func(change changeFunc, old []byte, _ time.Time) ([]byte, time.Duration, error) {
			return change(old, time.Time{})
		})
	},
	"HonoursTheContext": func(s politely.Store) storeFunc {
		return func(ctx context.Context, key string, change changeFunc) error {
			return s.Update(context.WithoutCancel(ctx), key, change)
		}
	},
}

// remembering returns a store that keeps in last each value that it writes.
func (f storeFunc) remembering(last *[]byte) storeFunc {
	return rewriting(f, func(change changeFunc, old []byte, now time.Time) ([]byte, time.Duration, error) {
		value, ttl, err := change(old, now)
		if value != nil {
			*last = slices.Clone(value)
		}
		return value, ttl, err
	})
}

func TestEachCheckFindsItsFlaw(t *testing.T) {
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				store, flawed := new(memstore.Store), flaws[c.name]
				if err := c.run(ctx, handle{flawed(store), "key"}, handle{flawed(store), "key"}); err == nil {
					t.Error("the flawed store passed")
				}
			})
		})
	}
}

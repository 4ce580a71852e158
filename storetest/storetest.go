// Package storetest checks that an implementation of [politely.Store] keeps its contract:
//
//	func TestStore(t *testing.T) {
//		addr := startServer(t)
//		storetest.Run(t, func(t *testing.T) politely.Store { return mystore.Dial(addr) })
//	}
package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

// patience is how long a store may take over anything. It is generous, since the checks are
// of what happens and not of how fast.
const patience = 30 * time.Second

// Run checks a store, in subtests of t, and takes a second or two.
//
// Each call of open must return a new handle on the same data, as another process would have.
// The data need not be empty: Run uses random keys, which expire within a minute.
func Run(t *testing.T, open func(t *testing.T) politely.Store) {
	t.Helper()
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			key := fmt.Sprintf("https://storetest.example:8443#%016x", rand.Uint64())
			if err := c.run(ctx, handle{open(t), key}, handle{open(t), key}); err != nil {
				t.Error(err)
			}
		})
	}
}

// checks each get two handles on a key that has no value.
var checks = []struct {
	name string
	run  func(ctx context.Context, a, b handle) error
}{
	{"KeepsAnyBytes", keepsAnyBytes},
	{"KeepsKeysApart", keepsKeysApart},
	{"ReadsTheCurrentValue", readsTheCurrentValue},
	{"ReturnsTheErrorOfChange", returnsTheErrorOfChange},
	{"IsAtomic", isAtomic},
	{"Expires", expires},
	{"HasOneClock", hasOneClock},
	{"HonoursTheContext", honoursTheContext},
}

// A handle is one process's access to a key.
type handle struct {
	store politely.Store
	key   string
}

// A sight is what a call of change was given.
type sight struct {
	value []byte
	now   time.Time
}

// update has change return the same each time, and returns what its last call was given.
func (h handle) update(ctx context.Context, value []byte, ttl time.Duration, fail error) (last sight, err error) {
	called := false
	err = h.store.Update(ctx, h.key, func(old []byte, now time.Time) ([]byte, time.Duration, error) {
		last, called = sight{bytes.Clone(old), now}, true
		return bytes.Clone(value), ttl, fail
	})
	if err == nil && !called {
		err = errors.New("the update succeeded without calling change")
	}
	return last, err
}

func (h handle) set(ctx context.Context, value string) error {
	_, err := h.update(ctx, []byte(value), time.Minute, nil)
	return err
}

func (h handle) get(ctx context.Context) (sight, error) { return h.update(ctx, nil, 0, nil) }

func (h handle) expect(ctx context.Context, want string) error {
	got, err := h.get(ctx)
	if err == nil && string(got.value) != want {
		err = fmt.Errorf("change was given %.40q (%d bytes), want %.40q (%d bytes)", got.value, len(got.value), want, len(want))
	}
	return err
}

func keepsAnyBytes(ctx context.Context, a, b handle) error {
	large := make([]byte, 256<<10)
	for i := range large {
		large[i] = byte(rand.Uint32())
	}
	errs := []error{a.expect(ctx, "")}
	for _, value := range []string{"text", "\x00\xff\r\n", string(large), "short again"} {
		errs = append(errs, a.set(ctx, value), b.expect(ctx, value), a.expect(ctx, value))
	}
	return errors.Join(errs...)
}

func keepsKeysApart(ctx context.Context, a, b handle) error {
	other := handle{a.store, a.key + "0"}
	return errors.Join(a.set(ctx, "one"), other.expect(ctx, ""), other.set(ctx, "two"), a.expect(ctx, "one"), b.expect(ctx, "one"))
}

// readsTheCurrentValue catches a store that trusts its cache when it has nothing to write.
func readsTheCurrentValue(ctx context.Context, a, b handle) error {
	return errors.Join(a.set(ctx, "old"), a.expect(ctx, "old"), b.set(ctx, "new"), a.expect(ctx, "new"), b.expect(ctx, "new"))
}

func returnsTheErrorOfChange(ctx context.Context, a, b handle) error {
	if err := errors.Join(a.set(ctx, "old"), a.expect(ctx, "old"), b.set(ctx, "new")); err != nil {
		return err
	}
	fail := errors.New("change failed")
	switch last, err := a.update(ctx, []byte("unwanted"), time.Minute, fail); {
	case !errors.Is(err, fail):
		return errors.Join(errors.New("the update did not return the error of change"), err)
	case string(last.value) != "new":
		return fmt.Errorf("change failed on %q, which was not the current value", last.value)
	}
	return b.expect(ctx, "new")
}

func isAtomic(ctx context.Context, a, b handle) error {
	const workers, each = 8, 25
	errs := make([]error, workers+1)
	var wg sync.WaitGroup
	for w := range workers {
		h := [...]handle{a, b}[w%2]
		wg.Go(func() {
			for i := 0; i < each && errs[w] == nil; i++ {
				errs[w] = h.store.Update(ctx, h.key, increment)
			}
		})
	}
	wg.Wait()
	errs[workers] = a.expect(ctx, strconv.Itoa(workers*each))
	return errors.Join(errs...)
}

func increment(old []byte, _ time.Time) ([]byte, time.Duration, error) {
	n, _ := strconv.Atoi(string(old))  // No value counts as 0.
	time.Sleep(100 * time.Microsecond) // Leave room for another update to come in between.
	return strconv.AppendInt(nil, int64(n+1), 10), time.Minute, nil
}

// expires lets a store round an expiry up, and checks that each write replaces the last one's.
func expires(ctx context.Context, a, b handle) error {
	const ttl = 300 * time.Millisecond
	renewed := handle{a.store, a.key + "0"}
	_, err := renewed.update(ctx, []byte("brief"), ttl, nil)
	if err := errors.Join(err, renewed.set(ctx, "lasting"), a.set(ctx, "lasting")); err != nil {
		return err
	}
	start := time.Now()
	if _, err := a.update(ctx, []byte("brief"), ttl, nil); err != nil {
		return err
	}
	for {
		switch last, err := a.get(ctx); {
		case err != nil:
			return fmt.Errorf("waiting for the value to expire: %w", err)
		case len(last.value) > 0:
			time.Sleep(ttl / 10)
		case time.Since(start) < ttl*9/10:
			return fmt.Errorf("a value with a ttl of %v was gone after %v", ttl, time.Since(start))
		default:
			return errors.Join(b.expect(ctx, ""), renewed.expect(ctx, "lasting"))
		}
	}
}

// hasOneClock checks that both handles tell the same time, which passes at the usual rate.
func hasOneClock(ctx context.Context, a, b handle) error {
	const pause, tolerance = 300 * time.Millisecond, 100 * time.Millisecond
	start := time.Now()
	first, err := a.get(ctx)
	if err != nil {
		return err
	}
	asked := time.Since(start)
	time.Sleep(pause)
	for _, h := range [...]handle{b, a} {
		second, err := h.get(ctx)
		if err != nil {
			return err
		}
		took := time.Since(start)
		// Either reading may be as old as its call was long.
		least, most := pause-(took-asked-pause)-tolerance, took+tolerance
		if passed := second.now.Sub(first.now); passed < least || passed > most {
			return fmt.Errorf("the store's clock moved by %v, want from %v to %v", passed, least, most)
		}
	}
	return nil
}

func honoursTheContext(ctx context.Context, a, _ handle) error {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	if err := a.set(ended, "unwanted"); err == nil {
		return errors.New("an update succeeded with a context that had ended")
	}

	// End contexts at all stages of an update, and watch for a change that outlives it.
	var late atomic.Bool
	for i := range 20 {
		var returned atomic.Bool
		brief, cancel := context.WithTimeout(ctx, time.Duration(i*i)*10*time.Microsecond)
		// Either outcome is allowed.
		_ = a.store.Update(brief, a.key, func(old []byte, now time.Time) ([]byte, time.Duration, error) {
			defer func() { late.CompareAndSwap(false, returned.Load()) }()
			return increment(old, now)
		})
		returned.Store(true)
		cancel()
	}
	time.Sleep(50 * time.Millisecond)
	if late.Load() {
		return errors.New("change ran after Update had returned")
	}
	_, err := a.get(ctx) // The store must still work.
	return err
}

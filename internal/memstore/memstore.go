// Package memstore is a politely.Store in memory, for tests. It is optimistic as Redis's is,
// has latency and a clock of its own, and fails on demand. It works inside testing/synctest.
package memstore

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"sync"
	"time"
)

// A Fault is a way for a store to fail.
type Fault string

// The faults.
const (
	None Fault = ""
	// Down fails every update at once.
	Down Fault = "down"
	// Hung holds every update until its context ends.
	Hung Fault = "hung"
	// Mute applies every update, and reports that it failed.
	Mute Fault = "mute"
)

// ErrFault is the error of an update that met a [Fault].
var ErrFault = errors.New("memstore: fault")

// A Store holds values in memory. The zero value is empty, healthy and has no latency. It is
// safe for concurrent use.
type Store struct {
	// Latency is the most that each half of a round trip takes. Set it before the first use.
	Latency time.Duration

	mu      sync.Mutex
	values  map[string][]byte
	expires map[string]time.Time
	fault   Fault
	skew    time.Duration
	updates int
}

// Update implements politely.Store.
func (s *Store) Update(ctx context.Context, key string, change func(old []byte, now time.Time) (value []byte, ttl time.Duration, err error)) error {
	s.locked(func() { s.updates++ })
	for {
		if err := s.travel(ctx); err != nil {
			return err
		}
		var (
			old []byte
			now time.Time
		)
		s.locked(func() { old, now = bytes.Clone(s.getLocked(key)), time.Now().Add(s.skew).Round(0) })
		given := bytes.Clone(old)
		value, ttl, err := change(given, now)
		kept := bytes.Clone(value)
		clear(given) // The slices are ours again, and whoever kept them should find out.
		clear(value)
		if err := s.travel(ctx); err != nil {
			return err
		}

		var current, mute bool
		s.locked(func() {
			current, mute = bytes.Equal(old, s.getLocked(key)), s.fault == Mute
			if current && kept != nil && err == nil {
				s.setLocked(key, kept, ttl)
			}
		})
		switch {
		case mute:
			return ErrFault
		case current:
			return err
		}
	}
}

// travel takes half of a round trip.
func (s *Store) travel(ctx context.Context) error {
	var fault Fault
	s.locked(func() { fault = s.fault })
	switch {
	case fault == Down:
		return ErrFault
	case fault == Hung:
		<-ctx.Done()
	case s.Latency > 0:
		timer := time.NewTimer(s.Latency - rand.N(s.Latency/2+1))
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (s *Store) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *Store) getLocked(key string) []byte {
	if !time.Now().Before(s.expires[key]) {
		delete(s.values, key)
	}
	return s.values[key]
}

func (s *Store) setLocked(key string, value []byte, ttl time.Duration) {
	if s.values == nil {
		s.values, s.expires = make(map[string][]byte), make(map[string]time.Time)
	}
	s.values[key], s.expires[key] = value, time.Now().Add(ttl)
}

// Fail makes updates meet a fault from now on, or with [None] ends that.
func (s *Store) Fail(f Fault) { s.locked(func() { s.fault = f }) }

// Flush drops every value.
func (s *Store) Flush() { s.locked(func() { clear(s.values) }) }

// SetSkew puts the store's clock ahead by d, or behind if d is negative.
func (s *Store) SetSkew(d time.Duration) { s.locked(func() { s.skew = d }) }

// Set writes a value, to expire in a day.
func (s *Store) Set(key string, value []byte) {
	s.locked(func() { s.setLocked(key, value, 24*time.Hour) })
}

// Values returns what has not expired, by key. The caller must not change the values.
func (s *Store) Values() (values map[string][]byte) {
	s.locked(func() {
		for key := range s.values {
			s.getLocked(key)
		}
		values = maps.Clone(s.values)
	})
	return values
}

// Updates returns how many times Update has been called.
func (s *Store) Updates() (n int) {
	s.locked(func() { n = s.updates })
	return n
}

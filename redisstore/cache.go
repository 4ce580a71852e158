package redisstore

import (
	"context"
	"sync"
)

const (
	// maxBytes is about how much a Store remembers. Forgetting a key costs one round trip.
	maxBytes   = 16 << 20
	entryBytes = 320 // an entry with no key or value
)

// An entry is what a Store remembers of one key.
type entry struct {
	// busy is a lock on the fields below that a context can interrupt. With it, one process's
	// updates of a key do not race each other in Redis.
	busy  chan struct{}
	value []byte
	clock clock
	// contested is set if the last update found that another had been at work, and writes if
	// it wanted to write. The next will probably be the same.
	contested, writes bool

	bytes int // as the cache has counted them, under its lock
}

func (e *entry) lock(ctx context.Context) error {
	// A free lock is taken whatever ctx says, so that no new entry goes unweighed.
	select {
	case e.busy <- struct{}{}:
		return nil
	default:
	}
	select {
	case e.busy <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (e *entry) unlock() { <-e.busy }

// A cache holds entries within [maxBytes]. The zero value is empty.
type cache struct {
	mu      sync.Mutex
	entries map[string]*entry
	bytes   int
}

// entry returns a key's entry, which it adds if need be.
func (c *cache) entry(key string) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[key]
	if e == nil {
		if c.entries == nil {
			c.entries = make(map[string]*entry)
		}
		e = &entry{busy: make(chan struct{}, 1)}
		c.entries[key] = e
	}
	return e
}

// weigh counts an entry whose lock the caller holds, and drops others at random to make room.
// One that is dropped while in use still works, since Redis has the last word.
func (c *cache) weigh(key string, e *entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[key] != e {
		return
	}
	bytes := entryBytes + len(key) + len(e.value)
	c.bytes, e.bytes = c.bytes+bytes-e.bytes, bytes
	for other, dropped := range c.entries {
		if c.bytes <= maxBytes {
			break
		}
		c.bytes -= dropped.bytes
		delete(c.entries, other)
	}
}

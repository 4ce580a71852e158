package robots

import (
	"sync"
	"time"
)

const (
	// keepFile is how long an answer stands: the most that RFC 9309 advises.
	keepFile = 24 * time.Hour
	// keepFailure is how long a site that gave none is left alone. One bad moment should neither
	// cancel its delay for a day, nor cost every request another try.
	keepFailure = 5 * time.Minute
	// generation is how many sites are remembered at least, and half as many as at most.
	generation = 1 << 15
)

// An Outcome is what came of fetching a file.
type Outcome uint8

// The outcomes.
const (
	Abandoned Outcome = iota // the site was not given its chance, so the next caller tries
	Hurried                  // the caller had too little time, which counts as Abandoned once, and then as Failed
	Failed                   // it did not answer, or not with a file or the lack of one
	Answered
)

// A Cache keeps the delays of the sites that were asked about last, and has one caller at a time
// fetch each. The zero value is empty. It is safe for concurrent use.
type Cache struct {
	mu sync.Mutex
	// A site that is asked about moves to recent. When that is full, it replaces older.
	recent, older map[uint64]entry
	fetching      map[uint64]chan struct{}
}

type entry struct {
	delay   time.Duration
	stale   time.Time // zero until a fetch has failed or been answered
	hurried bool
}

// Lookup returns a site's delay as last known.
//
// If fetch is set, the caller is the one to fetch the file now, and must then call
// [Cache.Finish]. If another caller is fetching it and nothing is known meanwhile, pending is
// closed when it is worth looking again.
func (c *Cache) Lookup(site uint64) (delay time.Duration, fetch bool, pending <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.get(site)
	switch {
	case !e.stale.IsZero() && (time.Now().Before(e.stale) || c.fetching[site] != nil):
		return e.delay, false, nil
	case c.fetching[site] != nil:
		return 0, false, c.fetching[site]
	case c.fetching == nil:
		c.fetching = make(map[uint64]chan struct{})
	}
	c.fetching[site] = make(chan struct{})
	return e.delay, true, nil
}

// Known returns a site's delay as last known, and starts no fetch.
func (c *Cache) Known(site uint64) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.get(site).delay
}

// Finish ends a fetch, and returns the delay that holds now: without an answer, the earlier one.
func (c *Cache) Finish(site uint64, outcome Outcome, delay time.Duration) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.fetching[site])
	delete(c.fetching, site)
	e := c.get(site)
	switch {
	case outcome == Abandoned:
		return e.delay
	case outcome == Answered:
		e = entry{delay: delay, stale: time.Now().Add(keepFile)}
	case outcome == Hurried && !e.hurried:
		e.hurried = true
	default:
		e.stale = time.Now().Add(keepFailure)
	}
	c.put(site, e)
	return e.delay
}

func (c *Cache) get(site uint64) entry {
	if e, ok := c.recent[site]; ok {
		return e
	}
	e, ok := c.older[site]
	if ok {
		c.put(site, e)
	}
	return e
}

func (c *Cache) put(site uint64, e entry) {
	if c.recent == nil || len(c.recent) >= generation {
		c.recent, c.older = make(map[uint64]entry), c.recent
	}
	c.recent[site] = e
}

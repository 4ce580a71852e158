package pacer

import (
	"context"
	"fmt"
	"time"

	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/queue"
)

const (
	// probeEvery is how often a key that has failed is tried, while there are requests.
	probeEvery = 250 * time.Millisecond
	// If it was last tried more than staleAfter ago, requests wait probePatience for the result.
	staleAfter    = 3 * probeEvery
	probePatience = 100 * time.Millisecond
)

// A probe reads a key that is in doubt, in the background, so that an outage costs one timeout and not
// one for every request.
type probe struct {
	running, answered bool
	// ended is when the key was last tried.
	ended instant.Time
}

// usableLocked reports whether to use the store. It may unlock while it finds out.
func (p *Pacer) usableLocked() bool {
	r := p.replica
	if r.link.Required || r.probe.answered || r.outage == nil && !r.link.hung.Load() {
		return true
	}
	since := p.now().Sub(r.probe.ended)
	if r.probe.running || since < probeEvery {
		return false
	}
	r.probe.running = true
	done := make(chan struct{})
	go p.probe(done)
	if since >= staleAfter {
		// We have been idle. The others may be back, and have spent what we think is our share.
		p.sleepLocked(context.Background(), probePatience, done)
	}
	return r.probe.answered
}

func (p *Pacer) probe(done chan<- struct{}) {
	r := p.replica
	err := r.link.update(context.Background(), r.key, func(old []byte, _ time.Time) ([]byte, time.Duration, error) {
		return nil, 0, fleet.CheckVersion(old)
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	close(done)
	if err != nil {
		p.failLocked(err)
		r.probe.running = false
		return
	}
	r.probe = probe{answered: true, ended: p.now()}
	r.stepBy(0)
	p.syncSoonLocked()
}

func (p *Pacer) failLocked(err error) {
	r := p.replica
	r.err, r.outage = &StoreError{err}, r.link.failed(r.outage, p.Origin, err)
	r.probe.answered, r.probe.ended = false, p.now()
}

var errTooSlow = fmt.Errorf("the store is too slow for a request's deadline: %w", context.DeadlineExceeded)

// pressLocked gives up on a slow call of the store, for a waiter whose deadline might come before
// the call's timeout. It does so from since on, and returns when to look again.
func (p *Pacer) pressLocked(w *queue.Waiter, since, now instant.Time) instant.Time {
	r := p.replica
	switch {
	case since == instant.Never || r.link.Required || w.Stage == queue.Queued:
		return instant.Never
	case now < since:
		return since
	case r.hangUp != nil && now.Sub(r.called) >= r.link.Timeout/4:
		// Any sooner, one hasty request could start an outage while the store is well.
		r.hangUp()
	}
	return now.Add(minPoll)
}

package pacer

import (
	"maps"
	"slices"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/queue"
)

// A lobby has the waiters that came since the last step. They join the queue in the next, unless a grant
// has a credit for them first.
type lobby struct {
	in     map[*queue.Waiter]struct{}
	former formerKeys
	// heirs are the requests that the step under way has let in. Format 1 may have left them something.
	heirs []heir
}

type heir struct {
	alias   *old.Alias
	request mirror.Request
}

func (l *lobby) empty() bool { return len(l.in) == 0 }

// waiters returns those in the lobby, the oldest first.
func (l *lobby) waiters() []*queue.Waiter { return slices.SortedFunc(maps.Keys(l.in), queue.ByAge) }

// lobbies reports whether w is in the lobby. There is none without a replica.
func (r *replica) lobbies(w *queue.Waiter) (in bool) {
	if r != nil {
		_, in = r.lobby.in[w]
	}
	return in
}

// dismiss notes that w has given up, which may let the next one go.
func (r *replica) dismiss(w *queue.Waiter) {
	if r != nil {
		delete(r.lobby.in, w)
		r.stepBy(r.grants.rested)
	}
}

// enterLocked puts w in the queue, or with a store in the lobby. It may be granted at once.
func (p *Pacer) enterLocked(w *queue.Waiter) {
	r := p.replica
	if r == nil {
		p.queue.Add(w)
		return
	}
	if r.lobby.in == nil {
		r.lobby.in = make(map[*queue.Waiter]struct{})
	}
	p.queue.Stamp(w)
	r.lobby.in[w] = struct{}{}
	r.lobby.former.want(w.Alias)
	now := p.now()
	if r.grants.contended(now) {
		r.grants.expect(w, r.lane(w, now), now)
	}
	p.receiveLocked(w, now)
}

// lane returns the lane of a waiter, as far as the last step can tell.
func (r *replica) lane(w *queue.Waiter, now instant.Time) digest.ID {
	state, skew := r.State()
	return state.Check(&w.Request, 0, now.Add(skew)).Lane
}

// receiveLocked gives a waiter in the lobby a credit that is in hand, or else has a step taken for it.
func (p *Pacer) receiveLocked(w *queue.Waiter, now instant.Time) {
	r := p.replica
	if !r.grants.contended(now) || r.lobby.former.wants(w.Alias) || w.Alias != nil && r.Inherits(w.Alias, &w.Request) {
		r.stepBy(now)
		return
	}
	switch lane := r.lane(w, now); {
	case r.grants.spend(w, lane, now):
		delete(r.lobby.in, w)
		w.Stage = queue.Granted
		w.Uncount()
		select {
		case w.Signal <- struct{}{}:
		default:
		}
	case r.grants.short[lane]:
		r.stepBy(min(r.grants.rested, w.Impatient))
	default:
		r.stepBy(now)
	}
}

// admit moves to the queue those whose keys of format 1 have been read, or with all set every one.
func (l *lobby) admit(q *queue.Queue, all bool) {
	for _, w := range l.waiters() {
		if all || !l.former.wants(w.Alias) {
			delete(l.in, w)
			q.Add(w)
			if w.Alias != nil {
				l.heirs = append(l.heirs, heir{w.Alias, w.Request})
			}
		}
	}
	if all {
		l.former.limit()
	}
}

// inherit gives a step what format 1 has left.
func (l *lobby) inherit(s *fleet.Step) {
	for _, f := range l.former.found {
		s.Inherit(f)
	}
	for i := range l.heirs {
		s.Claim(l.heirs[i].alias, &l.heirs[i].request)
	}
}

// commit notes that a step has made its inheritance final.
func (l *lobby) commit() {
	if l.former.found, l.heirs = nil, nil; l.empty() {
		l.in = nil // A map does not shrink.
	}
}

package queue

import (
	"cmp"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// A laneKey is what waiters must have in common for the first to speak for them all.
type laneKey struct {
	gates    digest.ID
	priority int
	// refusals is 0 unless the waiters have been refused more than once.
	refusals      int
	reserve       float64
	hurry, costly bool
}

func keyOf(w *Waiter, v *gate.Verdict) laneKey {
	r := &w.Request
	key := laneKey{gates: v.Lane, priority: w.Priority, reserve: r.Reserve, hurry: r.Hurry, costly: len(r.Costs) > 0}
	if r.Refusals > 1 {
		key.refusals = r.Refusals
	}
	return key
}

// A lane holds the waiters that face the same gates, oldest first. Only its head is
// ever judged for a turn, and a lane that is held does not hold up another.
type lane struct {
	key     laneKey
	waiters ordered[*Waiter]
	// rank orders lanes of equal refusals, lowest first; see [Queue.rank].
	rank uint64
	// open is set while the lane is among those that a round has yet to judge.
	open bool
	// awake is set while it is among those that every round judges. Otherwise it is in a crowd,
	// or sleeps until a time.
	awake bool
	crowd *crowd
	until instant.Time
	// owner is the credential of its head, as it was when it joined the crowd.
	owner digest.ID
	// leads is the crowd that it was called from in this round.
	leads *crowd
	// index is its place among the open lanes or the sleepers, or in its crowd.
	index int
	// held is the verdict on its head.
	held gate.Verdict
	// costs are those of the first to join, and uneven is set once another's have differed.
	costs  []gate.Cost
	uneven bool

	newest   uint64        // the highest seq that joined
	soonest  instant.Time  // no deadline in the lane is earlier
	watched  bool          // someone in it wants news
	longest  time.Duration // the longest wait that its head was given
	unviewed int           // rounds since it was reviewed
}

// overtakes is how many requests of the next higher priority go before a waiting one.
const overtakes = 8

// rank returns the rank of a lane whose head is new: the count of turns given so far,
// and a handicap for its priority. So every head comes first in the end: retries, which may
// go before it, are few.
func (q *Queue) rank(l *lane) uint64 { return q.turns + uint64(overtakes*(1-l.key.priority)) }

func (l *lane) before(other *lane) bool {
	if l.key.refusals != other.key.refusals {
		return l.key.refusals > other.key.refusals // The end of a pause is safest, and they have few tries left.
	}
	if l.rank != other.rank {
		return l.rank < other.rank
	}
	return l.newest < other.newest
}

func (l *lane) setIndex(i int) { l.index = i }

// forecast returns the verdict on a waiter with ahead others before it in the lane.
func (l *lane) forecast(b Budgets, w *Waiter, ahead int) gate.Verdict {
	// What those ahead cost is unknown where costs differ.
	if ahead > 0 && !l.uneven {
		if v := b.Check(&w.Request, ahead); v.Sure > l.held.Sure {
			return v
		}
	}
	return l.held
}

// review rejects the waiters of a lane that can no longer go in time. That takes a pass
// over them all, so it happens when the wait has jumped, and otherwise once in a number
// of rounds that grows with the lane.
func (q *Queue) review(l *lane, b Budgets, now instant.Time) {
	const passCost = 16 // waiters a round, on average
	wait := l.held.Sure.Sub(now)
	l.unviewed++
	if wait <= l.longest+l.longest/4 && l.unviewed*passCost < len(l.waiters) {
		return
	}
	l.longest, l.unviewed = max(l.longest, wait), 0
	if last := l.forecast(b, l.waiters[0], len(l.waiters)-1); !l.watched && last.Sure <= l.soonest {
		return
	}

	l.soonest = instant.Never
	ahead := 0
	byAge := func(x, y *Waiter) int { return cmp.Compare(x.seq, y.seq) }
	for _, w := range slices.SortedFunc(slices.Values(l.waiters), byAge) {
		if q.inform(w, l.forecast(b, w, ahead), now) {
			l.soonest = min(l.soonest, w.Deadline)
			ahead++
		}
	}
}

// inform gives a queued waiter its forecast, and reports whether it stays.
func (q *Queue) inform(w *Waiter, v gate.Verdict, now instant.Time) bool {
	w.Verdict = v
	if w.doomed(&v, now) {
		q.decide(w, Rejected)
		return false
	}
	// News is a first wait, or one that has grown by a second and by a quarter.
	expected := max(w.told, now)
	if w.Watched && (w.told == 0 || v.Sure > expected.Add(max(time.Second, expected.Sub(now)/4))) {
		q.notices = append(q.notices, w)
	}
	return true
}

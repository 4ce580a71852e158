package mock

import (
	"math/rand/v2"
	"time"
)

// A Spender is another program on the same key or address. It spends from the
// moment that the mock is made.
type Spender struct {
	// Share is the part of each budget's rate that it asks for, between 0 and 1
	// exclusive. It is required.
	Share float64
	// Random makes its requests arrive as a Poisson process, seeded by [WithSeed].
	// By default they are evenly spaced.
	Random bool
	// Patient makes its requests wait for room and then go first, so that it gets
	// its whole Share however greedy the client is. By default one that does not
	// fit is dropped. Under [WithHold] it is always patient.
	Patient bool
}

// Each use of chance has a random stream of its own, so that the spender and the
// service times are the same whatever the client does.
const (
	latencyStream = iota
	spenderStream
	serviceStream
	faultStream
)

// A rival is the Spender at work on one budget. It needs no goroutine: its
// requests are replayed whenever someone looks at the budget.
type rival struct {
	Spender
	random *rand.Rand
	next   time.Time // when its oldest unserved request arrives
	total  *int      // Counts.Others
}

// newRival returns the rival for a new budget, or nil if it has none.
func (m *Mock) newRival(b *budget) *rival {
	if m.config.spender == nil || b.rule.Algorithm == Concurrency {
		return nil
	}
	r := &rival{
		Spender: *m.config.spender,
		random:  rand.New(rand.NewPCG(m.config.seed, spenderStream)),
		next:    b.now,
		total:   &m.counts.Others,
	}
	r.Patient = r.Patient || m.config.hold
	r.schedule(b)
	return r
}

// cost returns the size of each of its requests. A budget of a million tokens is
// spent in lumps, as it would be in life, which also keeps the replay short.
func (r *rival) cost(b *budget) int {
	const lumps = 200
	if b.rule.Cost == nil {
		return 1
	}
	return max(b.size.capacity/lumps, 1)
}

func (r *rival) schedule(b *budget) {
	units := float64(r.cost(b)) / r.Share
	if r.Random {
		units *= r.random.ExpFloat64()
	}
	r.next = r.next.Add(max(b.size.timeFor(units), time.Nanosecond))
}

func (r *rival) waiting(now time.Time) bool { return !r.next.After(now) }

// spend replays its requests up to now.
func (r *rival) spend(b *budget, now time.Time) {
	for r.waiting(now) {
		b.moveTo(r.next)
		cost := r.cost(b)
		switch wait := b.wait(cost); {
		case wait == 0:
			b.take(cost)
			*r.total += cost
			r.schedule(b)
		case !r.Patient:
			r.schedule(b)
		case wait > now.Sub(b.now):
			return
		default:
			b.moveTo(b.now.Add(wait))
		}
	}
}

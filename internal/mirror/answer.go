package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// An answer is what one response says of one budget.
type answer struct {
	charge
	sent, now Time
	route     ID
	remaining int64
	reset     reset
	// least and most bound the true edge when the server counted the request.
	least, most int64
}

// finish ends a request's flight.
func (b *budget) finish(ch *charge) {
	b.Done = min(b.Done+ch.N, b.Sent)
	b.Price.Answered++
}

// lose ends the flight of a request that brought no figures. If it is known not to
// have counted, its charge is given back.
func (b *budget) lose(ch *charge, free bool, now Time) {
	b.finish(ch)
	b.Ceiling += ch.N
	b.Shape.Cap += ch.N
	if free {
		b.Edge += ch.N
		return
	}
	if ch.Probe && !ch.Covered {
		// It spent no credit, but what had come while it waited. Were that a debt, every
		// failure of an outage would lengthen the next wait.
		b.Edge = min(b.Edge+ch.N, max(b.Edge, b.Sent))
		b.Heard = max(b.Heard, min(now, b.LastSent))
	}
	b.Log.add(now, ch.N, b.Limit)
	b.Inference.spend(ch.N, b.Limit, now)
	if s := &b.Shape; !s.Refuted {
		s.Repaid.add(max(s.Repaid.nthLast(1), now).Add(scale(1, s.Gap*float64(ch.N))), ch.N, b.Limit)
	}
	if b.Low != unheard {
		b.Low -= ch.N
	}
}

// adopt enters a request that turns out to have drawn on b without being charged to
// it. Up to strays others may be in flight likewise.
func (b *budget) adopt(cost, remaining, strays int64, sent, now Time) charge {
	b.Sent += cost
	b.Trip = max(b.Trip, now.Sub(sent)) // The others may well take as long.
	b.Price.Begun++
	answers := b.Price.Answered
	if b.Heard > sent {
		answers = 0 // It may have been counted before any of them.
	}
	if b.flying() == cost && b.Heard <= sent && b.Heard < now {
		// Nothing that the ledger knows is as recent as this answer.
		b.Edge, b.Low, b.Reset = b.Sent+remaining-strays*cost, unheard, reset{}
	}
	b.Edge, b.Moved = min(b.Edge, b.Sent+remaining), b.Sent
	if b.Unseen = strays * cost; strays > 0 {
		b.Murky = now.Add(b.patience())
	}
	// As an ordinary charge, but one that can neither raise the edge nor show a rival.
	return charge{Budget: b.ID, N: cost, Done: b.Edge - cost - remaining, Answers: answers}
}

// hear settles a request with the figures that its response gave.
func (b *budget) hear(a *answer, bucket *dialect.Bucket, refused bool) {
	b.finish(&a.charge)
	a.least, a.most = a.Done+a.N+a.remaining, b.Sent+a.remaining
	if more := a.remaining + min(a.N, 1) - b.Limit; more > 0 {
		b.Limit, b.Beyond = b.Limit+more, max(b.Beyond-more, 0)
	}
	b.Interval = min(bucket.Interval, longest)
	b.Trip = max(a.now.Sub(a.sent), b.Trip-b.Trip/8)

	b.Inference.observe(b, a, refused)
	if !refused {
		b.Served++
		b.Rival = max(b.Rival-1, 0)
		b.Log.add(a.now.coarse(), a.N, b.Limit)
		b.Sharing.observe(b, a)
		b.learn(a)
		b.Strikes = 0
	}
	if b.Unit != dialect.Requests {
		b.Price.observe(b, a, refused)
	}
	b.enter(a)
	b.Low = min(b.Low, a.remaining)
	b.Ceiling, b.Asked, b.Heard = a.most, a.sent, a.now
}

// enter moves the edge, and keeps the reset that promises the next credit beyond it.
func (b *budget) enter(a *answer) {
	fresh := a.Number > b.Moved // It left after the edge was proved.
	proved := a.least
	if a.sent < b.Murky {
		proved -= b.Unseen // They may have been counted after this one.
	}
	switch {
	case proved > b.Edge && a.Number > b.Cut:
		b.Edge, b.Moved, b.Reset = proved, b.Sent, a.reset
		return
	case a.most < b.Edge && a.Edge >= b.Edge:
		b.missing(b.Edge-a.most, a)
		b.Edge, b.Cut = a.most, b.Sent
	}
	switch old := &b.Reset; {
	case old.Late <= a.sent:
		*old = a.reset
	case !a.reset.known():
	case !a.reset.after(old) && (old.distant() || b.Shape.Form == stepped):
		if fresh {
			old.narrow(&a.reset)
		}
	case a.reset.Late > old.Late && (b.Shape.Varies || !old.distant()):
		// A near reset may only mean that there was credit at the time.
		*old = a.reset
	}
}

// suspect notes a trace of another spender. Enough answers without one clear its name.
func (b *budget) suspect() { b.Rival = max(500, 3*min(b.Limit, 10_000)) }

// missing notes that n units are gone which the ledger cannot account for. One or two may be a
// request of ours that was charged elsewhere, so those count only if it happens again soon.
func (b *budget) missing(n int64, a *answer) {
	const probation = 32 // answers
	switch {
	case a.now < b.Murky:
	case b.Rival == 0 && n <= 2*a.N && b.Served < probation+b.Limit:
		b.Rival = probation
	default:
		b.suspect()
	}
}

// learn updates what is known of how the budget refills, from a success.
func (b *budget) learn(a *answer) {
	if b.Shape.fills() && b.Served > 1 && a.sent >= b.Heard {
		// Less than a bucket must have gained means that someone else took some.
		gained := int64(float64(a.sent.Sub(b.Heard)) / b.Shape.Gap)
		if a.Number > 0 && a.most < a.Edge+gained && a.remaining+a.N < b.Limit-b.flying() {
			b.missing(a.Edge+gained-a.most, a)
		}
	}
	b.Shape.observe(b, a)
	if a.Probe && !b.usable() {
		b.Blind.observe(b, a)
		b.Inference.correct(&b.Blind)
	}
}

// refuse empties the budget after a refusal that it explains.
func (b *budget) refuse(a *answer, r *dialect.Refusal, jitter time.Duration) {
	b.Edge, b.Cut = min(b.Edge, b.Sent+a.remaining), b.Sent
	if b.Strikes == 0 || a.Probe {
		b.Strikes++
	}
	if a.reset.known() {
		b.Reset = a.reset
	}
	if r.Wait > 0 && !r.Implied {
		b.Pause.extend(r.Wait, jitter, a.now)
	}
	if b.Served == 0 {
		return
	}
	form := b.Shape.Form
	if !a.Probe && b.Rival > 0 && form == stepped {
		// It took the last credit under our request. If it runs on a timer it will do so again.
		b.Dodge = (b.Dodge + 3*b.Trip) % max(b.period()/25, 1)
	}
	b.Shape.refuse(b, a)
	early := form != b.Shape.Form && (form == unseen || b.Shape.Form == sliding)
	if a.Probe && !a.Covered && !b.usable() {
		b.Blind.refuse(b, a)
		early = b.Blind.Misses < 3 || b.Limit < 10
	}
	if !early || b.Strikes > 1 {
		b.suspect()
	}
}

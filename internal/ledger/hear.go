package ledger

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
)

// An Answer is what one response says of one budget.
type Answer struct {
	Bucket *dialect.Bucket
	// Clock is the origin's, and has observed the response's Date.
	Clock       *Clock
	Sent, Heard instant.Time
	// Refusal is nil unless the request was refused. Jitter lengthens the pause that it asks for.
	Refusal *dialect.Refusal
	Jitter  time.Duration
	// Free is set if the request may not have counted, as with a 304.
	Free bool
	// Apart is set while other processes of the fleet spend unseen. The answer then corrects the
	// ledger, but is no lasting evidence.
	Apart bool
}

// Hear ends a flight with the figures that its response gave. It reports whether the budget
// accounts for the refusal, in which case it has paused itself.
func (b *Budget) Hear(r *Receipt, a *Answer) (explains bool) {
	f, remaining := &b.facts, units(a.Bucket.Remaining)
	served := a.Refusal == nil
	changed := b.restate(a)
	n := b.land(r, served, a.Heard)
	if a.Free {
		f.Unsure += n
	}
	f.Trip = max(a.Heard.Sub(a.Sent), f.Trip-f.Trip/8)
	f.Peak = max(f.Peak, remaining+min(n, 1))
	if served {
		f.Served++
		if r.Number > f.Cut {
			f.Strikes = 0
		}
	}

	heard := refill.Answer{
		Sent: a.Sent, Heard: a.Heard, Done: r.Done + n, Begun: f.Sent.Total(), Remaining: remaining,
		Unsure: f.Unsure, Reset: a.Clock.place(&a.Bucket.Reset, a.Sent, a.Heard), Probe: r.Telling,
	}
	if last := f.Latest(); last != nil && last.Reset.Stated() {
		// A server that has given fractions of a second means a whole one exactly.
		heard.Reset.Grain = min(heard.Reset.Grain, last.Reset.Grain)
	}
	b.prove(r, &heard, a.Apart || changed)
	if served && !a.Free && !a.Apart {
		b.measure(r, &heard, a.Bucket.Cost)
		if cost := b.Cost(); !r.Stated && cost >= 2*r.Units {
			// It was our own requests that took more than they were charged.
			changed, f.Missed = true, 0
		}
	}
	if explains = !served && remaining < b.dearest(r); explains {
		b.refuse(r, a, &heard)
	}
	f.Wasted = f.Wasted || r.Telling && !r.Beyond && remaining+n >= f.Size()
	f.Tail.hear(remaining, remaining > f.Size()/2 || r.Beyond && remaining > 0, explains)
	heard.Edge, f.Contested = f.Edge, f.Races > 0 && b.contested()

	switch {
	case changed:
		f.Restart(&heard)
		b.lineup = nil
	case a.Apart:
		f.Longest = b.Period()
		f.Restart(&heard)
	default:
		f.Longest = 0
		if kept := f.Hear(&heard); kept > 0 && b.lineup != nil {
			b.lineup.Sift(&f.Evidence, kept)
		}
	}
	return explains
}

// restate takes in what a response says of the budget itself, and reports whether its limit has changed.
func (b *Budget) restate(a *Answer) (changed bool) {
	f := &b.facts
	f.Interval = length(a.Bucket.Interval)
	f.Ahead, f.Behind = a.Clock.bounds()
	if a.Bucket.Window > 0 {
		f.Window = length(a.Bucket.Window)
	}
	if limit := units(a.Bucket.Limit); limit > 0 && limit != f.Limit {
		f.Limit, f.Peak = limit, 0
		return true
	}
	return false
}

// prove moves the edge by an answer. If it falls, and that was not expected, someone else is spending.
func (b *Budget) prove(r *Receipt, a *refill.Answer, expected bool) {
	f := &b.facts
	switch least, most := a.Done+a.Remaining, a.Begun+a.Remaining; {
	case len(f.Answers) == 0, least > f.Edge && r.Number > f.Cut:
		f.Edge = least
	case most < min(f.Edge, r.Edge):
		f.Edge, f.Cut = most, f.Begun
		if !expected {
			f.Missed = f.Ended
		}
	}
	if !f.Batch.Heard || a.Remaining < f.Batch.Low {
		f.Batch.Heard, f.Batch.Low = true, a.Remaining
	}
	b.closeBatch()
}

// refuse empties the budget after a refusal that it explains.
func (b *Budget) refuse(r *Receipt, a *Answer, heard *refill.Answer) {
	f := &b.facts
	left := heard.Remaining
	if left >= r.Units {
		// The request cost more than it was charged.
		if _, _, most, _ := f.Falls.summary(); !r.Stated && b.priced() && left >= most {
			f.Falls.push(left + 1)
		}
		left = 0
	}
	if f.Strikes == 0 || r.Number > f.Cut {
		f.Strikes++ // Requests that were in flight together count as one.
	}
	f.Edge, f.Cut, f.Batch.Low = min(f.Edge, f.Sent.Total()+left), f.Begun, min(f.Batch.Low, left)
	heard.Lacked = max(r.Units-heard.Remaining, 1)
	if a.Refusal.Wait > 0 && !a.Refusal.Implied {
		heard.Wait = length(a.Refusal.Wait)
		f.Pause.Extend(heard.Wait, a.Jitter, a.Heard)
		f.Told = heard.Wait
	} else if a.Bucket.Reset.Stated() && heard.Reset.Late <= a.Heard && f.Strikes == 1 {
		// The reset has just passed, so the server's limiter lags its clock by a little.
		f.Pause.Extend(time.Second, 0, a.Heard)
		f.Told = time.Second
	}
	if a.Apart {
		f.Strikes = 1
	} else if !r.Beyond && r.Edge > 0 {
		f.Races++
	}
}

// contested reports whether credit has gone missing lately.
func (b *Budget) contested() bool {
	f := &b.facts
	// A spender who takes a small share may not meet our requests for several windows.
	return f.Missed > 0 && f.Ended-f.Missed < max(500, 3*min(f.Size(), 10_000))
}

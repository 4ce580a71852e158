package ledger

import (
	"time"
	"unsafe"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
)

// A Budget mirrors one counter on a server.
type Budget struct {
	facts Facts
	// omitted is how many requests had ended when one last counted without figures, or 0.
	omitted int64
	// These are worked out from the facts once the budget runs low.
	lineup *refill.Lineup
	cached *forecasts
}

// New returns a budget that has heard nothing.
func New(b *dialect.Bucket) *Budget {
	budget := &Budget{facts: Facts{Unit: b.Unit}}
	budget.facts.Limit, budget.facts.Window = units(b.Limit), length(b.Window)
	return budget
}

// A Receipt is what a request took from a budget, and the ledger as it stood then.
type Receipt struct {
	Sent instant.Time
	// Units is what it was charged, and Stated is set if the caller said so.
	Units  int64
	Stated bool
	// Number is its place among the requests, and Ended how many were over when it left.
	Number, Ended int64
	// Done is the total that had been answered when it left, and Edge the total that was proved.
	Done, Edge int64
	// Beyond is set if it exceeded the proved credit, and Telling if it was timed for its answer.
	Beyond, Telling bool
}

// Probe reports whether the request went beyond the proved credit.
func (r *Receipt) Probe() bool { return r.Beyond }

// credit returns how much more the server is known to admit.
func (b *Budget) credit() int64 { return b.facts.Edge - b.facts.Sent.Total() }

// flying returns how many requests are in flight.
func (b *Budget) flying() int64 { return b.facts.Begun - b.facts.Ended }

// Charge enters a request that leaves now, whether or not it fits.
func (b *Budget) Charge(r *Receipt, d *gate.Demand, now instant.Time) {
	f, c := &b.facts, b.claim(d)
	telling := d.Even // Spacing needs to know how the budget refills.
	if b.low(c) {
		p := b.plan(c, d)
		if b.credit() < c.need && now >= min(p.due, p.free) {
			f.Probes++
		}
		switch {
		case p.scout && now >= p.due:
			f.Scouts++
			f.Alone, telling = now, true
		case now < p.free:
			f.Alone, telling = now, true
		}
	}
	b.enter(r, c, now)
	r.Telling = telling
	if now >= f.Pause.Until {
		f.Told = 0
	}
	if c.units > f.Size() && d.Weight > 1 {
		// This process's share is less than one request a window.
		f.Pause.Extend(instant.Scale(b.Period(), float64(c.units)/float64(f.Size())), 0, now)
	}
}

// Adopt enters a request that left at sent without being charged, and turns out to draw on b.
func (b *Budget) Adopt(r *Receipt, d *gate.Demand, sent instant.Time) {
	f := &b.facts
	batch := f.Batch
	b.enter(r, b.claim(d), sent)
	r.Beyond = false
	if since := f.Done.Since(sent - 1); since > 0 {
		// It may have been counted before what was answered since, so its figures may be older than
		// the edge, and it is of their batch.
		r.Done, r.Ended, r.Edge, f.Batch = r.Done-since, 0, 0, batch
	}
}

func (b *Budget) enter(r *Receipt, c claim, sent instant.Time) {
	f := &b.facts
	if b.flying() == 0 {
		f.Batch = Batch{}
	}
	f.Begun++
	*r = Receipt{
		Sent: sent, Units: c.units, Stated: c.stated, Number: f.Begun, Ended: f.Ended,
		Done: f.Done.Total(), Edge: f.Edge, Beyond: b.credit() < c.units && len(f.Answers) > 0,
	}
	f.Send(sent, c.units)
	f.LastSent = max(f.LastSent, sent)
}

// Lose ends the flight of a request that brought no figures. It may have counted.
func (b *Budget) Lose(r *Receipt, now instant.Time) {
	f := &b.facts
	n := b.land(r, true, now)
	f.Unsure += n
	f.Batch.Lost += n
	b.closeBatch()
}

// Count ends the flight of a request that counted, but brought no figures.
func (b *Budget) Count(r *Receipt, now instant.Time) {
	b.facts.Batch.Lost += b.land(r, true, now)
	b.omitted = b.facts.Ended
	b.closeBatch()
}

// Refund ends the flight of a request that is known not to have counted.
func (b *Budget) Refund(r *Receipt, now instant.Time) {
	b.land(r, false, now)
	b.closeBatch()
}

// land ends a flight, and returns the units that counted.
func (b *Budget) land(r *Receipt, counted bool, now instant.Time) int64 {
	f := &b.facts
	f.Ended = min(f.Ended+1, f.Begun)
	if r.Sent >= f.Alone {
		f.Alone = 0
	}
	b.cached.expire()
	n := max(min(r.Units, f.Sent.Total()-f.Done.Total()), 0)
	if !counted {
		f.Unsend(r.Sent, n)
		return 0
	}
	f.Finish(now, n)
	return n
}

// closeBatch moves the edge once all answers are in: whichever request was counted last found
// at least the least that any did.
func (b *Budget) closeBatch() {
	if f := &b.facts; b.flying() == 0 && f.Batch.Heard {
		f.Edge = max(f.Edge, f.Sent.Total()+f.Batch.Low-f.Batch.Lost)
	}
}

// Status describes the budget as it stands.
func (b *Budget) Status(now instant.Time) gate.Status {
	f := &b.facts
	st := gate.Status{Limit: f.Limit, Remaining: max(b.credit(), 0), InFlight: b.flying(), Window: f.Window, Paused: f.Pause.Until.Ahead(now)}
	if f.Limit == 0 || f.Peak > f.Limit+1 {
		st.Limit = f.Size()
	}
	if a := f.Latest(); a != nil {
		st.Reset = a.Reset.Late.Ahead(now)
	}
	return st
}

// Raced reports whether the last refusal was the first since a success.
func (b *Budget) Raced() bool { return b.Served() && b.facts.Strikes == 1 }

// Served reports whether a success has reported the budget.
func (b *Budget) Served() bool { return b.facts.Served > 0 }

// Period returns the best known length of the window, or 0.
func (b *Budget) Period() time.Duration {
	stated := b.statedPeriod()
	if b.facts.Window == 0 && b.lineup != nil && (stated == 0 || b.lineup.Shape().Flows) {
		return b.lineup.Shape().Period
	}
	return stated
}

// statedPeriod returns the window if the server has named it, and otherwise the longest time to a reset, or 0.
func (b *Budget) statedPeriod() time.Duration {
	f := &b.facts
	if f.Window > 0 {
		return f.Window
	}
	longest := f.Longest
	for i := range f.Answers {
		if a := &f.Answers[i]; a.Reset.Stated() {
			longest = max(longest, a.Reset.Late.Sub(a.Heard))
		}
	}
	return longest
}

// Flows reports whether the budget is known to refill continuously.
func (b *Budget) Flows() bool { return b.lineup != nil && b.lineup.Shape().Flows }

// Restricts returns until when forgetting b could let a request go too early: Never with requests
// in flight, and its last use if it has room.
func (b *Budget) Restricts(now instant.Time) instant.Time {
	if b.flying() > 0 {
		return instant.Never
	}
	used := b.facts.LastSent
	if a := b.facts.Latest(); a != nil {
		used = max(used, a.Heard)
	}
	until := b.facts.Pause.Until
	if b.credit() < b.Cost() {
		until = b.Horizon()
	}
	return max(used, until.Ahead(now))
}

// Horizon returns the latest time to which b refers.
func (b *Budget) Horizon() instant.Time {
	f := &b.facts
	t := max(f.Pause.Until, f.LastSent)
	if a := f.Latest(); a != nil {
		t = max(t, a.Reset.Late.Add(a.Reset.Grain), a.Heard.Add(b.Period()))
	}
	return t
}

// Fold frees what can be worked out again from the facts, which is most of a low budget's memory.
func (b *Budget) Fold() {
	if b.lineup != nil {
		b.lineup.Fold()
	}
}

// Footprint returns the bytes of memory that b takes.
func (b *Budget) Footprint() int {
	n := int(unsafe.Sizeof(*b)) + b.facts.Footprint()
	if b.lineup != nil {
		n += b.lineup.Footprint() + int(unsafe.Sizeof(forecasts{}))
	}
	return n
}

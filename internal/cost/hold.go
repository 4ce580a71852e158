package cost

import (
	"math"
	"slices"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/llm"
)

const (
	// doubt is the share of an estimate that is added for its error.
	doubt = 0.05
	// plausible is the most errors that a candidate may have, as a multiple of the best one's, beside
	// one small error.
	plausible = 1.1
	// The shares of the limit that are kept spare. Of a steady refill, that is lost only once.
	spareAtOnce, spareSteady = 0.005, 0.06
)

// Hold judges a call, and changes nothing. The book must be [Book.Known].
func (b *Book) Hold(p *llm.Prompt, d *gate.Demand, now instant.Time) gate.Hold {
	s, stated := b.gauge.estimate(p), int64(0)
	if d.Stated {
		stated = d.Cost
	}
	if arrival, _ := candidates[b.best].tariff.price(s, stated); d.Refusals == 0 && b.exceeds(arrival, d.Stated) {
		return gate.Hold{} // No wait can help it, so the server decides at once.
	}
	// Any candidate that fits nearly as well as the best may be the true one. A call waits for the best of
	// each such tariff. But calls that keep to one candidate never show that another is right, so with
	// none in flight one goes as soon as any allows.
	const each = len(candidates) / len(tariffs)
	wake, soonest := now, instant.Never
	testing := b.wary == 0 && d.Refusals == 0 && b.gauge.n+b.gauge.answers > 0 && !b.Owed(now)
	for i, cand := range candidates {
		leads := b.misses[i] == slices.Min(b.misses[i-i%each:][:each])
		if b.misses[i] > b.misses[b.best]*plausible+math.Sqrt(b.limit)/4 || !leads && !testing {
			continue
		}
		arrival, _ := cand.tariff.price(s, stated)
		fits := b.fits(cand, arrival, d, now)
		if soonest = min(soonest, fits); leads {
			wake = max(wake, fits)
		}
	}
	if testing {
		wake = soonest
	}
	h := gate.Precaution(gate.Spent, wake, now).Expecting(wake)
	if !h.Open() && !b.Owed(now) {
		h.Presumed = soonest // No refund can bring it forward.
	}
	return h
}

// fits returns when a candidate has room for a call that pays so much on arrival.
func (b *Book) fits(cand candidate, arrival float64, d *gate.Demand, now instant.Time) instant.Time {
	anchor := b.anchor(cand.late, instant.Never)
	if anchor == nil {
		return now
	}
	need, spare := arrival*float64(d.Weight), spareAtOnce
	if !d.Stated {
		need *= 1 + doubt
	}
	if cand.refill == untilReset || cand.refill == steadily {
		spare = spareSteady
	}
	need = min(need*float64(1+d.Refusals)+(spare+d.Reserve)*b.limit, b.limit)
	var owed float64
	for _, c := range b.calls {
		if b.owes(c, now) {
			arrival, total := cand.tariff.price(c.size, c.stated)
			owed += max(total-arrival, 0)
		}
	}
	if need+owed > b.limit {
		return now.Add(b.window()) // Only the end of a call can make room.
	}
	k := b.replay(cand, anchor, now)
	return k.reaches(need + owed)
}

// exceeds reports whether a charge is more than the whole budget, by more than an estimate may err.
func (b *Book) exceeds(arrival float64, stated bool) bool {
	return arrival > (1+4*doubt)*b.limit || stated && arrival > b.limit
}

// TooLarge reports whether a call that was refused can never fit: it is larger than a budget that was
// full, or earlier calls bear out that it is far too large. Without those, it counts as booking.
func (b *Book) TooLarge(c *Call, booking int64) bool {
	arrival, _ := candidates[b.best].tariff.price(c.size, c.stated)
	learned := b.gauge.n > 2 || c.stated > 0
	if !learned {
		arrival = float64(booking)
	}
	// A tariff that counts the prompt may still lead on a budget of output, so the booking has to agree.
	return b.Full(c) && arrival > b.limit || learned && b.exceeds(arrival, c.stated > 0) && (c.stated > 0 || float64(booking) > b.limit)
}

// Full reports whether a call's headers found the whole budget.
func (b *Book) Full(c *Call) bool { return c.left >= 0.99*b.limit }

// Owed reports whether any call has yet to end.
func (b *Book) Owed(now instant.Time) bool {
	return slices.ContainsFunc(b.calls, func(c *Call) bool { return b.owes(c, now) })
}

// Explains reports whether a call may have been refused for finding so little.
func (b *Book) Explains(c *Call) bool {
	dearest, _ := tariffs[0].price(c.size, c.stated)
	return c.left < 1.5*dearest
}

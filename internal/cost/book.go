package cost

import (
	"math"
	"slices"
	"time"
	"unsafe"

	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/llm"
)

// A Book is the calls that have drawn on one budget, and what they show of it. The zero value has seen
// none. A call's life is [Book.Hold], [Book.Open], [Book.Hear] if its answer reports the budget, and
// [Book.Close].
type Book struct {
	gauge gauge
	// calls are the latest, and payments theirs in the order of time.
	calls    []*Call
	payments []payment
	// limit is the most that the budget holds. stated is its window, if the server says, and longest the
	// farthest reset. flow is the tokens a second that would fill it by a reset.
	limit, flow     float64
	stated, longest time.Duration
	// misses has a fading sum of each candidate's errors, and best is the candidate with the least.
	misses [len(candidates)]float64
	best   int
}

// A Call is one request in a [Book].
type Call struct {
	prompt llm.Prompt
	// stated is what the caller says that it costs, or 0.
	stated int64
	size
	sent, heard instant.Time
	// left and reset are what its headers said, if read is set.
	left  float64
	reset time.Duration
	// unpaid is set if the server has not counted it.
	read, unpaid, closed bool
}

// A Reading is what the headers of one answer say of the budget.
type Reading struct {
	Limit, Remaining int64
	// Window and Reset, the time until it is full, are 0 unless stated.
	Window, Reset time.Duration
	Refused       bool
}

const (
	// maxCalls bounds those that are remembered once they are closed.
	maxCalls = 512
	// abandoned is after how long a call that nobody has closed is taken to have paid.
	abandoned = 10 * time.Minute
	// missFade is what is left of a candidate's errors after each answer.
	missFade = 0.95
)

// window returns the best known length of the budget's window. Tokens are mostly counted by the minute.
func (b *Book) window() time.Duration {
	if b.stated > 0 {
		return b.stated
	}
	return max(b.longest.Round(time.Second), time.Minute)
}

// Known reports whether an answer has reported the budget, so that the book can judge calls. b may be nil.
func (b *Book) Known() bool { return b != nil && b.limit > 0 }

// Open enters a call that left at sent.
func (b *Book) Open(p *llm.Prompt, stated int64, sent instant.Time) *Call {
	if len(b.calls) >= maxCalls {
		b.forget(b.calls[maxCalls/4].sent, sent)
	}
	c := &Call{prompt: *p, stated: stated, size: b.gauge.estimate(p), sent: sent}
	b.calls = append(b.calls, c)
	b.pay(payment{sent, c, false})
	return c
}

func (b *Book) pay(p payment) {
	b.payments = slices.Insert(b.payments, len(b.payments)-len(b.since(p.at+1)), p)
}

// forget drops the calls that left until a time, unless they are still in flight.
func (b *Book) forget(until, now instant.Time) {
	over := func(c *Call) bool { return c.sent <= until && !c.owes(now) }
	b.calls = slices.DeleteFunc(b.calls, over)
	b.payments = slices.DeleteFunc(b.payments, func(p payment) bool { return over(p.call) })
}

// owes reports whether the call has yet to make its final payment.
func (c *Call) owes(now instant.Time) bool {
	return !c.closed && !c.unpaid && (c.heard == 0 || c.prompt.Stream) && now.Sub(c.sent) < abandoned
}

// Hear enters the headers of a call's answer.
func (b *Book) Hear(c *Call, r Reading, now instant.Time) {
	c.heard, c.left, c.reset, c.read, c.unpaid = now, float64(r.Remaining), r.Reset, true, r.Refused
	b.limit, b.stated, b.longest = max(b.limit, float64(r.Limit), c.left, 1), r.Window, max(b.longest, r.Reset)
	if used := b.limit - c.left; used > b.limit/4 && r.Reset > 0 && c.left > 0 {
		b.flow = used / r.Reset.Seconds()
	}
	if !c.prompt.Stream {
		b.pay(payment{now, c, true})
	}
	if c.prompt.Stream || r.Refused {
		b.score(c) // Otherwise its usage is about to follow.
	}
}

// Close ends a call with its usage, which need not be known.
func (b *Book) Close(c *Call, u *llm.Usage, now instant.Time) {
	if c.closed || c.unpaid {
		return
	}
	if c.closed = true; c.prompt.Stream || !c.read {
		b.pay(payment{now, c, true})
	}
	if u.Known {
		b.gauge.learn(&c.prompt, u)
		for _, other := range b.calls {
			if !other.closed {
				other.size = b.gauge.estimate(&other.prompt)
			}
		}
		c.in, c.out = float64(u.Input), float64(u.Output)
	}
	if c.read && !c.prompt.Stream {
		b.score(c)
	}
}

// Cancel ends a call that is known not to have counted.
func (b *Book) Cancel(c *Call) { c.unpaid = true }

// score holds each candidate to what it would have foretold of a call's headers.
func (b *Book) score(c *Call) {
	anchors := [2]*Call{b.anchor(false, c.sent.Add(-jitter)), b.anchor(true, c.heard.Add(-jitter))}
	if anchors[0] == nil || anchors[1] == nil {
		// The budget is taken to have been full. If it was not, the dearest tariffs gain, which is safe.
		full := &Call{sent: b.payments[0].at.Add(-2 * jitter), left: b.limit}
		full.heard, anchors = full.sent, [2]*Call{full, full}
	}
	for i, cand := range candidates {
		anchor := anchors[i%2]
		k := b.replay(cand, anchor, c.stamp(cand.late), c)
		for _, p := range [...]payment{{call: c}, {call: c, final: true}} {
			// A late header has the arrival behind it, unless the anchor has counted that.
			if p.at = c.sent; p.final && cand.late && !c.prompt.Stream || !p.final && p.follows(anchor, cand.late) {
				k.level -= p.amount(cand.tariff)
			}
		}
		// The root keeps one call that was counted out of order from outweighing many that fit.
		miss := math.Abs(min(max(k.level, 0), b.limit) - c.left)
		b.misses[i] = missFade*b.misses[i] + math.Sqrt(miss)
	}
	b.best = slices.Index(b.misses[:], slices.Min(b.misses[:]))
}

const (
	// doubt is the share of an estimate that is added for its error.
	doubt = 0.05
	// The shares of the limit that are kept spare. Of a steady refill, that is lost only once.
	spareAtOnce, spareSteady = 0.005, 0.04
)

// Hold judges a call, and changes nothing. The book must be [Book.Known].
func (b *Book) Hold(p *llm.Prompt, d *gate.Demand, now instant.Time) gate.Hold {
	cand := candidates[b.best]
	anchor := b.anchor(cand.late, instant.Never)
	if anchor == nil || d.Refusals == 0 && b.exceeds(b.arrival(p, d), d.Stated) {
		return gate.Hold{} // No wait can help it, so the server decides at once.
	}
	need, spare := b.arrival(p, d)*float64(d.Weight), spareAtOnce
	if !d.Stated {
		need *= 1 + doubt
	}
	if cand.refill == untilReset || cand.refill == steadily {
		spare = spareSteady
	}
	need = min(need*float64(1+d.Refusals)+(spare+d.Reserve)*b.limit, b.limit)
	var owed float64
	for _, c := range b.calls {
		if c.owes(now) {
			arrival, total := cand.tariff.price(c.size, c.stated)
			owed += max(total-arrival, 0)
		}
	}
	k := b.replay(cand, anchor, now, nil)
	wake := k.reaches(need + owed)
	if need+owed > b.limit {
		wake = now.Add(b.window()) // Only the end of a call can make room.
	}
	return gate.Precaution(gate.Spent, wake, now).Expecting(wake)
}

// arrival returns what a call would pay as it arrives.
func (b *Book) arrival(p *llm.Prompt, d *gate.Demand) float64 {
	if d.Stated {
		return float64(d.Cost)
	}
	arrival, _ := candidates[b.best].tariff(b.gauge.estimate(p))
	return arrival
}

// exceeds reports whether a charge is more than the whole budget, by more than an estimate may err.
func (b *Book) exceeds(arrival float64, stated bool) bool {
	return arrival > (1+4*doubt)*b.limit || stated && arrival > b.limit
}

// TooLarge reports whether a call that was refused can never fit: the budget was full, or earlier calls
// bear out that it is far too large.
func (b *Book) TooLarge(c *Call) bool {
	arrival, _ := candidates[b.best].tariff.price(c.size, c.stated)
	return c.left >= 0.99*b.limit && arrival >= b.limit*(1-4*doubt) || b.exceeds(arrival, c.stated > 0) && (b.gauge.n > 2 || c.stated > 0)
}

// Owed reports whether any call has yet to end.
func (b *Book) Owed(now instant.Time) bool {
	return slices.ContainsFunc(b.calls, func(c *Call) bool { return c.owes(now) })
}

// Explains reports whether a call may have been refused for finding so little.
func (b *Book) Explains(c *Call) bool {
	dearest, _ := tariffs[0].price(c.size, c.stated)
	return c.left < 1.5*dearest
}

// Footprint estimates the bytes of memory that b takes.
func (b *Book) Footprint() int {
	return int(unsafe.Sizeof(*b)) + len(b.calls)*int(unsafe.Sizeof(Call{})+2*unsafe.Sizeof(payment{}))
}

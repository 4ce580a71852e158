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
	// refuted is added to each error of one that a refusal has contradicted, as headers alone may never do.
	misses, refuted [len(candidates)]float64
	best            int
	// wary counts down the answers after a refusal, during which no candidate is put to the test.
	wary int
}

// A Call is one request in a [Book].
type Call struct {
	prompt llm.Prompt
	// stated is what the caller says that it costs, or 0.
	stated int64
	size
	sent, heard instant.Time
	// left is what its headers found, if read is set, and full the latest that their reset can be, or 0.
	left float64
	full instant.Time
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
	// waryFor keeps the refusals of tests near one in so many calls at most.
	waryFor = 200
	// abandoned is after how long a call that nobody has closed is taken to have paid.
	abandoned = 10 * time.Minute
	// These are what is left of a candidate's errors, and of a refusal's evidence, after each answer.
	missFade, refusalFade = 0.95, 0.998
)

// window returns the best known length of the budget's window. Tokens are mostly counted by the minute.
func (b *Book) window() time.Duration {
	if b.stated > 0 {
		return b.stated
	}
	return max(b.longest.Truncate(5*time.Second), time.Minute) // Resets are rounded up.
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
	c.heard, c.left, c.read, c.unpaid = now, float64(r.Remaining), true, r.Refused
	b.limit, b.stated, b.longest = max(b.limit, float64(r.Limit), c.left, 1), r.Window, max(b.longest, r.Reset)
	if used := b.limit - c.left; used > b.limit/4 && r.Reset > 0 && c.left > 0 {
		b.flow = used / r.Reset.Seconds()
	}
	if b.wary = max(b.wary-1, 0); r.Refused {
		b.wary = waryFor
	}
	if r.Reset > 0 {
		b.placeReset(c, now.Add(r.Reset))
	}
	if !c.prompt.Stream {
		b.pay(payment{now, c, true})
	}
	if c.prompt.Stream || r.Refused {
		b.score(c) // Otherwise its usage is about to follow.
	}
}

// placeReset gives all calls of one window the earliest time by which any has said that it is over. A
// reset may count from the call's arrival or from its end, and this is safe for both.
func (b *Book) placeReset(c *Call, full instant.Time) {
	same := func(other *Call) bool { return other.full > c.sent && other.full.Sub(full).Abs() < b.window()/2 }
	for _, other := range b.calls {
		if same(other) {
			full = min(full, other.full)
		}
	}
	for _, other := range b.calls {
		if other == c || same(other) {
			other.full = full
		}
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
		// The root keeps one odd answer from outweighing many that fit, and a candidate that commits to
		// less gains less.
		least, most := b.foretell(cand, anchors[i%2], c)
		outside := max(least-c.left, c.left-most, 0)
		b.refuted[i] *= refusalFade
		if arrival, _ := cand.tariff.price(c.size, c.stated); c.unpaid && b.Explains(c) && arrival*(1+doubt) < c.left {
			b.refuted[i] = math.Sqrt(b.limit) / 16 // It would have fitted.
		}
		b.misses[i] = missFade*b.misses[i] + math.Sqrt(outside) + math.Sqrt(most-least)/8 + b.refuted[i]
	}
	b.best = slices.Index(b.misses[:], slices.Min(b.misses[:]))
}

// foretell returns the least and the most that a candidate expects the headers of a call to find.
func (b *Book) foretell(cand candidate, anchor, c *Call) (least, most float64) {
	stamp := c.stamp(cand.late)
	k := b.replay(cand, anchor, stamp.Add(-jitter))
	k.advance(stamp)
	for _, p := range b.since(stamp.Add(-jitter) + 1) {
		if p.at > stamp.Add(jitter) {
			break
		}
		own := p.call == c
		if after, sure := p.follows(anchor, cand.late); after && (!own || !p.final || cand.late && !c.prompt.Stream) {
			k.pay(p.amount(cand.tariff), own && sure)
		}
	}
	return max(k.level, 0), min(max(k.level+k.doubt, 0), b.limit)
}

const (
	// doubt is the share of an estimate that is added for its error.
	doubt = 0.05
	// plausible is the most errors that a candidate may have, as a multiple of the best one's, beside
	// one small error.
	plausible = 1.1
	// The shares of the limit that are kept spare. Of a steady refill, that is lost only once.
	spareAtOnce, spareSteady = 0.005, 0.04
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
	testing := b.wary == 0 && d.Refusals == 0 && b.gauge.n > 2 && !b.Owed(now)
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
	return gate.Precaution(gate.Spent, wake, now).Expecting(wake)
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
		if c.owes(now) {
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

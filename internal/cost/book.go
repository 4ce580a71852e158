package cost

import (
	"slices"
	"time"
	"unsafe"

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
	// setback is how many that was last, and grows with each.
	wary, setback int
	// slowest is the longest that a stream has lately taken.
	slowest time.Duration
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
	// abandoned is after how long a call without an answer is taken to have paid, and usualStream one with.
	abandoned, usualStream = 10 * time.Minute, 20 * time.Second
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
	over := func(c *Call) bool { return c.sent <= until && !b.owes(c, now) }
	b.calls = slices.DeleteFunc(b.calls, over)
	b.payments = slices.DeleteFunc(b.payments, func(p payment) bool { return over(p.call) })
}

// owes reports whether a call has yet to make its final payment. A stream that has outlasted the others
// by far is over, and nobody has closed it.
func (b *Book) owes(c *Call, now instant.Time) bool {
	switch {
	case c.closed || c.unpaid:
		return false
	case c.heard == 0:
		return now.Sub(c.sent) < abandoned
	}
	return c.prompt.Stream && now.Sub(c.heard) < max(2*b.slowest, usualStream)
}

// Hear enters the headers of a call's answer.
func (b *Book) Hear(c *Call, r Reading, now instant.Time) {
	c.heard, c.left, c.read, c.unpaid = now, float64(r.Remaining), true, r.Refused
	b.limit, b.stated, b.longest = max(b.limit, float64(r.Limit), c.left, 1), r.Window, max(b.longest, r.Reset)
	if used := b.limit - c.left; used > b.limit/4 && r.Reset > 0 && c.left > 0 {
		b.flow = used / r.Reset.Seconds()
	}
	if b.wary = max(b.wary-1, 0); r.Refused && b.wary == 0 {
		b.setback = min(4*b.setback+2, waryFor)
		b.wary = b.setback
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
	switch {
	case u.Known:
		b.gauge.learn(&c.prompt, u)
	case c.read:
		b.gauge.assume(&c.prompt)
	}
	for _, other := range b.calls {
		if !other.closed || other == c {
			other.size = b.gauge.estimate(&other.prompt)
		}
	}
	if u.Known {
		c.in, c.out = float64(u.Input), float64(u.Output)
	}
	if c.read {
		b.slowest = max(now.Sub(c.heard), b.slowest-b.slowest/16)
	}
	if c.read && !c.prompt.Stream {
		b.score(c)
	}
}

// Cancel ends a call that is known not to have counted.
func (b *Book) Cancel(c *Call) { c.unpaid = true }

// Footprint estimates the bytes of memory that b takes.
func (b *Book) Footprint() int {
	return int(unsafe.Sizeof(*b)) + len(b.calls)*int(unsafe.Sizeof(Call{})+2*unsafe.Sizeof(payment{}))
}

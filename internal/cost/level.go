package cost

import (
	"sort"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A refill is a way in which a budget comes back.
type refill uint8

const (
	atReset      refill = iota // all of it, at the reset
	untilReset                 // steadily, so that it is full at the reset
	steadily                   // its limit in each window
	afterAWindow               // each payment, a window after it was made
	refills
)

// A candidate is one way in which a server may keep a budget.
type candidate struct {
	tariff tariff
	refill refill
	// late is set if headers are written as they are sent, and not when the call arrives.
	late bool
}

// candidates has every combination.
var candidates = func() (all [len(tariffs) * int(refills) * 2]candidate) {
	for i := range all {
		all[i] = candidate{tariffs[i/(2*int(refills))], refill(i / 2 % int(refills)), i%2 == 1}
	}
	return all
}()

// A payment is one of the two moments at which a call is charged.
type payment struct {
	at    instant.Time
	call  *Call
	final bool
}

func (p *payment) amount(t tariff) float64 {
	arrival, total := t.price(p.call.size, p.call.stated)
	switch {
	case p.call.unpaid:
		return 0
	case p.final:
		return total - arrival
	}
	return arrival
}

// stamp returns when the headers of a call were written.
func (c *Call) stamp(late bool) instant.Time {
	if late {
		return c.heard
	}
	return c.sent
}

// jitter is how far apart two calls can leave, or be answered, and yet be counted in the other order.
const jitter = 150 * time.Millisecond

// anchor returns the call whose headers are the last to have been written before t, or nil. Of some that
// were written at about the same time, that is taken to be the one which found the least.
func (b *Book) anchor(late bool, t instant.Time) (last *Call) {
	var latest instant.Time
	for _, c := range b.calls {
		if at := c.stamp(late); c.read && at < t {
			latest = max(latest, at)
		}
	}
	for _, c := range b.calls {
		if at := c.stamp(late); c.read && at < t && at >= latest.Add(-jitter) && (last == nil || c.left < last.left) {
			last = c
		}
	}
	return last
}

// since returns the payments that were made at t or later.
func (b *Book) since(t instant.Time) []payment {
	return b.payments[sort.Search(len(b.payments), func(i int) bool { return b.payments[i].at >= t }):]
}

// follows reports whether a payment is not among what the headers of the anchor have counted.
func (p *payment) follows(anchor *Call, late bool) bool {
	stamp := anchor.stamp(late)
	switch {
	case p.call == anchor:
		return p.final && (!late || anchor.prompt.Stream)
	case p.at.Sub(stamp).Abs() > jitter || p.final != late:
		return p.at > stamp
	}
	return !p.call.read || p.call.left < anchor.left
}

// A tank is the budget as a candidate has it at some moment.
type tank struct {
	*Book
	candidate
	level float64
	at    instant.Time
	// full is when it is next refilled at once, or 0 if no window is open.
	full instant.Time
}

// replay returns the budget at t, from the headers of anchor and the payments since, but for those of a
// call that is left out.
func (b *Book) replay(c candidate, anchor *Call, t instant.Time, without *Call) tank {
	k := tank{Book: b, candidate: c, level: anchor.left, at: anchor.stamp(c.late)}
	if k.full = k.at.Add(b.window()); anchor.reset > 0 && c.refill == atReset {
		k.full = k.at.Add(anchor.reset + jitter)
	}
	for _, p := range b.since(k.at.Add(-jitter)) {
		if p.at > t {
			break
		}
		if p.call != without && p.follows(anchor, c.late) {
			k.advance(p.at)
			if k.level = min(k.level-p.amount(c.tariff), b.limit); k.full == 0 {
				k.full = k.at.Add(b.window() + jitter)
			}
		}
	}
	k.advance(t)
	return k
}

// rate returns what comes back in a second, for a budget that refills steadily.
func (k *tank) rate() float64 {
	if k.refill == untilReset && k.flow > 0 {
		return k.flow
	}
	return k.limit / k.window().Seconds()
}

// advance refills the tank until t.
func (k *tank) advance(t instant.Time) {
	if t <= k.at {
		return
	}
	switch k.refill {
	case atReset:
		if k.full != 0 && t >= k.full {
			k.level, k.full = k.limit, 0
		}
	case afterAWindow:
		for _, p := range k.since(k.at.Add(-k.window()) + 1) {
			if p.at > t.Add(-k.window()) {
				break
			}
			k.level += p.amount(k.tariff)
		}
	default:
		k.level += k.rate() * t.Sub(k.at).Seconds()
	}
	k.level, k.at = min(k.level, k.limit), t
}

// reaches returns when the tank has so much, if nothing more is paid.
func (k *tank) reaches(need float64) instant.Time {
	switch {
	case k.level >= need:
		return k.at
	case k.refill == atReset:
		return k.full
	case k.refill == afterAWindow:
		level := k.level
		for _, p := range k.since(k.at.Add(-k.window()) + 1) {
			if level += p.amount(k.tariff); level >= need {
				return p.at.Add(k.window())
			}
		}
		return max(k.full, k.payments[len(k.payments)-1].at.Add(k.window())) // The rest was another spender's.
	}
	return k.at.Add(instant.Scale(time.Second, (need-k.level)/k.rate()) + 1)
}

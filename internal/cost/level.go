package cost

import (
	"math"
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

// follows reports whether a payment came after the headers of the anchor, and whether that is sure.
func (p *payment) follows(anchor *Call, late bool) (after, sure bool) {
	stamp := anchor.stamp(late)
	switch stamped := p.at == p.call.stamp(late) && p.final == late; {
	case p.call == anchor:
		return p.final && (!late || anchor.prompt.Stream), true
	case p.final && p.at <= anchor.sent:
		return false, true
	case p.at.Sub(stamp).Abs() > jitter:
		return p.at > stamp, true
	case stamped && p.call.read && !late:
		return p.call.left < anchor.left, true
	}
	return true, false
}

// A tank is the budget as a candidate has it at some moment.
type tank struct {
	*Book
	candidate
	// level is the least that it holds. It has doubt more, if all came in the kindest order.
	level, doubt float64
	at           instant.Time
	// full is when it is next refilled at once, or 0 if no window is open.
	full instant.Time
}

// replay returns the budget at t, from the headers of anchor and the payments since.
func (b *Book) replay(c candidate, anchor *Call, t instant.Time) tank {
	k := tank{Book: b, candidate: c, level: anchor.left, at: anchor.stamp(c.late)}
	if k.full = k.at.Add(b.window()); anchor.full > 0 && c.refill == atReset {
		k.full = anchor.full
	}
	for _, p := range b.since(k.at.Add(-jitter)) {
		if p.at > t {
			break
		}
		if after, sure := p.follows(anchor, c.late); after {
			k.advance(p.at)
			k.pay(p.amount(c.tariff), sure)
		}
	}
	k.advance(t)
	return k
}

// pay takes an amount from the tank, which is negative for a refund.
func (k *tank) pay(amount float64, sure bool) {
	if !sure {
		amount, k.doubt = max(amount, 0), k.doubt+math.Abs(amount)
	}
	if k.level = min(k.level-amount, k.limit); k.full == 0 && amount > 0 {
		k.full = k.at.Add(k.window() + jitter)
	}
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
			k.level, k.doubt, k.full = k.limit, 0, 0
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

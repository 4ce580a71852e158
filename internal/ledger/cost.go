package ledger

import (
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
)

// Falls record by how much the budget fell for each request, which shows what a request costs.
type Falls struct {
	// Recent has the latest measurements, the newest first, and 0 where there is none yet.
	Recent [8]int64
	// Remaining is what the answer found that the next is measured against, and At when it came.
	// First and Last bound its place among our requests.
	Remaining   int64
	At          instant.Time
	First, Last int64
}

// ones reports whether every request took one unit, as with most budgets.
func (f *Falls) ones() bool {
	r := &f.Recent
	return r[0] == 1 && r[1] == 1 && r[2] == 1 && r[3] == 1 && r[4] == 1 && r[5] == 1 && r[6] == 1 && r[7] == 1
}

func (f *Falls) push(fall int64) {
	copy(f.Recent[1:], f.Recent[:])
	f.Recent[0] = fall
}

// summary returns the least, the mean and the greatest of the measurements, and how many there are.
func (f *Falls) summary() (least, mean, most, n int64) {
	if f.ones() {
		return 1, 1, 1, int64(len(f.Recent))
	}
	least = gate.MaxUnits
	for _, fall := range f.Recent {
		if fall > 0 {
			least, mean, most, n = min(least, fall), mean+min(fall, gate.MaxUnits), max(most, min(fall, gate.MaxUnits)), n+1
		}
	}
	if n == 0 {
		return 1, 1, 1, 0
	}
	return least, (mean + n/2) / n, most, n
}

// measure compares a success with an earlier one, unless the server has said what it took.
func (b *Budget) measure(r *Receipt, a *refill.Answer, took int64) {
	f := &b.facts.Falls
	first, last := r.Ended+1, b.facts.Begun
	fewest, most := first-f.Last, last-f.First
	fell := f.Remaining - a.Remaining
	if b.Flows() && b.priced() {
		gained := float64(b.facts.Size()) * float64(a.Heard.Sub(f.At)) / float64(max(b.Period(), 1))
		fell += int64(min(gained, float64(b.facts.Size()-f.Remaining)))
	}
	switch {
	case took > 0 && !r.Stated:
		f.push(took)
	case f.At == 0 || r.Stated:
	case fell < 0 && f.Recent[0] == 0 && -8*fell < b.facts.Size()-a.Remaining && b.facts.Unit == dialect.Requests:
		f.push(1) // A trickle has paid for it, so it took little of all that is in use.
	case fell < 0 && fewest >= 1, (r.Beyond || r.Telling && fell != 1) && !b.Flows():
		// It refilled in between.
	case fewest < 1 && (fell == 1 || fell == -1) && f.Recent[0] == 0:
		f.push(1) // They were in flight together, and in either order one took just that.
	case fewest < 1 || fell >= 2*fewest && 2*fewest < most && (!b.priced() || fell <= times(b.Cost(), 2*most)):
		// It is too unsure how many requests lie between, so keep the earlier answer. Only a price
		// that is far too low shows all the same.
		return
	case fell < 2*fewest:
		f.push(1)
	case fell < times(f.Recent[0], fewest) || fell > times(f.Recent[0], most):
		f.push(max((2*fell+(fewest+most)/2)/(fewest+most), 1))
	case fewest == most || f.Recent[0] == 1 || f.Recent[len(f.Recent)-1] == 0:
		f.push(f.Recent[0])
	} // Otherwise it may only be the same as before, which is no reason to forget that costs vary.
	f.Remaining, f.At, f.First, f.Last = a.Remaining, a.Heard, first, last
}

// A claim is what a request asks of the budget.
type claim struct {
	// units is what it is charged, and need the credit that it has to find, with what it has to leave.
	units, need int64
	// worst is the most that each request in flight may turn out to take beyond its charge.
	worst  int64
	stated bool
}

func (b *Budget) claim(d *gate.Demand) claim {
	f := &b.facts
	c := claim{units: units(d.Cost), need: units(d.Cost), stated: d.Stated}
	if !d.Stated {
		c.units, c.need, c.worst = b.price()
	}
	if d.Weight > 1 {
		c.units, c.need = times(c.units, d.Weight), times(c.need, d.Weight)
	}
	if d.Reserve > 0 {
		c.need += d.Reserved(f.Size())
	}
	// What can never fit waits for a full budget, and then the server decides.
	c.need = min(c.need, f.Size())
	return c
}

// priced reports whether requests take other amounts than 1 each. Under plain request headers it
// takes every measurement to say so, since another spender makes some of them higher.
func (b *Budget) priced() bool {
	least, _, _, n := b.facts.Falls.summary()
	return b.facts.Unit != dialect.Requests || least > 1 && n > 1
}

// price returns the units, need and worst of a request whose cost is not stated.
func (b *Budget) price() (cost, need, worst int64) {
	f := &b.facts
	least, mean, most, n := f.Falls.summary()
	if n == 0 && f.Falls.At != 0 {
		// The first answer only shows that a request takes no more than all that was in use.
		least = max(f.Size()-f.Falls.Remaining, 1)
	}
	switch {
	case n == 0 && f.Unit != dialect.Requests:
		return least, 1, f.Size()
	case most > 1 && b.priced(), f.Unit != dialect.Requests:
		// Where costs vary, the next may be dearer than any so far, and most measurements are
		// means that hide by how much. The first few say little, so they let few fly at once.
		need = 2*most - mean
		if most > least {
			need = max(need, 2*mean-mean/4)
		}
		return mean, need, max(need-mean+1, f.Size()>>(2*n))
	case least > 1:
		return 1, 1, f.Size() // Only a request that goes alone can measure it.
	default:
		return 1, 1, most - 1
	}
}

// Cost returns what a request of unstated cost is thought to take.
func (b *Budget) Cost() int64 {
	cost, _, _ := b.price()
	return cost
}

// dearest returns the most that a request may have cost.
func (b *Budget) dearest(r *Receipt) int64 {
	switch _, _, most, _ := b.facts.Falls.summary(); {
	case r.Stated:
		return max(r.Units, 1)
	case !b.priced():
		return max(r.Units, most)
	case b.facts.Unit == dialect.Requests:
		return 2 * most
	default:
		return max(2*most, b.facts.Size()/4)
	}
}

// times returns a×b, up to the most that a figure may be.
func times(a, b int64) int64 { return int64(min(float64(a)*float64(b), gate.MaxUnits)) }

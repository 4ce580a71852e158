package refill

import (
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A slidingCounter counts in windows on a grid, and lets the last window's count fade evenly over
// the current one. A share x into that, its edge is N + x·C(last turn) + (1 − x)·C(the turn before).
type slidingCounter struct {
	// bias is how much of a unit may be left to fade when it stops counting.
	bias float64
	// coarse is set if its clock moves in whole seconds.
	coarse bool
}

// counters are the ways to round, the strictest first.
var counters = []slidingCounter{{bias: 0}, {bias: 0.5}, {bias: 1}, {bias: 0, coarse: true}, {bias: 1, coarse: true}}

func (slidingCounter) propose(p *proposal) {
	kinds, weight := counters, 0.2
	if p.loose {
		kinds, weight = counters[:1], 0.4 // The strictest stands for all.
	}
	for _, kind := range kinds {
		var a algorithm = kind
		weight := weight
		if kind.coarse {
			weight /= 3
		}
		for _, w := range p.windows {
			// Where units fade more slowly than the clock ticks, the ticks hardly show.
			if !kind.coarse || w.lo > time.Second && w.lo/time.Second < time.Duration(p.Size()) {
				p.addOnGrid(candidate{algorithm: a, window: w.span, weight: weight * w.weight}, nextTurn)
			}
		}
	}
}

func (s slidingCounter) opens(c *candidate, v view, k int64) instant.Time {
	if c.loose {
		return s.opensAfterLatest(c, v, k)
	}
	per, n := c.window.lo, k-c.size
	t := v.nth(c, n)
	if t == 0 || t == instant.Never {
		return t
	}
	// Unit n fades in the window after its own, in its turn among those counted with it.
	turn := v.turnAfter(c, t)
	cut := pick(!v.worst, turn)
	first, last := v.count(c, cut.Add(-per)), v.count(c, cut)
	fade := share(per, float64(n-first)-s.bias, float64(max(last-first, 1)))
	if s.bias > 0 {
		fade++ // It takes a little more than that.
	}
	if s.coarse {
		fade = (fade + time.Second - 1).Truncate(time.Second)
	}
	return pick(v.worst, turn).Add(fade)
}

// opensAfterLatest goes by the latest answer: of what it found in use, the last window's part
// fades until the turn, and the rest after it.
func (slidingCounter) opensAfterLatest(c *candidate, v view, k int64) instant.Time {
	per, a := c.window.lo, v.latest()
	edge, at := v.edge(a)
	turn := new(v.opposite()).turnAfter(c, at)
	used, n := float64(c.size-a.Remaining), float64(k-edge)
	left := max(float64(pick(!v.worst, turn).Sub(at)), 0) / float64(per)
	var previous, fading float64
	if v.worst {
		ours := totalAt(&v.Done, turn.lo.Add(-per)) - totalAt(&v.Done, turn.hi.Add(-2*per))
		previous = float64(min(ours/c.nodes, c.size))
		fading = min(previous*left, used)
	} else {
		ours := a.Done - totalAt(&v.Sent, turn.hi.Add(-per)) - v.unsure
		previous, n = float64(c.size), n-1
		fading = min(previous*left, max(used-float64(ours/c.nodes), 0))
	}
	switch {
	case n <= fading:
		return at.Add(share(per, n, previous))
	case v.worst:
		return turn.hi.Add(share(per, min(n, used)-fading, max(used-fading, 1)))
	default:
		return max(turn.lo, at).Add(share(per, n-fading, previous))
	}
}

func (slidingCounter) lead(c *candidate, _ int64) span[time.Duration] {
	return span[time.Duration]{0, c.window.hi}
}

// What is left unspent in one window is missing from what the next one frees.
func (slidingCounter) traits() traits { return traits{spare: 1.0 / 32} }

package refill

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// An openedWindow is a fixed window that starts with the first request after the last one ended:
// its edge is N + C(start).
type openedWindow struct{}

func (o openedWindow) propose(p *proposal) {
	for _, w := range p.anyWindows(fractionalOdds) {
		p.add(candidate{algorithm: o, window: w.span, weight: w.weight}, nextCredit)
	}
}

func (o openedWindow) opens(c *candidate, v view, k int64) instant.Time {
	if !v.worst {
		t := v.nth(c, k-c.size)
		for i := range v.from {
			if edge, _ := v.edge(&v.from[i]); k > edge {
				t = max(t, o.end(c, v, &v.from[i]))
			}
		}
		return t
	}
	t := slidingLog{}.opens(c, v, k) // No window is stricter than a log.
	for _, v0 := range slices.Backward(v.from) {
		a := &v0
		if a.Remaining >= c.size {
			continue // No window was open.
		}
		if k > c.size+v.count(c, o.end(c, v.opposite(), a)) {
			break
		}
		t = min(t, o.end(c, v, a))
	}
	return t
}

// end returns when the window ends in which a was counted. The edge says which unit opened it.
func (openedWindow) end(c *candidate, v view, a *Answer) instant.Time {
	var end instant.Time
	if v.worst {
		// A window that was open before the first answer may have been opened by anyone.
		start := max(v.nth(c, a.most()-c.size+1), v.from[0].Heard)
		end = min(start, a.Heard).Add(c.window.hi)
	} else {
		end = max(a.Sent, v.nth(c, a.least()-c.size+1).Add(c.window.lo))
		if c.loose {
			end = a.Sent
		}
	}
	switch {
	case c.reset != nextCredit || !a.Reset.Stated():
		return end
	case v.worst:
		return min(end, c.resetOf(a).hi)
	default:
		return max(end, c.resetOf(a).lo)
	}
}

func (openedWindow) lead(c *candidate, used int64) span[time.Duration] {
	if used == 1 {
		return c.window // This request opened it.
	}
	return span[time.Duration]{0, c.window.hi}
}

func (openedWindow) traits() traits { return traits{whole: true} }

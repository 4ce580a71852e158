package refill

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A tokenBucket gains N units in a window, evenly, and holds at most N. Its edge is the least, over
// earlier times u, of N + C(u) + (t − u)·N/W.
type tokenBucket struct{}

func (b tokenBucket) propose(p *proposal) {
	// A rate and a burst are often set apart, so the time to fill can be anything.
	for _, w := range p.anyWindows(1) {
		weight := w.weight
		p.add(candidate{algorithm: b, window: w.span, weight: weight}, nextCredit, allCredit)
		if p.Peak < p.Size() && p.Peak > 0 && w.width() > 0 {
			// It may state its rate as the limit, and hold less.
			p.add(candidate{algorithm: b, size: p.Peak, window: w.span, weight: weight / 20}, nextCredit, allCredit)
		}
	}
}

func (tokenBucket) opens(c *candidate, v view, k int64) instant.Time {
	gap := float64(pick(v.worst, c.window)) / float64(c.size)
	// An answer hides the fraction of a token that had come.
	return fills(c, v, k, 1, func(from instant.Time, n int64) instant.Time {
		return from.Add(time.Duration(min(float64(n)*gap, float64(instant.Longest))))
	})
}

// farthestMark bounds the work of looking back. Older answers have narrowed the range already.
const farthestMark = 64

// fills returns when a bucket's edge reaches k, given when it has gained n units since some time.
// Up to hidden units may have been on their way at an answer.
func fills(c *candidate, v view, k, hidden int64, gains func(from instant.Time, n int64) instant.Time) instant.Time {
	curve, n := v.curve(), k-c.size
	if !v.worst {
		n -= v.unsure
	}
	if n > curve.Total() {
		return instant.Never
	}
	// The bucket may have been full just before any of our units, and gained nothing until then.
	mark := min(marksBelow(curve, n), len(curve.Marks)-1)
	if n <= curve.Base {
		mark = -1
	}
	var ifFull, farthest instant.Time
	if mark > farthestMark {
		farthest = curve.Marks[mark-farthestMark-1].At
	}
	t := instant.Never
	if !v.worst {
		t = 0
	}
	for i, v0 := range slices.Backward(v.from) {
		edge, at := v.edge(&v0)
		if i < len(v.from)-1 && at < farthest {
			break
		}
		for ; mark >= 0 && curve.Marks[mark].At >= at; mark-- {
			ifFull = max(ifFull, gains(curve.Marks[mark].At, n-before(curve, mark)))
		}
		switch {
		case v.worst && ifFull >= t:
			return t
		case v.worst:
			t = min(t, max(ifFull, gains(at, max(k-edge, 0))))
		case k > edge:
			t = max(t, gains(at, k-edge-hidden))
		}
	}
	if !v.worst && !c.loose {
		return max(t, ifFull)
	}
	return t
}

func (tokenBucket) lead(c *candidate, used int64) span[time.Duration] {
	least, most := float64(used-1), float64(used)
	if c.reset == nextCredit {
		least, most = 0, 1
	}
	if used == 1 {
		least = 1 // It was full.
	}
	return span[time.Duration]{share(c.window.lo, least, float64(c.size)) - 1, share(c.window.hi, most, float64(c.size))}
}

func (tokenBucket) traits() traits { return traits{flows: true, punctual: true, spare: 0.5} }

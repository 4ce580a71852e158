package refill

import (
	"math"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A candidate is a server that would have given the answers so far. One of its window and its
// phase may be a range.
type candidate struct {
	algorithm algorithm
	window    span[time.Duration]
	// phase is one turn of its grid, if it has one.
	phase span[instant.Time]
	// size is the most that it holds, and lump what it gains at a turn, if that is less.
	size, lump int64
	// nodes is how many counters take our requests in turn.
	nodes int64
	// weight is how likely it is, for each unit of its range.
	weight   float64
	reset    meaning
	rounding rounding
	// loose is set if its count is not ours alone: others spend too, or we reach several nodes.
	// It goes by the latest answer only, and one that does not fit makes it less likely.
	loose bool
	// exactWait is set if its Retry-After says when the request would fit.
	exactWait bool
}

func (c *candidate) onGrid() bool { return c.phase.hi != 0 }

// period returns how long c takes to refill from empty.
func (c *candidate) period() span[time.Duration] {
	if c.lump > 0 {
		period := share(c.window.lo, float64(c.size), float64(c.lump))
		return span[time.Duration]{period, period}
	}
	return c.window
}

// odds returns how likely c is, given how much of its range is left.
func (c *candidate) odds(e *Evidence) float64 {
	switch {
	case c.onGrid():
		// Half of all grids are aligned.
		return c.weight * (float64(c.phase.width()+1)/float64(c.window.lo) + c.aligned(e)) / 2
	case c.window.width() > 0:
		return c.weight * math.Log(float64(c.window.hi)/float64(c.window.lo))
	}
	return c.weight
}

// aligned returns the chance that c's phase holds a multiple of its window, by the server's clock.
func (c *candidate) aligned(e *Evidence) float64 {
	doubt := max(e.Ahead-e.Behind, time.Millisecond)
	past := time.Duration(c.phase.hi.Add(e.Ahead)) % c.window.lo
	return float64(max(min(past, c.phase.width()+doubt-past, c.phase.width(), doubt), 0)) / float64(doubt)
}

// resetOf returns when the reset of a truly is.
func (c *candidate) resetOf(a *Answer) span[instant.Time] {
	return unround(span[instant.Time]{a.Reset.Early, a.Reset.Late}, c.rounding, a.Reset.Grain)
}

// view returns the worst view of e, by the given answers.
func (c *candidate) view(e *Evidence, from []Answer, unsure int64) view {
	if c.loose {
		from = from[len(from)-1:]
	}
	return view{Evidence: e, worst: true, from: from, unsure: max(unsure-e.Lapsed, 0)}
}

// opens returns when the edge reaches k, by c's algorithm and by what the answers say outright.
func (c *candidate) opens(v view, k int64) instant.Time {
	var t instant.Time
	if v.worst || !c.loose || c.reset != nextCredit || c.algorithm.traits().flows {
		t = c.algorithm.opens(c, v, k)
	}
	for _, v0 := range slices.Backward(v.from) {
		a := &v0
		edge, at := v.edge(a)
		promises := c.reset == nextCredit && a.Reset.Stated() && a.Remaining < c.size
		switch {
		case !v.worst && k > edge && promises:
			return max(t, at, c.resetOf(a).lo)
		case !v.worst && k > edge:
			return max(t, at)
		case !v.worst:
		case k <= edge:
			t = min(t, at)
		case k > edge+1:
			return t
		case promises && (k <= a.least()+1 || c.resetOf(a).lo > a.Heard):
			t = min(t, max(c.resetOf(a).hi, at))
		case c.exactWait && a.Wait > 0 && k <= a.least()+a.Lacked:
			t = min(t, a.retry().hi)
		}
	}
	return t
}

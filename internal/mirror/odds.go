package mirror

import (
	"cmp"
	"slices"
)

// risk is the share of the odds that may be against a probe.
const risk = 0.03

// spare holds credit back for probes, over the first few windows after counters were found.
func (n *inference) spare(size int64) int64 {
	if n.Log.total() > n.Scouted {
		return 0
	}
	return min(1+size/10, 3, size/2)
}

// due forecasts a probe from the counters that are left.
func (n *inference) due(b *budget, d demand, credit int64) forecast {
	// A probe that cannot be refused tells most when it is as likely to find more as not.
	due := n.opens(b, d.need+d.spare, 0.5)
	if credit < d.need {
		due = max(due, n.opens(b, d.need, 1-risk))
	}
	// Some slots open just as a window turns. A request counted then could lie on either side, and
	// would keep a wrong counter from ever being refuted.
	due = due.Add(3 * b.Trip)
	return forecast{due, n.opens(b, d.need, risk), due}
}

// opens returns when the budget has room for need, with the given odds.
//
// Each counter weighs as much of its window as it may turn in. One that must turn within a burst
// of ours explains almost anything, and is as unlikely.
func (n *inference) opens(b *budget, need int64, odds float64) Time {
	type vote struct {
		at     Time
		weight float64
	}
	votes, needed := make([]vote, 0, maxCounters), 0.0
	for _, c := range n.Counters {
		v := vote{c.opens(&n.Log, max(b.Limit-need-b.flying(), 0), b.Heard), ratio(int64(c.Late-c.Early), int64(c.Per))}
		votes, needed = append(votes, v), needed+odds*v.weight
	}
	slices.SortFunc(votes, func(x, y vote) int { return cmp.Compare(x.at, y.at) })
	var at Time
	for i := 0; i < len(votes) && needed > 0; i++ {
		at, needed = votes[i].at, needed-votes[i].weight
	}
	return at
}

package mirror

import "math"

// A price estimates what one request takes of a budget in another unit than requests,
// from how fast the budget falls.
type price struct {
	Mean float64 `json:"mean,omitempty"`
	Peak float64 `json:"peak,omitempty"`
	// Samples counts the measurements. The first is only an upper bound.
	Samples int `json:"samples,omitempty"`

	// Begun and Answered count requests, as the ledger counts units.
	Begun    int64 `json:"begun,omitempty"`
	Answered int64 `json:"answered,omitempty"`

	// The answer that the next is measured against: what remained and when, and the
	// bounds on its place among our requests.
	Remaining int64 `json:"remaining,omitempty"`
	At        Time  `json:"at,omitempty"`
	First     int64 `json:"first,omitempty"`
	Last      int64 `json:"last,omitempty"`
}

func (p *price) known() bool { return p.Samples > 1 }

// estimate returns what to charge a request, and the credit that it should find.
func (p *price) estimate() (cost, need int64) {
	cost = max(int64(math.Round(p.Mean)), 1)
	if !p.known() {
		return cost, 1
	}
	// Where costs vary, the next may be dearer than any that we have seen.
	return cost, max(int64(math.Ceil(2*p.Peak-p.Mean)), 1)
}

func (p *price) observe(b *budget, a *answer, refused bool) {
	first, last := a.Answers+1, p.Begun
	fewest, most := first-p.Last, last-p.First
	fell := float64(p.Remaining - a.remaining)
	if b.Shape.fills() {
		fell += min(float64(a.now.Sub(p.At))/b.Shape.Gap, float64(b.Limit-p.Remaining))
	}
	switch {
	case refused:
		p.Peak = max(p.Peak, float64(a.remaining+1))
		if float64(a.remaining) >= 2*p.Mean {
			// The price is far off, and a crowd in flight can never correct it. Measure anew.
			p.Mean, p.Samples = p.Peak, min(p.Samples, 1)
		}
	case p.Samples == 0:
		p.Mean, p.Samples = float64(b.Limit-a.remaining), 1
	case fell < 0 || a.Probe && !b.Shape.fills():
		// It refilled in between.
	case fewest < 1 || 2*fewest < most:
		return // Too unsure of how many requests lie between; keep the baseline.
	default:
		p.add(2 * fell / float64(fewest+most))
	}
	p.Remaining, p.At, p.First, p.Last = a.remaining, a.now, first, last
}

func (p *price) add(cost float64) {
	const memory = 8 // samples
	p.Mean += (cost - p.Mean) / float64(p.Samples)
	p.Peak = max(cost, p.Peak+(p.Mean-p.Peak)/(4*memory))
	p.Samples = min(p.Samples+1, memory)
}

package cost

import (
	"math"
	"slices"
)

// score holds each candidate to what it would have foretold of a call's headers.
func (b *Book) score(c *Call) {
	anchors := [2]*Call{b.anchor(false, c.sent.Add(-jitter)), b.anchor(true, c.heard.Add(-jitter))}
	if anchors[0] == nil || anchors[1] == nil {
		// The budget is taken to have been full. If it was not, the dearest tariffs gain, which is safe.
		full := &Call{sent: b.payments[0].at.Add(-2 * jitter), left: b.limit}
		full.heard, anchors = full.sent, [2]*Call{full, full}
	}
	for i, cand := range candidates {
		// The root keeps one odd answer from outweighing many that fit, and a candidate that commits to
		// less gains less.
		least, most := b.foretell(cand, anchors[i%2], c)
		outside := max(least-c.left, c.left-most, 0)
		b.refuted[i] *= refusalFade
		if arrival, _ := cand.tariff.price(c.size, c.stated); c.unpaid && b.Explains(c) && arrival*(1+doubt) < c.left {
			b.misses[i] += math.Sqrt(b.limit) // It would have fitted.
			b.refuted[i] = math.Sqrt(b.limit) / 8
		}
		b.misses[i] = missFade*b.misses[i] + math.Sqrt(outside) + math.Sqrt(most-least)/8 + b.refuted[i]
	}
	b.best = slices.Index(b.misses[:], slices.Min(b.misses[:]))
}

// foretell returns the least and the most that a candidate expects the headers of a call to find.
func (b *Book) foretell(cand candidate, anchor, c *Call) (least, most float64) {
	stamp := c.stamp(cand.late)
	k := b.replay(cand, anchor, stamp.Add(-jitter))
	k.advance(stamp)
	for _, p := range b.since(stamp.Add(-jitter) + 1) {
		if p.at > stamp.Add(jitter) {
			break
		}
		own := p.call == c
		if after, sure := p.follows(anchor, cand.late); after && (!own || !p.final || cand.late && !c.prompt.Stream) {
			k.pay(p.amount(cand.tariff), sure && (own || p.final && p.at <= c.sent))
		}
	}
	return max(k.level, 0), min(max(k.level+k.doubt, 0), b.limit)
}

package dialect

import (
	"strings"

	"github.com/politely-go/politely/internal/figure"
)

// readPair reads "32/40", used of limit, or "20:1", a limit and its window in seconds.
func (g *group) readPair(b *Bucket, pair string, r role) {
	if left, right, ok := strings.Cut(pair, "/"); ok {
		b.setFraction(trim(left), trim(right), r)
		return
	}
	if r != roleBare && r != roleLimit {
		return
	}
	limit, window := cutWindowed(pair)
	if b.Window = figure.ParseSpan(window, 0); b.Window == 0 {
		return
	}
	b.Limit = figure.ParseCount(limit)

	// The counts come in a list of their own, in any order.
	counts := g.lines[roleUsed].list()
	for range maxBuckets {
		if used, w := cutWindowed(counts.next()); w == window {
			b.setUsed(figure.ParseCount(used))
			return
		}
	}
}

// cutWindowed splits "20:1". A third figure, the penalty, is dropped.
func cutWindowed(pair string) (count, window string) {
	count, window, _ = strings.Cut(pair, ":")
	window, _, _ = strings.Cut(window, ":")
	return count, window
}

func (b *Bucket) setFraction(left, right string, r role) {
	n, limit := figure.ParseCount(left), figure.ParseCount(right)
	switch {
	case n == unstated || limit == unstated:
	case r == roleRemaining:
		b.Limit, b.Remaining = limit, n
	default:
		b.Limit = limit
		b.setUsed(n)
	}
}

// appendKeyedPairs reads "api-usage=25/5000; per-app-usage=17/250(app=demo)".
func (g *group) appendKeyedPairs(buf []Bucket, params string) []Bucket {
	for params != "" {
		var key, value string
		key, value, params = cutParam(params)
		value, _, _ = strings.Cut(value, "(")
		used, limit, _ := strings.Cut(value, "/")

		b := emptyBucket(g.unit)
		b.setName(key)
		b.setFraction(used, limit, roleUsed)
		buf = g.addStructured(buf, &b)
	}
	return buf
}

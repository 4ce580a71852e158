package dialect

import (
	"cmp"
	"strings"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// appendStructure reads a header that describes whole budgets by itself.
func (g *group) appendStructure(buf []Bucket, l *line) []Bucket {
	dictionary := emptyBucket(g.unit) // limit=100, remaining=50, reset=5
	items := l.list()
	for item := items.next(); item != "" && len(buf) < maxBuckets; item = items.next() {
		b := emptyBucket(g.unit)
		head, params := cutUnquoted(item, ';')
		switch keyed := head != "" && head[0] != '"' && strings.Contains(head, "="); {
		case figure.StartsWithDigit(head) && params == "":
			g.readPair(&b, head, l.role)
		case keyed && strings.Contains(head, "/"):
			buf = g.appendKeyedPairs(buf, item)
		case keyed && params == "":
			dictionary.setParams(head)
		case keyed: // total=100; remaining=99
			b.setParams(item)
		case l.role == roleRemaining: // Provider/Policy;107
			b.setName(head)
			b.Remaining = figure.ParseCount(trim(params))
		default: // "burst";r=50;t=30
			b.setName(unquote(head))
			b.setLiveParams(params)
		}
		buf = g.addStructured(buf, &b)
	}
	return g.addStructured(buf, &dictionary)
}

func (g *group) addStructured(buf []Bucket, b *Bucket) []Bucket {
	if b.Remaining == unstated && (b.Limit == unstated || !g.sure) {
		return buf
	}
	b.Window = cmp.Or(b.Window, g.window)
	if !b.Reset.Stated() {
		b.Reset = g.reset
	}
	return add(buf, b)
}

func (b *Bucket) setName(name string) {
	b.Name = document.Clean(name, maxName)
	b.Named = b.Name != ""
}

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
	for key, value := range parameters(params) {
		value, _, _ = strings.Cut(value, "(")
		used, limit, _ := strings.Cut(value, "/")

		b := emptyBucket(g.unit)
		b.setName(key)
		b.setFraction(used, limit, roleUsed)
		buf = g.addStructured(buf, &b)
	}
	return buf
}

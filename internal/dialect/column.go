package dialect

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/figure"
)

// appendColumns reads the limit, remaining or used, and reset headers. Each
// has one figure, or a list in which the nth items belong together.
func (g *group) appendColumns(buf []Bucket) []Bucket {
	if g.lines[roleReset].field == nil && !slices.ContainsFunc(countRoles[:], func(r role) bool { return g.lines[r].field != nil }) {
		return buf
	}
	limits, remainings := g.limit().list(), g.lines[roleRemaining].list()
	useds, resets := g.lines[roleUsed].list(), g.lines[roleReset].list()

	for i, more := 0, true; more && len(buf) < maxBuckets; i++ {
		limit, remaining, used := limits.column(), remainings.column(), useds.column()
		// The limits that follow a counted one, with no count of their own, are policies.
		more = remainings.more() || useds.more() || remaining == "" && used == "" && limits.more()
		reset := g.reset
		if i > 0 || more || !reset.Stated() {
			reset = g.columnReset(resets.column())
		}
		if b := g.column(limit, remaining, used, reset); g.credible(&b) {
			buf = add(buf, &b)
		}
	}
	return buf
}

func (g *group) columnReset(item string) Moment {
	if item == "" {
		return Moment{}
	}
	value, _ := cutItem(item)
	if m := figure.ParseMoment(value, g.lines[roleReset].scale); m.Stated() {
		return m
	}
	return g.reset // an HTTP date, whose comma is not a list's
}

// column makes a bucket of one item from each header.
func (g *group) column(limit, remaining, used string, reset Moment) Bucket {
	b := Bucket{Unit: g.unit, Limit: unstated, Reset: reset, Window: g.window}

	remaining, params := cutItem(remaining)
	b.Remaining = figure.ParseCount(remaining)
	b.setWindow(params)

	limit, params = cutItem(limit)
	quota := b.setLimit(limit)
	b.setWindow(params)

	if used != "" {
		used, _ = cutItem(used)
		b.setUsed(figure.ParseCount(used))
	}
	if b.Remaining == unstated {
		if n := figure.ParseCount(g.lines[roleStatus].value()); n <= b.Limit {
			b.Remaining = n
		}
	}
	// The drafts give a window as a parameter, and a reset in seconds. A window that follows from
	// a refill rate does not bound the reset.
	b.unitless = reset.Relative() && g.lines[roleReset].unitless() && params == "" && g.lines[roleRefill].field == nil
	g.setTiming(&b)
	if quota.Nanos > 0 {
		b.setFractionalLimit(quota)
	}
	return b
}

// setLimit reads "100", "150/15m" or "5 per minute", and returns the figure
// with its fraction.
func (b *Bucket) setLimit(s string) figure.Decimal {
	quota, ok := figure.ParseDecimal(s)
	if !ok {
		if span := figure.ParseDelay(s).After; span > 0 {
			b.Window = span // Some limiters put the period where the limit belongs.
			return figure.Decimal{}
		}
		number, per, found := strings.Cut(s, "/")
		if !found {
			number, per, _ = strings.Cut(s, " per ")
		}
		window := figure.ParseSpan(trim(per), 0)
		if quota, ok = figure.ParseDecimal(trim(number)); !ok || window == 0 {
			return figure.Decimal{}
		}
		b.Window = window
	}
	b.Limit = quota.Whole
	return quota
}

// setUsed derives whichever of the limit and the remainder is missing.
func (b *Bucket) setUsed(used int64) {
	switch {
	case used == unstated:
	case b.Remaining == unstated && b.Limit != unstated:
		b.Remaining = max(b.Limit-used, 0)
	case b.Limit == unstated && b.Remaining != unstated:
		b.Limit = max(b.Remaining+used, unstated) // negative on overflow
	}
}

// setFractionalLimit restates a rate such as 0.02 a second in whole requests.
func (b *Bucket) setFractionalLimit(rate figure.Decimal) {
	b.Limit = max(rate.Whole, 1)
	if b.Window > 0 || b.Remaining == unstated || rate.Whole == 0 {
		b.Window = figure.Scale(cmp.Or(b.Window, time.Second), float64(b.Limit)/rate.Float())
	}
}

// setTiming reads the headers that give the window, or what it follows from.
func (g *group) setTiming(b *Bucket) {
	if l := &g.lines[roleWindow]; l.field != nil {
		b.Window = cmp.Or(figure.ParseSpan(l.value(), l.scale), b.Window)
	}
	if l := &g.lines[roleInterval]; l.field != nil {
		span := figure.ParseSpan(l.value(), l.scale)
		if isGap(l, b) {
			b.Interval = span
		} else {
			b.Window = cmp.Or(b.Window, span)
		}
	}
	if l := &g.lines[roleRefill]; l.field != nil && b.Limit > 0 {
		if refill, _ := figure.ParseDecimal(l.value()); refill.Float() > 0 {
			b.Window = figure.Scale(cmp.Or(b.Window, time.Second), float64(b.Limit)/refill.Float())
		}
	}
}

// isGap tells the two meanings of "interval" apart. A gap between requests is
// computed from what remains until the reset, and so comes beside those as bare
// seconds, usually with a fraction. Anything else is the window.
func isGap(interval *line, b *Bucket) bool {
	d, bare := figure.ParseDecimal(interval.value())
	return bare && interval.scale == 0 && b.Remaining != unstated &&
		(d.Places > 0 || b.Reset.Stated() && strings.EqualFold(interval.header, "X-RateLimit-Interval"))
}

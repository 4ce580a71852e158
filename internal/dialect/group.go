package dialect

import (
	"cmp"
	"strconv"
	"strings"
	"time"
)

// A group is the headers whose names differ only in their role. It usually
// describes one budget; when its values are lists, one for each item.
type group struct {
	lines        [roleCount]line
	name, unit   string
	window       time.Duration
	reset        Moment
	sure, likely bool
}

// readGroup appends the budgets that lines describe to buf.
func readGroup(lines []line, buf []Bucket) []Bucket {
	g := group{name: lines[0].name, unit: lines[0].unit, window: lines[0].window}
	for i := range lines {
		g.note(&lines[i])
	}

	start := len(buf)
	for _, r := range [...]role{roleBare, roleLimit, roleUsed, roleRemaining} {
		if l := &g.lines[r]; l.field != nil && !isFigure(l.value()) {
			before := len(buf)
			if buf = g.appendStructure(buf, l); len(buf) > before {
				*l = line{}
			}
		}
	}
	buf = g.appendColumns(buf)
	if len(buf)-start > 1 {
		buf = mergeTwins(buf, start)
	}
	if g.sure {
		buf = g.applyPolicies(buf, start, &g.lines[rolePolicy])
		buf = g.applyPolicies(buf, start, g.limit())
	}
	g.nameBuckets(buf[start:])
	return buf
}

func (g *group) note(l *line) {
	g.sure = g.sure || l.sure
	g.likely = g.likely || l.likely
	if l.role == roleReset {
		g.reset = betterMoment(g.reset, parseMoment(l.value(), l.scale))
	}
	if g.lines[l.role].field == nil {
		g.lines[l.role] = *l
	}
}

// isFigure reports whether s starts with a plain number, as opposed to a
// name, a key or a pair such as 32/40.
func isFigure(s string) bool {
	i := 0
	for i < len(s) && isDigit(s[i]) {
		i++
	}
	return i > 0 && (i == len(s) || s[i] != '/' && s[i] != ':')
}

// limit returns the header that carries the limit, which may be absent.
func (g *group) limit() *line {
	bare := &g.lines[roleBare]
	if g.lines[roleLimit].field != nil || bare.field == nil {
		return &g.lines[roleLimit]
	}
	if bare.complete || g.lines[roleRemaining].field != nil || g.lines[roleUsed].field != nil || g.lines[roleStatus].field != nil {
		return bare
	}
	return &g.lines[roleLimit]
}

// appendColumns reads the limit, remaining or used, and reset headers. Each
// has one figure, or a list in which the nth items belong together.
func (g *group) appendColumns(buf []Bucket) []Bucket {
	limits, remainings := g.limit().list(), g.lines[roleRemaining].list()
	useds, resets := g.lines[roleUsed].list(), g.lines[roleReset].list()

	limit, remaining, used := limits.next(), remainings.next(), useds.next()
	reset, inColumns := g.reset, false
	for {
		nextRemaining, nextUsed := remainings.next(), useds.next()
		last := nextRemaining == "" && nextUsed == ""
		if inColumns = inColumns || !last; inColumns || !reset.Stated() {
			reset = g.columnReset(resets.next())
		}
		if b := g.column(limit, remaining, used, reset); g.credible(&b) {
			buf = add(buf, &b)
		}
		if last || len(buf) == maxBuckets {
			return buf
		}
		limit, remaining, used = limits.next(), nextRemaining, nextUsed
	}
}

func (g *group) columnReset(item string) Moment {
	if item == "" {
		return Moment{}
	}
	value, _ := cutItem(item)
	if m := parseMoment(value, g.lines[roleReset].scale); m.Stated() {
		return m
	}
	return g.reset // an HTTP date, whose comma is not a list's
}

// column makes a bucket of one item from each header.
func (g *group) column(limit, remaining, used string, reset Moment) Bucket {
	b := Bucket{Unit: g.unit, Limit: unstated, Reset: reset, Window: g.window}

	remaining, params := cutItem(remaining)
	b.Remaining = parseCount(remaining)
	b.setWindow(params)

	limit, params = cutItem(limit)
	quota, ok := parseDecimal(limit)
	if ok {
		b.Limit = quota.whole
	} else if span := parseDelay(limit).After; span > 0 {
		b.Window = span // Some limiters put the period where the limit belongs.
	}
	b.setWindow(params)

	if used != "" {
		used, _ = cutItem(used)
		b.setUsed(parseCount(used))
	}
	if b.Remaining == unstated {
		if n := parseCount(g.lines[roleStatus].value()); n <= b.Limit {
			b.Remaining = n
		}
	}
	g.setTiming(&b)
	if quota.nanos > 0 {
		b.setFractionalLimit(quota)
	}
	return b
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
func (b *Bucket) setFractionalLimit(rate decimal) {
	b.Limit = max(rate.whole, 1)
	if b.Window > 0 || b.Remaining == unstated || rate.whole == 0 {
		b.Window = scaleSpan(cmp.Or(b.Window, time.Second), float64(b.Limit)/rate.float())
	}
}

// setTiming reads the headers that give the window, or what it follows from.
func (g *group) setTiming(b *Bucket) {
	if l := &g.lines[roleWindow]; l.field != nil {
		b.Window = cmp.Or(parseSpan(l.value(), l.scale), b.Window)
	}
	if l := &g.lines[roleInterval]; l.field != nil {
		span := parseSpan(l.value(), l.scale)
		if isGap(l, b) {
			b.Interval = span
		} else {
			b.Window = cmp.Or(b.Window, span)
		}
	}
	if l := &g.lines[roleRefill]; l.field != nil && b.Limit > 0 {
		if refill, _ := parseDecimal(l.value()); refill.float() > 0 {
			b.Window = scaleSpan(cmp.Or(b.Window, time.Second), float64(b.Limit)/refill.float())
		}
	}
}

// isGap tells the two meanings of "interval" apart. A gap between requests is
// computed from what remains, and so comes beside it as bare seconds, usually
// with a fraction. Anything else is the window.
func isGap(interval *line, b *Bucket) bool {
	d, bare := parseDecimal(interval.value())
	return bare && interval.scale == 0 && b.Remaining != unstated &&
		(d.places > 0 || strings.EqualFold(interval.header, "X-RateLimit-Interval"))
}

// credible reports whether b says enough to be a budget. The vaguer the names,
// the more it takes: X-Limit and X-Remaining could as well be about paging.
func (g *group) credible(b *Bucket) bool {
	switch {
	case g.sure:
		return b.Limit != unstated || b.Remaining != unstated || b.Reset.After > 0 || !b.Reset.At.IsZero()
	case g.likely:
		return b.Remaining != unstated
	default:
		return b.Remaining != unstated && b.Limit != unstated && (b.Reset.Stated() || b.Unit != Requests)
	}
}

// nameBuckets names those of the group's buckets that have no name yet.
func (g *group) nameBuckets(buckets []Bucket) {
	name, named := g.name, false
	if l := &g.lines[roleName]; l.field != nil {
		if own := clean(unquote(l.value()), maxName); own != "" {
			name, named = own, true
		}
	}
	for i := range buckets {
		b := &buckets[i]
		if b.Name != "" {
			continue
		}
		b.Name, b.Named = name, named
		switch {
		case len(buckets) == 1:
		case b.Window > 0:
			b.Name = joinName(name, windowName(b.Window))
		case i > 0:
			b.Name = joinName(name, strconv.Itoa(i+1))
		}
	}
}

// add appends b to buf, unless buf is full.
func add(buf []Bucket, b *Bucket) []Bucket {
	if len(buf) >= maxBuckets {
		return buf
	}
	return append(buf, *b)
}

package dialect

import (
	"strconv"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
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

var countRoles = [...]role{roleBare, roleLimit, roleUsed, roleRemaining}

// readGroup appends the budgets that lines describe to buf.
func readGroup(lines []line, buf []Bucket) []Bucket {
	g := group{name: lines[0].name, unit: lines[0].unit, window: lines[0].window}
	for i := range lines {
		g.note(&lines[i])
	}

	if hasThousands(g.limit().value()) {
		for _, r := range countRoles {
			g.lines[r].values = []string{strings.ReplaceAll(g.lines[r].value(), ",", "")}
		}
	}

	start := len(buf)
	for _, r := range countRoles {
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
		g.reset = g.reset.Or(figure.ParseMoment(l.value(), l.scale))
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

// hasThousands tells "5,000" from a list, whose items never start with a zero.
func hasThousands(s string) bool {
	_, rest, _ := strings.Cut(s, ",")
	return len(rest) >= 3 && rest[0] == '0' && isDigit(rest[1]) && isDigit(rest[2])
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

// credible reports whether b says enough to be a budget. The vaguer the names,
// the more it takes: X-Limit and X-Remaining could as well be about paging.
func (g *group) credible(b *Bucket) bool {
	switch {
	case g.sure:
		return b.Limit != unstated || b.Remaining != unstated || b.Reset.After > 0 || !b.Reset.At.IsZero()
	case g.likely:
		// Beside what remains, a bare X-Concurrent-Requests may be the slots in use.
		return b.Remaining != unstated && (b.Unit != Concurrent || b.Limit == unstated || b.Remaining <= b.Limit)
	default:
		return b.Remaining != unstated && b.Limit != unstated && (b.Reset.Stated() || b.Unit != Requests)
	}
}

// nameBuckets names those of the group's buckets that have no name yet.
func (g *group) nameBuckets(buckets []Bucket) {
	name, named := g.name, false
	if l := &g.lines[roleName]; l.field != nil {
		if own := document.Clean(unquote(l.value()), maxName); own != "" {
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

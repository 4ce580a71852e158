package dialect

import "github.com/politely-go/politely/internal/figure"

// readPlain is readGroup for what most responses send: a limit and a remainder
// that are whole numbers, a reset, and perhaps a name. It reports false for
// anything else. It exists for speed alone.
func readPlain(lines []line, b *Bucket) bool {
	first := lines[0].field
	*b = Bucket{}
	b.Name, b.Unit, b.Limit, b.Remaining, b.Window = first.name, first.unit, unstated, unstated, first.window
	var seen uint
	for i := range lines {
		l := &lines[i]
		if !l.sure || len(l.values) != 1 || seen&(1<<l.role) != 0 {
			return false
		}
		seen |= 1 << l.role

		var ok bool
		switch value := l.values[0]; l.role {
		case roleLimit:
			b.Limit, ok = figure.ParseDigits(value)
		case roleRemaining:
			b.Remaining, ok = figure.ParseDigits(value)
		case roleUsed:
			_, ok = figure.ParseDigits(value)
		case roleReset:
			b.Reset = figure.ParseMoment(value, l.scale)
			ok, b.unitless = b.Reset.Stated(), b.Reset.Relative() && l.unitless()
		case roleName:
			b.setName(unquote(trim(value)))
			ok = b.Named
		}
		if !ok {
			return false
		}
	}
	return b.Limit != unstated && b.Remaining != unstated
}

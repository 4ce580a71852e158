package dialect

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/figure"
)

// Read returns what the headers h say about budgets. The keys of h need not be
// canonical. The buckets are appended to buf[:0]; with room there, Read does
// not allocate for the common dialects.
func Read(h http.Header, buf []Bucket) (r Reading) {
	var (
		room                 [8]line
		date, age, partition line
		marks                cacheMarks
	)
	lines := room[:0]
	for header, values := range h {
		f := fieldOf(header)
		if f.role == roleNone || len(values) == 0 {
			continue
		}
		switch f.role {
		case roleDate:
			date.offer(f, values)
		case roleAge:
			age.offer(f, values)
		case rolePartition:
			partition.offer(f, values)
		case roleCacheStatus, roleCacheResult, roleCacheFlag, roleRevalidated:
			marks.note(line{f, values})
		default:
			if len(lines) == len(room) {
				var more [2 * len(room)]line // Few responses pay for clearing this.
				lines = append(more[:0], lines...)
			}
			lines = append(lines, line{f, values})
		}
	}

	r.Buckets = readBuckets(lines, buf[:0])
	rescaleResets(r.Buckets)
	if partition.field != nil {
		setPartition(r.Buckets, partition.value())
	}
	if date.field != nil {
		r.Date = figure.ParseDate(date.values[0])
	}
	if age.field != nil {
		members := age.list() // RFC 9111 has the first count.
		if d, ok := figure.ParseDecimal(members.next()); ok {
			r.Age = d.Times(time.Second)
		}
	}
	if r.Age == 0 && marks.replayed() {
		r.Age = replayAge
	}
	return r
}

// A line is one header with what its name means. The zero value is an absent header.
type line struct {
	*field
	values []string
}

// value returns the header's first value, or "".
func (l *line) value() string {
	if len(l.values) == 0 {
		return ""
	}
	return trim(l.values[0])
}

// unitless reports whether the header is a number, with no unit in its name either.
func (l *line) unitless() bool {
	value := l.value()
	return value != "" && l.scale == 0 && isDigit(value[len(value)-1]) && !strings.Contains(value, ":")
}

func (l *line) list() list { return list{lines: l.values} }

// offer picks between keys that differ in letter case only, so that the order of the map does not.
func (l *line) offer(f *field, values []string) {
	if l.field == nil || f.header <= l.header {
		l.field, l.values = f, values
	}
}

func readBuckets(lines []line, buf []Bucket) []Bucket {
	if !oneGroup(lines) {
		slices.SortFunc(lines, compareLines)
	} else if len(lines) > 0 && cap(buf) > 0 && readPlain(lines, &buf[:1][0]) {
		return buf[:1]
	}
	for len(lines) > 0 && len(buf) < maxBuckets {
		n := groupLen(lines)
		if b := (Bucket{}); readPlain(lines[:n], &b) {
			buf = append(buf, b)
		} else {
			buf = readGroup(lines[:n], buf)
		}
		lines = lines[n:]
	}
	if len(buf) > 1 {
		buf = mergeTwins(buf, 0)
		distinguish(buf)
	}
	return buf
}

// oneGroup reports whether lines need no sorting, as they usually do not:
// they say the same of one budget, and no two compete for a role.
func oneGroup(lines []line) bool {
	var seen uint
	for i := range lines {
		l := lines[i].field
		if seen&(1<<l.role) != 0 || l.budget != lines[0].budget {
			return false
		}
		seen |= 1 << l.role
	}
	return true
}

func compareLines(a, b line) int {
	if a.group != b.group {
		return strings.Compare(a.group, b.group)
	}
	if a.requests != b.requests {
		if a.requests {
			return 1
		}
		return -1
	}
	if c := cmp.Compare(len(a.header), len(b.header)); c != 0 {
		return c
	}
	return strings.Compare(a.header, b.header)
}

// groupLen returns how many of the sorted lines belong with the first.
//
// The word "requests" is no part of a group's key, since Requests-Left goes
// with Time-Reset. It does split a group that has a Remaining on both sides.
func groupLen(lines []line) int {
	n, plain, plainRemaining := 0, 0, false
	for ; n < len(lines) && lines[n].group == lines[0].group; n++ {
		switch l := lines[n]; {
		case !l.requests:
			plain++
			plainRemaining = plainRemaining || l.role == roleRemaining
		case plainRemaining && l.role == roleRemaining:
			return plain
		}
	}
	return n
}

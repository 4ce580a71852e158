// Package tally records when units were spent, in bounded space.
package tally

import (
	"slices"
	"sort"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// A Log is a running total over time. The zero value is empty. When it grows long it
// merges neighbouring marks under the later time, so it errs only towards waiting,
// and by no more than 1/128 of the time that it spans.
type Log struct {
	Base  int64 // units spent before the first mark
	Marks []Mark
}

// A Mark says that N units in all had been spent by At.
type Mark struct {
	At instant.Time
	N  int64
}

const maxMarks = 384

// Total returns all that was ever spent.
func (l *Log) Total() int64 {
	if len(l.Marks) == 0 {
		return l.Base
	}
	return l.Marks[len(l.Marks)-1].N
}

// Add records n units. Only the latest keep units need to be remembered.
func (l *Log) Add(at instant.Time, n, keep int64) {
	total := l.Total() + n
	if last := len(l.Marks) - 1; last >= 0 && l.Marks[last].At >= at {
		l.Marks[last].N = total
		return
	}
	if len(l.Marks) == cap(l.Marks) || len(l.Marks) >= maxMarks {
		l.drop(l.find(total - keep + 1))
	}
	if len(l.Marks) >= maxMarks {
		l.thin()
	}
	l.Marks = append(l.Marks, Mark{at, total})
}

// Backfill records n units at a time that may lie before later marks.
func (l *Log) Backfill(at instant.Time, n int64) {
	i := l.after(at)
	if i > 0 && l.Marks[i-1].At == at {
		i--
	} else {
		l.Marks = slices.Insert(l.Marks, i, Mark{at, l.before(i)})
	}
	for ; i < len(l.Marks); i++ {
		l.Marks[i].N += n
	}
}

// NthLast returns when the nth latest unit was spent, or 0 if fewer are on record.
func (l *Log) NthLast(n int64) instant.Time {
	unit := l.Total() - n + 1
	if n < 1 || unit <= l.Base {
		return 0
	}
	return l.Marks[l.find(unit)].At
}

// Since returns how many of the units on record were spent after t.
func (l *Log) Since(t instant.Time) int64 { return l.Total() - l.before(l.after(t)) }

// Forget drops what was spent up to t.
func (l *Log) Forget(t instant.Time) {
	if len(l.Marks) > 0 && l.Marks[0].At <= t {
		l.drop(l.after(t))
	}
}

// find returns the index of the mark that covers a unit.
func (l *Log) find(unit int64) int {
	return sort.Search(len(l.Marks), func(i int) bool { return l.Marks[i].N >= unit })
}

// after returns the index of the first mark later than t.
func (l *Log) after(t instant.Time) int {
	return sort.Search(len(l.Marks), func(i int) bool { return l.Marks[i].At > t })
}

// before returns the total up to, but without, mark i.
func (l *Log) before(i int) int64 {
	if i == 0 {
		return l.Base
	}
	return l.Marks[i-1].N
}

func (l *Log) drop(marks int) {
	l.Base = l.before(marks)
	l.Marks = slices.Delete(l.Marks, 0, marks)
}

// blur returns the most that thinning can have added to a time.
func (l *Log) blur() time.Duration {
	if len(l.Marks) == 0 {
		return 0
	}
	return l.Marks[len(l.Marks)-1].At.Sub(l.Marks[0].At) / 128
}

// thin leaves two marks at most in each 1/128 of the span. A mark goes only if both
// of its neighbours are close, so that thinning again does not add to the error.
func (l *Log) thin() {
	last := len(l.Marks) - 1
	grain := l.blur()
	kept := l.Marks[:1]
	for i := 1; i < last; i++ {
		if l.Marks[i+1].At.Sub(kept[len(kept)-1].At) > grain {
			kept = append(kept, l.Marks[i])
		}
	}
	kept = append(kept, l.Marks[last])
	l.Marks = kept
}

// Merge makes what l has spent since any moment the greater of that and what other has.
// The clock of other reads skew more.
func (l *Log) Merge(other *Log, skew time.Duration) {
	times := make([]instant.Time, 0, len(l.Marks)+len(other.Marks))
	for _, m := range l.Marks {
		times = append(times, m.At)
	}
	for _, m := range other.Marks {
		times = append(times, m.At.Add(-skew))
	}
	slices.Sort(times)

	merged := Log{Base: l.Base}
	total := l.Base + max(l.Total()-l.Base, other.Total()-other.Base)
	for _, at := range times {
		if n := total - max(l.Since(at), other.Since(at.Add(skew))); n > merged.Total() {
			merged.Marks = append(merged.Marks, Mark{at, n})
		}
	}
	*l = merged
	if len(l.Marks) > maxMarks {
		l.thin()
	}
}

// Footprint returns the bytes of memory that l refers to.
func (l *Log) Footprint() int { return 16 * cap(l.Marks) }

// Clone returns a copy that shares nothing with l.
func (l *Log) Clone() Log { return Log{l.Base, slices.Clone(l.Marks)} }

package mirror

import (
	"slices"
	"sort"
	"time"
)

// A history records when units were spent, in bounded space. When it grows long it
// merges neighbouring marks under the later time, so it errs only towards waiting,
// and by no more than 1/128 of the time that it spans.
type history struct {
	Base  int64 // units spent before the first mark
	Marks []mark
}

// A mark says that N units in all had been spent by At.
type mark struct {
	At Time
	N  int64
}

const maxMarks = 384

func (h *history) total() int64 {
	if len(h.Marks) == 0 {
		return h.Base
	}
	return h.Marks[len(h.Marks)-1].N
}

// add records n units. Only the latest keep units need to be remembered.
func (h *history) add(at Time, n, keep int64) {
	total := h.total() + n
	if last := len(h.Marks) - 1; last >= 0 && h.Marks[last].At >= at {
		h.Marks[last].N = total
		return
	}
	if len(h.Marks) == cap(h.Marks) || len(h.Marks) >= maxMarks {
		h.drop(h.find(total - keep + 1))
	}
	if len(h.Marks) >= maxMarks {
		h.thin()
	}
	h.Marks = append(h.Marks, mark{at, total})
}

// backfill records n units at a time that may lie before later marks.
func (h *history) backfill(at Time, n int64) {
	i := h.after(at)
	h.Marks = slices.Insert(h.Marks, i, mark{at, h.before(i)})
	for ; i < len(h.Marks); i++ {
		h.Marks[i].N += n
	}
}

// nthLast returns when the nth latest unit was spent, or 0 if fewer are on record.
func (h *history) nthLast(n int64) Time {
	unit := h.total() - n + 1
	if n < 1 || unit <= h.Base {
		return 0
	}
	return h.Marks[h.find(unit)].At
}

// since returns how many of the units on record were spent after t.
func (h *history) since(t Time) int64 { return h.total() - h.before(h.after(t)) }

// forget drops what was spent up to t.
func (h *history) forget(t Time) {
	if len(h.Marks) > 0 && h.Marks[0].At <= t {
		h.drop(h.after(t))
	}
}

// find returns the index of the mark that covers a unit.
func (h *history) find(unit int64) int {
	return sort.Search(len(h.Marks), func(i int) bool { return h.Marks[i].N >= unit })
}

// after returns the index of the first mark later than t.
func (h *history) after(t Time) int {
	return sort.Search(len(h.Marks), func(i int) bool { return h.Marks[i].At > t })
}

// before returns the total up to, but without, mark i.
func (h *history) before(i int) int64 {
	if i == 0 {
		return h.Base
	}
	return h.Marks[i-1].N
}

func (h *history) drop(marks int) {
	h.Base = h.before(marks)
	h.Marks = slices.Delete(h.Marks, 0, marks)
}

// blur returns the most that thinning can have added to a time.
func (h *history) blur() time.Duration {
	if len(h.Marks) == 0 {
		return 0
	}
	return h.Marks[len(h.Marks)-1].At.Sub(h.Marks[0].At) / 128
}

// thin leaves two marks at most in each 1/128 of the span. A mark goes only if both
// of its neighbours are close, so that thinning again does not add to the error.
func (h *history) thin() {
	last := len(h.Marks) - 1
	grain := h.blur()
	kept := h.Marks[:1]
	for i := 1; i < last; i++ {
		if h.Marks[i+1].At.Sub(kept[len(kept)-1].At) > grain {
			kept = append(kept, h.Marks[i])
		}
	}
	kept = append(kept, h.Marks[last])
	h.Marks = kept
}

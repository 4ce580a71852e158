package dialect

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/politely-go/politely/internal/figure"
)

// mergeTwins folds each nameless bucket of buf[start:] into another that is
// the same budget under a second spelling. The name that survives is thus the
// specific one, whichever budget the plain headers happen to repeat.
func mergeTwins(buf []Bucket, start int) []Bucket {
	for i := len(buf) - 1; i >= start; i-- {
		if buf[i].Name != "" {
			continue
		}
		for j := start; j < len(buf); j++ {
			if j != i && twins(&buf[i], &buf[j]) {
				buf[j].absorb(&buf[i])
				buf = slices.Delete(buf, i, i+1)
				break
			}
		}
	}
	return buf
}

// twins reports whether the nameless bucket a is the same budget as b.
func twins(a, b *Bucket) bool {
	if a.Unit != b.Unit || !agree(a.Partition, b.Partition, "") || !agree(a.Remaining, b.Remaining, unstated) ||
		!agree(a.Window, b.Window, 0) || !resetsAgree(a.Reset, b.Reset) {
		return false
	}
	if b.Name != "" {
		if a.Limit == unstated || b.Limit == unstated {
			return a.Remaining != unstated && a.Remaining == b.Remaining && b.Named
		}
		return a.Limit == b.Limit
	}
	return agree(a.Limit, b.Limit, unstated) || roundsRate(a, b) || roundsRate(b, a)
}

// agree reports whether a and b are equal, or either is missing.
func agree[T comparable](a, b, missing T) bool {
	return a == b || a == missing || b == missing
}

// resetsAgree allows for each spelling being rounded its own way. A date and a
// delay cannot be compared without a clock, and pass.
func resetsAgree(a, b Moment) bool {
	if !a.Stated() || !b.Stated() || a.Relative() != b.Relative() {
		return true
	}
	return (a.Until(b.At) - b.Until(a.At)).Abs() <= a.Grain+b.Grain
}

// roundsRate reports whether live's limit is just the fractional rate of the
// other bucket, rounded to a whole number.
func roundsRate(live, rate *Bucket) bool {
	return rate.Remaining == unstated && rate.Window > 0 && live.Window == 0 &&
		-1 <= live.Limit-rate.Limit && live.Limit-rate.Limit <= 1
}

// absorb fills in what only twin states.
func (b *Bucket) absorb(twin *Bucket) {
	// A limit is only meaningful beside its own window.
	if b.Limit == unstated || b.Window == 0 && twin.Window > 0 && twin.Limit != unstated {
		b.Limit, b.Closed = twin.Limit, twin.Closed
	}
	b.Remaining = max(b.Remaining, twin.Remaining)
	if reset := b.Reset.Or(twin.Reset); reset != b.Reset {
		b.Reset, b.unitless = reset, twin.unitless
	}
	b.Partition = cmp.Or(b.Partition, twin.Partition)
	b.Window = cmp.Or(b.Window, twin.Window)
	b.Interval = cmp.Or(b.Interval, twin.Interval)
}

// setPartition puts all the buckets in one partition, unless any names its own.
func setPartition(buckets []Bucket, key string) {
	if !slices.ContainsFunc(buckets, func(b Bucket) bool { return b.Partition != "" }) {
		for i := range buckets {
			buckets[i].Partition = key
		}
	}
}

// rescaleResets takes a reset without a unit for milliseconds if, as seconds, it would lie beyond
// its own window. The other budgets of that window come from the same limiter, and follow.
func rescaleResets(buckets []Bucket) {
	for i := range buckets {
		b := &buckets[i]
		// The margin is for rounding, and for months and days that are longer than most.
		if !b.unitless || b.Window == 0 || b.Reset.After <= b.Window+b.Window/10+time.Second || b.Reset.After/1000 > b.Window {
			continue
		}
		for j := range buckets {
			if o := &buckets[j]; o.unitless && o.Window == b.Window {
				o.Reset, o.unitless = Moment{After: o.Reset.After / 1000, Grain: max(o.Reset.Grain/1000, 1)}, false
			}
		}
	}
}

// distinguish numbers buckets that would otherwise share a name and a partition.
func distinguish(buf []Bucket) {
	for i := 1; i < len(buf); i++ {
		base := buf[i].Name
		for n := 2; hasNamesake(buf[:i], &buf[i]); n++ {
			buf[i].Name = joinName(base, strconv.Itoa(n))
		}
	}
}

func hasNamesake(buckets []Bucket, b *Bucket) bool {
	return slices.ContainsFunc(buckets, func(o Bucket) bool { return o.Name == b.Name && o.Partition == b.Partition })
}

// windowName names a budget after its window: "minute", "10s".
func windowName(window time.Duration) string {
	if name, ok := windowNames[window]; ok {
		return name
	}
	return window.String()
}

// windowNames has the round windows ready, so that naming does not allocate.
var windowNames = func() map[time.Duration]string {
	names := make(map[time.Duration]string)
	for _, unit := range []struct {
		span         time.Duration
		word, letter string
	}{
		{time.Second, "second", "s"},
		{time.Minute, "minute", "m"},
		{time.Hour, "hour", "h"},
		{figure.Day, "day", "d"},
	} {
		names[unit.span] = unit.word
		for n := 2; n < 60; n++ {
			names[time.Duration(n)*unit.span] = strconv.Itoa(n) + unit.letter
		}
	}
	names[7*figure.Day], names[30*figure.Day] = "week", "month"
	return names
}()

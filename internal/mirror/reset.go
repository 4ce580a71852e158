package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// A reset is a reset that a response stated, placed on our clock. The server may have
// rounded it either way, so all that is known is that it lies from Early to Late. The
// zero value means that none was stated.
type reset struct {
	Early  Time          `json:"early"`
	Stated Time          `json:"stated"`
	Late   Time          `json:"late"`
	Grain  time.Duration `json:"grain"`
	// Lead is the time to the reset, as the server saw it when it answered.
	Lead time.Duration `json:"lead"`
	// Stamp is the reset on the server's clock, if it was stated that way.
	Stamp Time `json:"stamp,omitempty"`
}

// farthestReset leaves room for a yearly quota.
const farthestReset = 400 * 24 * time.Hour

// place sets r, which is zero, to m: from the response at now to a request that left at sent.
func (r *reset) place(m *dialect.Moment, c *clock, date time.Time, sent, now Time) {
	if m.Grain <= 0 {
		return
	}
	r.Grain = min(m.Grain, time.Hour)
	if r.Grain < time.Second && m.At.Nanosecond() == 0 && m.After%time.Second == 0 {
		r.Grain = max(r.Grain, time.Second) // Whole seconds, though written as milliseconds.
	}
	if m.At.IsZero() {
		r.Lead = min(max(m.After, 0), longest)
		r.Early, r.Stated = sent.Add(r.Lead), now.Add(r.Lead)
	} else {
		r.Stamp = unixTime(m.At)
		r.Lead = min(max(r.Stamp.Sub(unixTime(date)/second*second), 0), longest)
		r.Early, r.Stated = r.Stamp.Add(-c.Most), r.Stamp.Add(-c.Least)
	}
	r.Early, r.Late = r.Early.Add(-r.Grain), r.Stated.Add(r.Grain)
	// One that had passed before we asked tells nothing. Nor does a stand-in for "never", such
	// as the largest integer: no request would go again to correct it.
	if r.Late <= sent || r.Lead > farthestReset {
		*r = reset{}
	}
}

func (r *reset) known() bool { return r.Grain > 0 }

// noise is how far two leads may differ when the server means the same by them.
func (r *reset) noise() time.Duration {
	if r.Stamp != 0 {
		return max(r.Grain, time.Second) // Date has whole seconds only.
	}
	return 0
}

// distant reports whether the reset was clearly in the future when it was stated.
func (r *reset) distant() bool { return r.Lead > 2*max(r.Grain, r.noise()) }

// after reports whether r is another, later reset than old.
func (r *reset) after(old *reset) bool {
	const jitter = 100 * time.Millisecond // One window's resets can differ a little.
	if r.Stamp != 0 && old.Stamp != 0 {
		return r.Stamp.Sub(old.Stamp) > max(r.Grain, jitter)
	}
	return r.Early.Add(r.Grain) > old.Late.Add(jitter)
}

// narrow adds what other says of the same reset.
func (r *reset) narrow(other *reset) {
	if other.Late > r.Early && other.Early < r.Late {
		r.Early, r.Stated, r.Late = max(r.Early, other.Early), min(r.Stated, other.Stated), min(r.Late, other.Late)
	}
}

// since returns the most time that can lie between old and r.
func (r *reset) since(old *reset) time.Duration {
	if r.Stamp != 0 && old.Stamp != 0 {
		return r.Stamp.Sub(old.Stamp)
	}
	return r.Stated.Sub(old.Early)
}

// window guesses, on the long side, the length of a window on the clock that ends at
// r. We may have joined it late, so the lead alone can be far too short.
func (r *reset) window(c *clock) time.Duration {
	// Such a window ends at a multiple of its length, and that length divides an hour.
	var aligned time.Duration
	first, last := r.Stamp.Add(-r.Grain), r.Stamp.Add(r.Grain)
	if r.Stamp == 0 {
		first, last = r.Early.Add(c.Least), r.Late.Add(c.Most)
	}
	for s := max(first/second, c.At.Add(c.Least)/second+1); s <= min(last, first.Add(5*time.Second))/second; s++ {
		aligned = max(aligned, time.Duration(gcd(int64(s), 3600))*time.Second)
	}

	lead := r.Lead + r.Grain
	round := func(unit time.Duration) bool { return r.Lead > unit/2 && (r.Lead+time.Second)%unit <= 2*time.Second }
	switch {
	case aligned > lead && round(time.Minute):
		return min(aligned, 8*lead) // More likely a short window that ends on the hour.
	case aligned > lead:
		return aligned
	case round(10*time.Second) || aligned >= r.Lead-r.Grain:
		return lead
	default:
		return 3 * lead
	}
}

func gcd(a, b int64) int64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/instant"
)

// A lag is the Date of a response that seemed too old, and how far that was from our clock.
type lag struct {
	Date   instant.Time
	Offset time.Duration
}

// maxLag is by how much a response's Date may be older than expected. Real servers' clocks part by
// seconds, and a replay from a cache that is younger than this does little harm.
const maxLag = time.Minute

// stale reports whether a response tells of the past, and otherwise sets the server's clock by it.
//
// A cache need not mark what it replays, but its Date is then old. So is that of a server whose
// clock is behind or was set back, which shows by running on at that distance.
func (r *reported) stale(o *Outcome, sent, now instant.Time) bool {
	switch {
	case o.Age > 0:
		return true
	case o.Date.IsZero():
		return false
	}
	clock := &r.clock
	offset := instant.Of(o.Date).Sub(sent)
	// Until the server's clock is known, only an answer that would hold us is worth doubting.
	if offset < clock.Least-maxLag && o.Refusal == nil && (clock.At != 0 || spent(o.Buckets)) {
		last := r.doubted
		r.doubted = lag{instant.Of(o.Date), offset}
		if runsOn := r.doubted.Date > last.Date && (offset-last.Offset).Abs() <= now.Sub(sent)+time.Second; !runsOn {
			return true
		}
	}
	clock.Observe(o.Date, sent, now)
	return false
}

func spent(buckets []dialect.Bucket) bool {
	for i := range buckets {
		if buckets[i].Remaining == 0 {
			return true
		}
	}
	return false
}

package declared

import (
	"math"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/politely-go/politely/internal/instant"
)

// A refill is the shape of a token bucket: Burst tokens, of which one comes back in
// each Gap nanoseconds.
type refill struct {
	Gap   float64
	Burst int64
}

// Tokens is the level of a token bucket, kept as the moment at which it would have
// been empty. Unlike a [rate.Limiter] that can be serialised, and can express a debt.
// The zero value is a full bucket.
type Tokens instant.Time

// dust is what float arithmetic may have lost of a token.
const dust = 1e-6

// level returns how many tokens there are at now. It is negative when in debt.
func (t Tokens) level(r refill, now instant.Time) float64 {
	if empty := instant.Time(t); now < empty {
		return float64(now-empty) / r.Gap
	}
	if t == 0 {
		return float64(r.Burst)
	}
	// A limiter has no way to set its level, but one with no room is empty.
	limiter, empty := limiters.Get().(*rate.Limiter), time.Unix(0, int64(t))
	defer limiters.Put(limiter)
	limiter.SetBurstAt(empty, 0)
	limiter.SetLimitAt(empty, rate.Limit(float64(time.Second)/r.Gap))
	limiter.SetBurstAt(empty, int(r.Burst))
	return limiter.TokensAt(time.Unix(0, int64(now)))
}

// limiters spares rebuilding a limiter its allocation.
var limiters = sync.Pool{New: func() any { return new(rate.Limiter) }}

// set makes level the number of tokens at now.
func (t *Tokens) set(r refill, level float64, now instant.Time) {
	// Rounding up each time would add up over a burst, and send the next request early.
	*t = Tokens(now.Add(-time.Duration(min(max(math.Round(level*r.Gap), -float64(instant.Longest)), float64(instant.Longest)))))
}

// take removes n tokens, whether or not they are there.
func (t *Tokens) take(r refill, n int64, now instant.Time) { t.set(r, t.level(r, now)-float64(n), now) }

// level returns how many tokens the meter has at now.
func (m *Meter) level(now instant.Time) float64 {
	r := m.refill()
	return min(m.Tokens.level(r, now)+float64(m.Banked), float64(r.Burst))
}

func (m *Meter) setLevel(level float64, now instant.Time) {
	r := m.refill()
	m.Banked = int64(max(math.Ceil(level-float64(instant.Longest)/r.Gap), 0))
	m.Tokens.set(r, level-float64(m.Banked), now)
}

// when returns the time by which n tokens will have come, counting the level that is
// there and supposing that none is lost to a full bucket.
func (r refill) when(level float64, n int64, now instant.Time) instant.Time {
	short := float64(n) - level
	if short <= dust {
		return now
	}
	return now.Add(r.span(short))
}

// span returns how long n tokens take to come, or 0 if n is negative.
func (r refill) span(n float64) time.Duration { return instant.Scale(1, n*r.Gap) }

// spacing is the bucket that keeps requests gap apart.
func spacing(gap time.Duration) refill { return refill{Gap: float64(max(gap, 1)), Burst: 1} }

package worlds

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// dice draw the figures of a world.
type dice struct{ *rand.Rand }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) between(least, most int) int { return least + d.IntN(most-least+1) }

func (d dice) share(least, most float64) float64 { return least + d.Float64()*(most-least) }

// scale returns a number in the range, with each doubling as likely as the next.
func (d dice) scale(least, most float64) float64 {
	return math.Exp(d.share(math.Log(least), math.Log(most)))
}

func (d dice) duration(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(most-least)+1))
}

func (d dice) limit(least, most int) int {
	return d.figure(least, most, 5, 10, 15, 20, 25, 30, 40, 50, 60, 100, 120, 150, 200, 300)
}

func (d dice) window(least, most time.Duration) time.Duration {
	// A minute is by far the commonest window, and a second among the short ones.
	seconds := d.figure(int(least.Seconds()), int(most.Seconds()), 1, 1, 2, 5, 10, 30, 60, 60, 60, 120, 300, 600, 900)
	return time.Duration(seconds) * time.Second
}

// figure returns a number in the range: mostly a round one, as people choose, but one
// time in three any, so that no client can count on round ones.
func (d dice) figure(least, most int, round ...int) int {
	if d.oneIn(3) {
		return int(math.Round(d.scale(float64(least), float64(most))))
	}
	return pick(d, slices.DeleteFunc(round, func(n int) bool { return n < least || n > most })...)
}

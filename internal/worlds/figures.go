package worlds

import (
	"fmt"
	"slices"
)

// A Score judges one run of a world. That of an app has only Harm.
type Score struct {
	// Refusals is the number of rate-limit responses per 100 requests of the job.
	Refusals float64
	// Pace is the rate of successes, in percent of an all-knowing client's.
	Pace float64
	// Lost is the number of requests that never succeeded.
	Lost int

	// App is whether an app ran, and not a job.
	App bool
	// Harm is the percentage of the calls that a plain client gets through which failed, or
	// took a second longer.
	Harm float64
}

// Score judges the outcome against its world's [World.Yardstick].
func (o Outcome) Score(yardstick Outcome) Score {
	if o.calls != nil {
		return Score{App: true, Harm: harm(o.calls, yardstick.calls)}
	}
	if yardstick.ceiling {
		o.Elapsed = max(o.Elapsed, yardstick.Elapsed)
	}
	requests := float64(o.Succeeded + o.Lost)
	return Score{
		Refusals: 100 * float64(o.Refused) / requests,
		// Giving up is quick, so only what succeeded counts.
		Pace: 100 * yardstick.Elapsed.Seconds() / o.Elapsed.Seconds() * float64(o.Succeeded) / requests,
		Lost: o.Lost,
	}
}

func (s Score) String() string {
	if s.App {
		return fmt.Sprintf("%.2f%% harmed", s.Harm)
	}
	if s.Lost > 0 {
		return fmt.Sprintf("%.2f / %.1f, %d lost", s.Refusals, s.Pace, s.Lost)
	}
	return fmt.Sprintf("%.2f / %.1f", s.Refusals, s.Pace)
}

// Figures judge a client on many worlds.
type Figures struct {
	// Refusals and Pace are the means of the worlds' scores.
	Refusals, Pace float64
	// NineInTen is the pace that nine worlds in ten reach.
	NineInTen float64
	// Losing is the number of worlds that lost a request.
	Losing int

	// App is whether the worlds are apps, which have only the figures below.
	App bool
	// Harm is the mean of the worlds' scores, and WorstHarm the greatest.
	Harm, WorstHarm float64
}

// Summarize returns the figures of one or more scores.
func Summarize(scores []Score) Figures {
	f := Figures{App: scores[0].App}
	paces := make([]float64, len(scores))
	for i, s := range scores {
		f.Refusals += s.Refusals
		f.Pace += s.Pace
		f.Harm += s.Harm
		f.WorstHarm = max(f.WorstHarm, s.Harm)
		paces[i] = s.Pace
		if s.Lost > 0 {
			f.Losing++
		}
	}
	slices.Sort(paces)
	f.Refusals /= float64(len(scores))
	f.Pace /= float64(len(scores))
	f.Harm /= float64(len(scores))
	f.NineInTen = paces[len(paces)/10]
	return f
}

// Misses names the figures that are worse than the floor's.
func (f Figures) Misses(floor Figures) []string {
	var missed []string
	if f.Refusals > floor.Refusals {
		missed = append(missed, "refusals")
	}
	if f.Pace < floor.Pace {
		missed = append(missed, "pace")
	}
	if f.NineInTen < floor.NineInTen {
		missed = append(missed, "nine in ten")
	}
	if f.Losing > floor.Losing {
		missed = append(missed, "losses")
	}
	if f.Harm > floor.Harm {
		missed = append(missed, "harm")
	}
	if f.WorstHarm > floor.WorstHarm {
		missed = append(missed, "worst harm")
	}
	return missed
}

// String gives refusals, mean pace and the pace of nine in ten; or the mean and the worst harm.
func (f Figures) String() string {
	if f.App {
		return fmt.Sprintf("harms %.2f%%, worst %.1f%%", f.Harm, f.WorstHarm)
	}
	return fmt.Sprintf("%.2f / %.1f / %.1f", f.Refusals, f.Pace, f.NineInTen)
}

// Brief is String with no more digits than it takes, which suits a floor.
func (f Figures) Brief() string {
	if f.App {
		return fmt.Sprintf("%g%%, %g%%", f.Harm, f.WorstHarm)
	}
	return fmt.Sprintf("%.3g / %.3g / %.3g", f.Refusals, f.Pace, f.NineInTen)
}

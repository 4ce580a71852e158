package mirror

import (
	"math"
	"time"
)

// blind finds out when a budget refills by trying, for servers that report what
// remains but no usable reset.
//
// Whatever its algorithm, a budget is full again once its oldest request is a window
// old. So blind brackets that age, and narrows the bracket with probes that spend
// held-back credit and cannot be refused. If the budget turns out to refill little by
// little, it measures the pace of that instead.
type blind struct {
	// Short is an age that proved too little, and Enough one that sufficed, or 0.
	Short  time.Duration `json:"short,omitempty"`
	Enough time.Duration `json:"enough,omitempty"`
	// Steps is set once the budget was seen full after a wait.
	Steps bool `json:"steps,omitempty"`
	// Parts counts the probes in a row that found it refilled in part.
	Parts int `json:"parts,omitempty"`
	// Opened is when the latest refusal said that there would be room, and Wait how far off that was.
	Opened Time          `json:"opened,omitempty"`
	Wait   time.Duration `json:"wait,omitempty"`

	// Gap is a time that is ample for one unit to come back, or 0. It is measured by how far
	// the edge has moved from Edge, where it stood at Since.
	Gap   time.Duration `json:"gap,omitempty"`
	Edge  int64         `json:"edge,omitempty"`
	Since Time          `json:"since,omitempty"`
	// Misses counts the refusals that have come in spite of Gap.
	Misses int `json:"misses,omitempty"`
}

// ladder is the ages to try when the server gives no hint. A request has four attempts
// by default, and the first goes on finding that out.
var ladder = [...]time.Duration{61 * time.Second, 601 * time.Second, 3601 * time.Second, 24*time.Hour + time.Second}

// commonWindow returns the shortest window in common use that is longer than age, or 0.
func commonWindow(age time.Duration) time.Duration {
	for _, seconds := range [...]time.Duration{5, 10, 20, 30, 40, 45, 50, 60, 90, 120, 300, 600, 900, 1800, 3600} {
		if window := seconds * time.Second; window > age {
			return window
		}
	}
	return 0
}

// bracket returns the ages between which the truth lies, and whether they are so far
// apart that it pays to look closer.
func (l *blind) bracket() (short, enough time.Duration, wide bool) {
	short = max(l.Short, l.Enough/16)
	return short, l.Enough, l.Steps && l.Enough > short+short/25
}

// settled reports whether the window's length is known.
func (l *blind) settled() bool {
	_, _, wide := l.bracket()
	return l.Steps && !wide
}

func (l *blind) spare(limit int64) int64 {
	if l.Gap > 0 {
		return min(limit/20, 1)
	}
	if short, enough, wide := l.bracket(); wide {
		probes := int64(math.Log(float64(enough)/float64(short))/math.Log(1.3)) + 1
		return min(probes, max(limit/8, 1))
	}
	return 0
}

// oldest returns when the request was answered whose ageing would make room for need.
func (b *budget) oldest(need int64) Time {
	// What is in flight takes room too, but is not in the log yet.
	if at := b.Log.nthLast(max(b.Limit-need+1-b.flying(), 1)); at != 0 || len(b.Log.Marks) == 0 {
		return at
	}
	return b.Log.Marks[0].At
}

func (l *blind) due(b *budget, d demand, credit int64, missing float64) Time {
	if l.Gap > 0 {
		return b.Heard.Add(scale(l.Gap, missing))
	}
	oldest := b.oldest(d.need + max(credit, 0))
	short, enough, wide := l.bracket()
	switch {
	case oldest == 0:
		return b.Heard // We have never been served; the retry's own backoff applies.
	case credit >= d.need && wide:
		// Share the bracket out among the credits that are left.
		step := math.Pow(float64(enough)/float64(short), 1/float64((credit-d.need)/max(d.cost, 1)+2))
		return oldest.Add(scale(short, step))
	case l.Parts > 0 && !l.Steps:
		return b.Heard.Add(enough) // A sliding log will be full by then, and a bucket not.
	case enough > 0:
		return oldest.Add(enough)
	case b.Window > short:
		return oldest.Add(b.Window)
	case short == 0:
		return b.Heard.Add(time.Second)
	}
	for _, age := range ladder {
		if age > short {
			return oldest.Add(age)
		}
	}
	return oldest.Add(2 * short)
}

// observe reads the answer to a probe that succeeded, before the ledger has.
func (l *blind) observe(b *budget, a *answer) {
	full := a.remaining+a.N+b.flying() >= b.Limit
	if l.Gap > 0 {
		l.measure(b, a, full)
		return
	}
	age := a.sent.Sub(b.oldest(max(a.Edge-a.Number+a.N, 0))) // The probe is in the log by now.
	if l.Enough == 0 && l.Short == 0 && !full {
		// A constant reset is often the window.
		l.Enough = max(b.Window, b.Shape.First)
		l.Short, l.Steps = l.Enough, l.Steps || b.Shape.Whole
	}
	// A sliding log has freed all that is older than a window.
	young := b.Log.since(a.sent.Add(-l.Enough))
	switch {
	case full:
		if l.Enough == 0 && b.Window > l.Short {
			l.Short = b.Window
		}
		if l.Enough == 0 || a.Covered {
			l.Enough = max(age, l.Short)
		}
		if l.Parts > 0 && b.Limit <= 16 {
			l.Short = min(l.Short, l.Enough/2) // A sliding counter, too, is full in the end.
		}
		l.Steps, l.Parts = true, 0
	case a.Covered && a.least > b.Ceiling && b.Log.since(a.sent.Add(-age+age/16)) <= a.N+min(b.Limit/8, 2):
		// Our requests were all but one burst, of which a log would have freed all or none.
		l.Steps, l.Since = false, 0
		l.Gap = scale(l.Enough, 1/float64(b.Limit))
	case a.Covered:
		l.Short = min(max(l.Short, age), l.Enough)
	case l.Steps:
	case l.Parts == 0 && l.Short+l.Enough > 0 && (l.Enough == 0 || b.Limit-a.remaining <= young+1):
		l.Parts, l.Enough = 1, max(age, l.Enough)
	case l.Parts == 0 && l.Enough > 10*time.Second && (b.Limit >= 10 || l.Opened == 0):
		// A very slow bucket, or a sliding counter whose window has just turned. The latter
		// would lose a window to caution, and the former costs one refusal to find out.
		l.Gap, l.Since = scale(max(b.Window, l.Enough, time.Minute), 2/float64(b.Limit)), 0
	default:
		l.Since = 0
		l.measure(b, a, false)
	}
}

// measure updates Gap. The longer the stretch that it has measured, the less margin it needs.
func (l *blind) measure(b *budget, a *answer, full bool) {
	took, gained := a.now.Sub(b.Asked), a.least-b.Ceiling
	switch {
	case full:
		l.Gap, l.Since = min(l.Gap, scale(took, 1.2/float64(b.Limit))), 0
		if a.Prompt {
			b.Rival, l.Misses = 0, 0 // With a rival, it would not have filled up.
		}
	case gained < 1:
		l.Gap, l.Since = max(scale(l.Gap, 2), took), 0
	case (!a.Prompt || b.Strikes > 0) && l.Gap > 0:
		l.Since = 0
	default:
		if l.Since == 0 {
			l.Edge, l.Since = b.Ceiling, b.Asked
		}
		took, gained = a.now.Sub(l.Since), a.least-l.Edge
		// The first unit may have been all but there.
		l.Gap = scale(took, 1.05/max(float64(gained-1), 0.6))
		if gained > max(b.Limit/2, 8) {
			l.Edge, l.Since = l.Edge+gained/2, l.Since.Add(scale(took, ratio(gained/2, gained)))
		}
	}
}

// refuse reads a probe's refusal, after the budget has been paused for it.
func (l *blind) refuse(b *budget, a *answer) {
	oldest, opens := b.oldest(1), b.Pause.Stated
	l.Short, l.Enough = a.sent.Sub(oldest), 0
	if n := b.Log.since(l.Opened); l.Gap == 0 && l.Opened != 0 && opens > a.now && n > 0 && 4*n <= b.Limit {
		l.Gap = opens.Sub(l.Opened) / time.Duration(n) // So few between two refusals: no window.
	}
	if opens > a.now {
		// A window on the clock opened when we were told, not when we came back.
		if late := oldest.Sub(l.Opened); late > 0 && late < 5*time.Second+b.Trip {
			oldest = l.Opened.Add(-time.Second)
		}
		l.Short, l.Enough, l.Opened = opens.Sub(oldest), opens.Sub(oldest), opens
		// Many servers name their whole window, however little of it is left.
		wait := opens.Sub(a.now)
		if wait == l.Wait || wait == b.Shape.First || l.Wait == 0 && wait%(5*time.Second) == 0 {
			l.Short = wait
		}
		l.Wait = wait
	}
	if l.Steps && opens <= a.now && !b.Inference.Gradual {
		// An age that sufficed has failed, so windows follow the clock, and scouts that come late
		// in one mislead. Take the next length that is in common use.
		l.Enough = commonWindow(l.Short)
		l.Short = max(l.Short, l.Enough)
	}
	l.Steps, l.Parts, l.Since = false, 0, 0
	if l.Gap > 0 {
		l.Misses++
		l.Gap = scale(max(l.Gap, opens.Sub(b.Log.nthLast(1))), 1.5)
	}
}

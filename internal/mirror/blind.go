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
	// Gap is a time that is ample for one unit to come back, or 0.
	Gap time.Duration `json:"gap,omitempty"`
}

// ladder is the ages to try when the server gives no hint. A request has four attempts
// by default, and the first goes on finding that out.
var ladder = [...]time.Duration{61 * time.Second, 601 * time.Second, 3601 * time.Second, 24*time.Hour + time.Second}

// bracket returns the ages between which the truth lies, and whether they are so far
// apart that it pays to look closer.
func (l *blind) bracket() (short, enough time.Duration, wide bool) {
	short = max(l.Short, l.Enough/16)
	return short, l.Enough, l.Steps && l.Enough > short+short/25
}

func (l *blind) spare(limit int64) int64 {
	if l.Gap > 0 {
		return min(limit/10, 2)
	}
	if short, enough, wide := l.bracket(); wide {
		probes := int64(math.Log(float64(enough)/float64(short))/math.Log(1.3)) + 1
		return min(probes, max(limit/8, 1))
	}
	return 0
}

// oldest returns when the request was answered whose ageing would make room for need.
func (b *budget) oldest(need int64) Time {
	if at := b.Log.nthLast(b.Limit - need + 1); at != 0 || len(b.Log.Marks) == 0 {
		return at
	}
	return b.Log.Marks[0].At
}

func (l *blind) due(b *budget, d demand, credit int64) Time {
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
	gained := a.least - b.Ceiling
	full := a.remaining+a.N+b.flying() >= b.Limit
	if l.Gap > 0 || b.usable() {
		l.measure(b, a, gained, full)
		return
	}
	// The probe itself is in the log by now.
	age := a.sent.Sub(b.oldest(max(a.Edge-a.Number+a.N, 0)))
	switch {
	case full:
		l.Steps, l.Parts = true, 0
		if l.Enough == 0 || a.Covered {
			l.Enough = max(age, l.Short)
		}
	case a.Covered:
		l.Short = min(max(l.Short, age), l.Enough)
	case l.Steps:
	case l.Parts == 0:
		l.Parts, l.Enough = 1, max(age, l.Enough)
	default:
		l.measure(b, a, gained, false)
	}
}

// measure sets Gap to twice the time that each unit took to come back.
func (l *blind) measure(b *budget, a *answer, gained int64, full bool) {
	took := a.now.Sub(b.Asked)
	switch {
	case full:
		l.Gap = min(l.Gap, scale(took, 2/float64(b.Limit)))
	case gained < 1:
		l.Gap = min(2*l.Gap, max(took, l.Gap)*2)
	case a.Prompt || l.Gap == 0:
		l.Gap = max(scale(took, 2/float64(gained)), l.Gap/4)
	}
}

// refuse reads a probe's refusal, after the budget has been paused for it.
func (l *blind) refuse(b *budget, a *answer) {
	oldest := b.oldest(1)
	l.Short, l.Enough = a.sent.Sub(oldest), 0
	if b.Pause.Stated > a.now {
		l.Short = b.Pause.Stated.Sub(oldest)
		l.Enough = l.Short
	}
	l.Steps, l.Parts = false, 0
	l.Gap = scale(l.Gap, 2)
}

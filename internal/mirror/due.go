package mirror

import "time"

// usable reports whether the budget has a reset that means something.
func (b *budget) usable() bool {
	s := &b.Shape
	return b.Reset.known() && (s.Longest > 0 || b.Served == 0) && (s.Varies || !s.Doubted)
}

// contested reports whether another spender may take each credit as it comes back.
func (b *budget) contested() bool {
	s := &b.Shape
	switch {
	case b.Rival == 0 || b.Inference.found():
		return false
	case !b.usable():
		return b.Blind.Gap > 0
	default:
		return s.fills() || s.Form == sliding || s.Form >= partial && s.Roomy == 0 && s.Lean > 0 && !s.Whole
	}
}

// spare returns how many requests' worth of credit to hold back for probes, where the budget has
// room for size requests. A probe that spends such a credit cannot be refused. But a credit that
// is still held when a window ends is lost, so only budgets that refill little by little keep any.
func (b *budget) spare(size int64) int64 {
	s := &b.Shape
	switch {
	case b.contested() && s.Form == sliding:
		return min(size/16, 8)
	case b.contested():
		return min(size/2, 8+size/100)
	case s.fills():
		return 0
	case b.Inference.found():
		return b.Inference.spare(size)
	case !b.usable():
		return b.Blind.spare(size)
	case s.Form == partial && 2*s.Previous >= b.Limit && b.Rival == 0:
		return 1
	default:
		return 0
	}
}

// told reports whether the latest answer was a refusal that named its wait.
func (b *budget) told() bool { return b.Strikes > 0 && b.Pause.Stated > b.Heard }

// A forecast says when a probe should go.
type forecast struct {
	due Time
	// sure is due without the part that is only a guess, and stated is due without our margins.
	sure, stated Time
}

// due forecasts a probe.
func (b *budget) due(d demand, credit int64, c *clock) forecast {
	var due Time
	s := &b.Shape
	short := float64(d.need + d.spare - credit)
	if b.contested() {
		short *= 1.25 // The other spender takes some of what comes.
	}
	switch {
	case b.told() && !b.contested():
		// Retry-After outranks a reset. If a short one fails again, someone is beating us to
		// each credit, and a few have to gather.
		again := scale(min(max(b.Pause.Stated.Sub(b.Heard), b.Reset.Lead, s.First), time.Minute), 4*float64(min(b.Strikes-1, 3)))
		if b.Served == 0 || s.Form == stepped {
			again = 0
		}
		due = b.Pause.Until.Add(again)
		return forecast{due, due, b.Pause.Stated}
	case s.fills():
		due = b.Heard.Add(scale(1, s.Gap*short))
		// Where tokens are slow, the reset given to an earlier request is more exact.
		if repaid := s.Repaid.nthLast(b.Limit - d.need + 1); repaid > b.Asked && b.Rival == 0 && b.flying() == 0 && !d.guessed {
			due = min(due, repaid)
		}
	case b.Inference.found():
		return b.Inference.due(b, d, credit)
	case !b.usable():
		due = max(b.Blind.due(b, d, credit, short), b.Inference.floor(d, credit))
		if b.Strikes > 0 && b.Reset.known() {
			// The guess grows with the age of our last success, which after an outage or an idle
			// spell says nothing of the window. The refusal's reset is doubted, but not that much.
			due = min(due, b.Reset.Late.Add(scale(max(b.Reset.Lead, time.Minute), float64(b.Strikes))))
		}
		if !b.Blind.settled() {
			sure := b.Heard.Add(due.Sub(b.Heard) / 2)
			return forecast{due, sure, due}
		}
	case s.Form == sliding:
		due = b.dueSliding(short)
	case b.contested():
		// Each reset brings one token, or several if they come faster than it can say.
		if !b.Reset.distant() && s.Longest <= 2*b.Reset.Grain {
			short = min(short, 4)
		}
		// Were it a window after all, each reset missed would be lost, so work up to many.
		short = min(short, float64(2*int64(s.Lean)+4*b.Strikes))
		due = b.Heard.Add(min(scale(s.Longest, short), max(2*s.Longest, 30*time.Minute)))
	case credit >= d.need:
		// Scout: by then a sliding counter has made room for one more.
		due = min(b.Heard.Add(scale(s.Period, 1.25/float64(min(s.Previous, b.Limit)))), b.Reset.Late)
	default:
		due = b.dueAtReset(d)
		return forecast{due.Add(b.allowance(c)), due, b.Reset.Stated}
	}
	return forecast{due, due, due}
}

// dueSliding follows a sliding counter, which frees the previous window's count evenly
// over the current one.
func (b *budget) dueSliding(short float64) Time {
	s := &b.Shape
	slots := func(count int64) time.Duration { return scale(s.Period, short/float64(min(max(count, 1), b.Limit))) }
	next := s.Current.Late.Add(slots(s.Count))
	if s.Previous == 0 {
		return max(next, b.Heard.Add(slots(s.Count)))
	}
	if due := b.Heard.Add(slots(s.Previous)); due <= s.Current.Early {
		// What is not collected by the window's end is missing from its count, and so from
		// what the next one frees. Where slots are few, put the last probe just before it.
		last := s.Current.Early.Add(-2 * b.Trip)
		if slot := slots(s.Previous); due < last && last < due.Add(slot) && b.Limit < 50 {
			return last
		}
		return due
	}
	return max(b.Heard.Add(slots(s.Count)), min(next, b.Heard.Add(slots(s.Previous))))
}

// dueAtReset returns the latest moment that the reset can mean.
func (b *budget) dueAtReset(d demand) Time {
	r := &b.Reset
	due := r.Late
	// Rounding costs up to two seconds a window. Where a window runs from one of our own
	// requests, that request's time is more exact, so long as the two agree.
	if span := b.span(); span > 0 {
		if own := b.Log.nthLast(b.Limit - d.need + 1).Add(span); own > r.Early && own < due {
			due = own
		}
	}
	return due
}

// allowance returns how long it is wise to wait past the reset.
func (b *budget) allowance(c *clock) time.Duration {
	s, r := &b.Shape, &b.Reset
	switch {
	case b.Rival > 0:
		return b.Dodge
	case b.Served == 0 || s.Form == stepped || s.Form == logged || b.flows():
		return 0
	}

	// It may yet be a sliding counter, whose first slot opens after its reset. Waiting for two
	// leaves one to scout with. After a partial window, the longer lead gives it away.
	window := max(b.Window, s.Longest)
	switch {
	case s.Form == partial:
		window = scale(max(b.Window, min(s.Period, s.Longest), r.Lead), 2.1)
	case b.Limit < 100:
		// A slot is a long wait here. Most servers need none, so risk one refusal.
		return min(window/time.Duration(max(b.Limit, 10)), time.Second)
	case b.Window == 0:
		window = max(scale(window, 2.1), scale(max(s.Current.window(c), time.Minute), 1.1))
	default:
		window = scale(window, 2.1)
	}
	return window / time.Duration(max(b.Limit, 4))
}

// span returns for how long each of our requests counts, or 0 if that is not known.
func (b *budget) span() time.Duration {
	s := &b.Shape
	round := s.Span.Round(10 * time.Second)
	switch {
	case b.flows():
		return 0
	case b.Window > 0:
		return b.Window
	case s.Openings <= 0 || s.Form == unseen:
		return 0
	case s.Form == stepped && s.Openings == 1, s.Form != stepped && s.Span < 10*b.Reset.Grain:
		return 0
	case s.Span%(5*time.Second) == time.Second && s.Span > time.Second && (s.Span < 50*time.Second || s.Span == 61*time.Second):
		// A second matters here, and 61 s is far more likely a minute rounded up than itself.
		// If not, one refusal ends the guess.
		return s.Span - time.Second
	case b.Reset.Stamp != 0 && round > s.Span && round-s.Span <= time.Second+b.Trip:
		// Date may be later than the count, which makes a minute read as 59 s.
		return round
	default:
		return s.Span
	}
}

// estimate returns a time before which a request cannot go if ahead others go first.
// It errs on the early side, since requests are failed on the strength of it.
func (b *budget) estimate(d demand, ahead, credit int64) Time {
	s := &b.Shape
	short := float64(d.need-max(credit, 0)) + float64(d.cost)*float64(ahead)
	switch {
	case short <= 0 || d.guessed:
		return 0
	case s.fills():
		return b.Asked.Add(scale(1, s.MinGap*(short-1-float64(b.flying()))))
	case !b.usable() || s.Form == sliding || s.Form == partial || b.flying() > 0 && s.Form != stepped:
		return 0
	}
	first := b.Reset.Stated
	if b.told() {
		first = b.Pause.Stated
	}
	windows := int64(short-1) / b.Limit
	return first.Add(scale(max(b.Window, s.Longest-3*b.Reset.Grain), float64(windows)))
}

package mirror

import (
	"slices"
	"time"
)

// Merge makes s at least as strict as other, a copy that was kept up while s could not
// be reached. The clock of other reads skew more than that of s.
//
// Such a copy counts each request once for every process of the fleet, so taking the
// stricter of the two, not their sum, comes out right however many processes merge.
// Requests in flight are left to their owner to enter.
func (s *State) Merge(other *State, skew time.Duration, now Time) {
	for id, theirs := range other.Meters {
		if theirs.Kind == Concurrent {
			continue
		}
		m := s.Meters[id]
		if m == nil {
			m = &meter{Size: theirs.Size, Name: theirs.Name, Scope: theirs.Scope, Owner: theirs.Owner, Assumed: theirs.Assumed}
			if s.Meters == nil {
				s.Meters = make(map[ID]*meter)
			}
			s.Meters[id] = m
		}
		m.merge(theirs, skew)
	}
	for id, theirs := range other.Accounts {
		s.account(id, now).merge(theirs, skew, now)
	}
}

// moved returns a time of the other copy on our clock. The zero value stays zero.
func moved[T ~int64](t T, skew time.Duration) T {
	if t == 0 {
		return 0
	}
	return T(Time(t).Add(-skew))
}

func (m *meter) merge(other *meter, skew time.Duration) {
	m.Used = max(m.Used, moved(other.Used, skew))
	m.Tokens = max(m.Tokens, moved(other.Tokens, skew))
	m.Log.merge(&other.Log, skew)
}

// merge makes what h has spent since any moment the greater of that and what other has.
func (h *history) merge(other *history, skew time.Duration) {
	times := make([]Time, 0, len(h.Marks)+len(other.Marks))
	for _, m := range h.Marks {
		times = append(times, m.At)
	}
	for _, m := range other.Marks {
		times = append(times, m.At.Add(-skew))
	}
	slices.Sort(times)

	merged := history{Base: h.Base}
	total := h.Base + max(h.total()-h.Base, other.total()-other.Base)
	for _, at := range times {
		if n := total - max(h.since(at), other.since(at.Add(skew))); n > merged.total() {
			merged.Marks = append(merged.Marks, mark{at, n})
		}
	}
	*h = merged
	if len(h.Marks) > maxMarks {
		h.thin()
	}
}

func (a *account) merge(other *account, skew time.Duration, now Time) {
	then := now.Add(skew)
	if other.capped(then) && !a.capped(now) {
		a.Cap, a.CapExpires = other.Cap, moved(other.CapExpires, skew)
	}
	for _, theirs := range other.Budgets {
		if b := a.budget(theirs.ID); b != nil {
			b.merge(theirs, skew, now)
		} else if then < theirs.Pause.Until {
			// The next answer tells of the budget again, but must not be asked for too early.
			l := a.teach(0, now)
			l.Reads = true
			l.Pause.merge(theirs.Pause, skew)
		}
	}
	for _, theirs := range other.Learners {
		if then < theirs.expires() {
			a.teach(theirs.Class, now).merge(theirs, skew, now)
		}
	}
}

// merge adopts the other's figures if they are the more recent.
func (b *budget) merge(other *budget, skew time.Duration, now Time) {
	b.Pause.merge(other.Pause, skew)
	heard := moved(other.Heard, skew)
	if heard <= b.Heard {
		return
	}
	credit := max(other.credit(now.Add(skew)), 0)
	if b.LastSent > moved(other.Asked, skew) {
		credit = min(credit, b.credit(now)) // They may not have seen our latest requests.
	}
	b.Edge, b.Low, b.Cut, b.Moved = b.Sent+credit, unheard, b.Sent, b.Sent
	b.Ceiling = b.Sent + other.Ceiling - other.Sent
	b.Asked, b.Heard, b.Strikes = moved(other.Asked, skew), heard, other.Strikes
	b.Log.merge(&other.Log, skew)
	b.Inference = inference{} // It needs every request, and neither side saw them all.
	b.Reset = other.Reset
	for _, t := range [...]*Time{&b.Reset.Early, &b.Reset.Stated, &b.Reset.Late} {
		*t = moved(*t, skew)
	}
}

func (l *learner) merge(other *learner, skew time.Duration, now Time) {
	l.Reads = l.Reads || other.Reads
	l.Pause.merge(other.Pause, skew)
	l.Idled = true // It has not seen the whole run, so that measures nothing.
	if l.Drip.Gap == 0 && other.Drip.Gap > 0 {
		l.Drip, l.Served, l.Burst = other.Drip, other.Served, other.Burst
		l.Drip.Since, l.Drip.Tokens = moved(other.Drip.Since, skew), 0
	}
	l.Drip.Tokens = max(l.Drip.Tokens, moved(other.Drip.Tokens, skew))
	for _, theirs := range other.Windows {
		i := slices.IndexFunc(l.Windows, func(w *window) bool { return w.Per == theirs.Per })
		// One that was measured during the outage saw only a share, so only stated ones are new.
		if i < 0 && theirs.Stated > 0 && len(l.Windows) < maxWindows {
			i, l.Windows = len(l.Windows), append(l.Windows, newWindow(theirs.Stated, theirs.Per, true, now))
		}
		if i >= 0 {
			l.Windows[i].merge(&theirs.meter, skew)
		}
	}
}

func (p *pause) merge(other pause, skew time.Duration) {
	p.Stated, p.Until = max(p.Stated, moved(other.Stated, skew)), max(p.Until, moved(other.Until, skew))
}

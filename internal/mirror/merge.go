package mirror

import "time"

// Merge makes s at least as strict as other, a copy that was kept up while s could not
// be reached. The clock of other reads skew more than that of s.
//
// Such a copy counts each request once for every process of the fleet, so taking the
// stricter of the two, not their sum, comes out right however many processes merge.
func (s *State) Merge(other *State, skew time.Duration, now Time) {
	then := now.Add(skew)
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
		if n := m.remaining(now) - theirs.remaining(then); n > 0 && m.Size == theirs.Size {
			m.charge(n, false, now)
			m.settle(n, now)
		}
	}
	for id, theirs := range other.Accounts {
		s.account(id, now).merge(theirs, skew, now)
	}
}

func (a *account) merge(other *account, skew time.Duration, now Time) {
	then := now.Add(skew)
	for _, theirs := range other.Budgets {
		b := a.budget(theirs.ID)
		if b == nil {
			continue
		}
		b.Pause.merge(theirs.Pause, skew, then)
		if credit := theirs.credit(then); theirs.Heard.Add(-skew) > b.Heard && credit < b.credit(now) {
			b.Edge, b.Low, b.Cut = b.Sent+max(credit, 0), unheard, b.Sent
		}
	}
	for _, theirs := range other.Learners {
		if then < theirs.Pause.Until {
			l := a.teach(theirs.Class, now)
			l.Reads = l.Reads || theirs.Reads
			l.Pause.merge(theirs.Pause, skew, then)
		}
	}
}

func (p *pause) merge(other pause, skew time.Duration, then Time) {
	if then < other.Until {
		p.Stated, p.Until = max(p.Stated, other.Stated.Add(-skew)), max(p.Until, other.Until.Add(-skew))
	}
}

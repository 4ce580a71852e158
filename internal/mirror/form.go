package mirror

import "time"

// A form is what a budget was seen to do when its reset passed.
type form uint8

const (
	unseen  form = iota
	stepped      // it refilled at once: a fixed window
	partial      // it refilled in part, and we have yet to find out how it goes on
	logged       // each reset frees a little: a sliding log, or a bucket's next token
	sliding      // the last window's count fades over this one: a sliding counter
)

// classify reads the answer to a probe.
func (s *shape) classify(b *budget, a *answer) {
	room := a.remaining + a.N + b.flying()
	roomy := s.weigh(b, a, room)
	switch {
	case a.Covered:
		// A scout, well ahead of the reset: only a sliding counter has made room by then.
		if s.Form == partial && b.Rival == 0 && !a.reset.after(&s.Current) && a.reset.distant() {
			s.Form = logged
			if a.least > s.Cap {
				s.Form = sliding
			}
		}
	case room >= b.Limit || s.cleared(b, a, room):
		if s.Form == stepped && room < b.Limit {
			b.suspect() // Someone was at the new window before us.
		}
		if s.refilled(b, a, room) {
			s.Form = stepped
		}
	case s.Form == logged || s.Form == sliding:
	case b.Rival > 0 && s.Roomy > 0:
		// Someone else may have been first at a new window.
	case a.reset.Lead < s.Longest/3 && s.Longest >= 10*a.reset.Grain:
		s.Form = logged // No window that has just begun ends so soon.
	case s.Form != stepped && s.onClock(a) && b.Rival == 0:
		s.Form = sliding
	default:
		s.Form, s.Doubted = partial, s.Doubted || roomy || s.Whole
	}
}

// weigh compares what a probe found with the most that a bucket gains, if each reset is its next
// token. It reports whether that was clearly exceeded.
func (s *shape) weigh(b *budget, a *answer, room int64) (roomy bool) {
	resets := ratio(int64(a.now.Sub(b.Asked)), int64(max(s.Longest-2*a.reset.Grain-a.reset.noise(), 1)))
	switch gained := float64(a.least - a.Edge); {
	case a.reset.distant() && gained > 1.3*(resets+1):
		s.Roomy, s.Lean, s.Whole = 4, 0, s.Whole || room >= b.Limit
		return true
	case gained <= resets+1:
		s.Roomy, s.Lean = max(s.Roomy-1, 0), min(s.Lean+1, 8)
	}
	return false
}

// cleared reports whether a probe found most of a new window's room, and clearly more than a
// sliding counter would have left after our count in the last.
func (s *shape) cleared(b *budget, a *answer, room int64) bool {
	more := b.Rival > 0 || room+s.Count > b.Limit+1+b.Limit/16
	return 2*room > b.Limit && more && s.Varies && a.reset.Lead >= 10*a.reset.Grain
}

// refilled reports whether the room that a probe found proves a window that refills at once.
// After a window that we missed, or hardly used, every algorithm has room.
func (s *shape) refilled(b *budget, a *answer, room int64) bool {
	switch r := &a.reset; s.Form {
	case unseen:
		return r.Stamp == 0 || r.Lead <= r.Grain || r.since(&s.Current) < 2*r.Lead
	case sliding:
		return 2*s.Count > b.Limit && room >= b.Limit
	default:
		return 2*s.Count > b.Limit
	}
}

// onClock reports whether the very first request was told of a shorter wait than this one,
// as happens only where windows follow the clock.
func (s *shape) onClock(a *answer) bool {
	return s.FirstUsed == 1 && a.reset.Lead > s.First+2*time.Second
}

// slides reports whether an answer that was no probe shows a sliding counter.
func (s *shape) slides(b *budget, a *answer, used int64) bool {
	switch {
	case !s.Refuted || s.Form == stepped || b.Rival > 0:
		return false
	case a.reset.after(&s.Current):
		s.Turned = !a.Probe && s.onClock(a) && a.sent.Sub(b.Heard) < b.patience()
		return s.Turned && used > b.flying()+a.N+1
	case s.Current.after(&a.reset):
		return false
	default:
		// More is in use than we can have spent since the window turned, or credit has come.
		return s.Turned && used > s.Count+b.flying()+a.N+1 || s.Period > 0 && s.gained(a)
	}
}

// refuse revises the shape after a refusal.
func (s *shape) refuse(b *budget, a *answer) {
	if a.reset.known() && s.Longest > 0 {
		s.vary(&a.reset)
		// Leads that were all seen early in a window look constant, but its ends are round times.
		step := a.reset.Stamp - s.Current.Stamp
		s.Varies = s.Varies || step >= 30*second && a.reset.Stamp%step == 0
	}
	if !a.Probe || a.Covered || s.fills() {
		return
	}
	s.Doubted = true
	sooner := b.Pause.Stated > a.now && b.Pause.Stated.Sub(a.now) < a.reset.Lead/2-a.reset.Grain
	switch {
	case s.Form != sliding && s.Varies && a.reset.after(&s.Current) && (s.Refuted && (sooner || b.Rival == 0 && s.Lean == 0) || s.Form == unseen && s.onClock(a)):
		s.Form = sliding // We came before its first slot.
		s.count(&answer{reset: a.reset, most: a.most, now: a.now})
	case s.Form == unseen:
		s.Form = partial
	case s.Form == sliding && b.Rival > 0:
		s.Form = logged
	default:
		s.Openings = -1
	}
}

package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/dialect"
)

// Reweigh makes the slots of a request in flight count as [State.Weight] now says.
func (s *State) Reweigh(t *Ticket) {
	for i, d := range t.Meters {
		if m := s.Meters[d.Meter]; m != nil && m.Kind == Concurrent && d.N < s.Weight {
			m.Flying += s.Weight - d.N
			t.Meters[i].N = s.Weight
		}
	}
}

// Turn returns when r may go as far as the other processes are concerned, for the one with
// the given place among [State.Weight].
//
// Where a limit has less than one request for each, their shares average out, but all would
// spend theirs at the same moment. So they take turns by the clock.
func (s *State) Turn(r *Request, place int64, now Time) Time {
	var turn time.Duration
	for i := range r.Rules {
		rule := &r.Rules[i]
		m := s.Meters[r.meter(rule)]
		if m == nil {
			m = &meter{Size: rule.Size}
		}
		if m.Kind != Concurrent && !m.Yielded && m.refill().Burst < s.Weight {
			turn = max(turn, scale(1, m.refill().Gap))
		}
	}
	if a := s.Accounts[r.account()]; a != nil {
		ids, _ := a.draws(r)
		for _, id := range ids {
			if b := a.budget(id); b != nil && b.Unit == dialect.Requests && b.Limit < s.Weight {
				turn = max(turn, scale(b.period(), ratio(1, b.Limit)))
			}
		}
	}
	if turn == 0 {
		return now
	}
	// A request leaves early in a turn that is a little long, which allows for network delay.
	const timerSlack = 50 * time.Millisecond
	turn += turn / 4
	into := now % Time(turn)
	ahead := (place - int64(now)/int64(turn)%s.Weight + s.Weight) % s.Weight
	if ahead == 0 && time.Duration(into) > max(turn/10, timerSlack) {
		ahead = s.Weight
	}
	return max(now, (now - into).Add(scale(turn, float64(ahead))))
}

// SettleApart is [State.Settle] for when other processes of the fleet are spending unseen. The
// answer corrects the ledger and may pause it. But it is no evidence of a rival, of how a budget
// refills or of a silent server's limit: what it seemed to show would outlast the outage.
func (s *State) SettleApart(t *Ticket, o *Outcome, now Time) []Status {
	if key := s.Accounts[t.Key]; key != nil {
		for _, l := range key.Learners {
			l.Idled = true
		}
	}
	if owner := s.Accounts[t.Account]; owner != nil {
		for _, b := range owner.Budgets {
			defer b.unlearn(b.Rival, b.Shape)
		}
	}
	return s.Settle(t, o, now)
}

// unlearn takes back the conclusions that rest on seeing every request.
func (b *budget) unlearn(rival int64, old shape) {
	s := &b.Shape
	b.Rival, s.Form, s.Doubted, s.Span, s.Openings = rival, old.Form, old.Doubted, old.Span, old.Openings
	b.Strikes = min(b.Strikes, 1)
}

package mirror

import (
	"cmp"
	"time"

	"github.com/politely-go/politely/internal/instant"
)

// Reweigh makes the slots of a request in flight count as [State.Weight] now says.
func (s *State) Reweigh(t *Ticket) { s.declared.Reweigh(t.Debits, s.Weight) }

// Turn returns when r may go as far as the other processes are concerned, for the one with
// the given place among [State.Weight].
//
// Where a limit has less than one request for each, their shares average out, but all would
// spend theirs at the same moment. So they take turns by the clock. They must agree on the length of
// a turn, so that comes from common, the state as they last shared it, if it knows the budget.
func (s *State) Turn(r *Request, common *State, place int64, now instant.Time) instant.Time {
	reported := cmp.Or(common.reported.Gap(&r.Facets, s.Weight), s.reported.Gap(&r.Facets, s.Weight))
	turn := max(s.declared.Gap(r.Plan, &r.Caller, s.Weight), reported)
	if turn == 0 {
		return now
	}
	// A request leaves early in a turn that is a little long, which allows for network delay.
	const timerSlack = 50 * time.Millisecond
	turn += turn / 4
	into := now % instant.Time(turn)
	ahead := (place - int64(now)/int64(turn)%s.Weight + s.Weight) % s.Weight
	if ahead == 0 && time.Duration(into) > max(turn/10, timerSlack) {
		ahead = s.Weight
	}
	return max(now, (now - into).Add(instant.Scale(turn, float64(ahead))))
}

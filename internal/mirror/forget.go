package mirror

import (
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// Forget drops every pause and all that was learned of the server. What has been spent of declared
// limits stays. Tickets that are open must be settled by [State.SettleForgotten].
func (s *State) Forget() {
	s.reported = reported{answers: s.reported.answers}
	s.contacts, s.pauses, s.quotas, s.hidden = contacts{}, pauses{}, nil, hidden{}
	s.failures.Forget()
	for _, t := range s.flights {
		t.forgotten = true
	}
	for _, m := range s.declared.Meters {
		m.Pause, m.Guessed, m.Yielded = gate.Pause{}, false, false
	}
}

// SettleForgotten settles a ticket from before [State.Forget]. Its answer tells of limits that are gone.
func (s *State) SettleForgotten(t *Ticket, now instant.Time) { s.Settle(t, new(Outcome), now) }

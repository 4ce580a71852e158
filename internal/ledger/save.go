package ledger

import (
	"slices"

	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/refill"
	"github.com/politely-go/politely/internal/tally"
)

// Save returns what b has been told and has done, without what is in flight. Its name and who draws
// on it are for the caller to fill in.
func (b *Budget) Save(now instant.Time) fact.Budget {
	f, e := &b.facts, b.facts.Compact()
	out := fact.Budget{
		Unit: f.Unit, Limit: f.Limit, Window: f.Window, Interval: f.Interval, Peak: f.Peak,
		Sent: fact.Curve{Log: upTo(e.Sent, e.Done.Total())}, Done: fact.Curve{Log: e.Done}, Unsure: f.Unsure,
		Credit: f.Edge - e.Done.Total(), Served: f.Served, Falls: slices.Clone(f.Falls.Recent[:]),
		LastSent: f.LastSent, Pause: fact.Pause(f.Pause), Until: min(b.Restricts(now), max(b.Horizon(), now+1)),
	}
	for _, a := range e.Answers {
		out.Answers = append(out.Answers, fact.Answer{
			Sent: a.Sent, Heard: a.Heard, Remaining: a.Remaining, Done: a.Done, Begun: a.Begun, Unsure: a.Unsure, Edge: a.Edge,
			Early: a.Reset.Early, Late: a.Reset.Late, Grain: a.Reset.Grain, Relative: a.Reset.Relative, Wait: a.Wait, Lacked: a.Lacked,
		})
	}
	return out
}

// upTo returns a curve that ends at the given total.
func upTo(l tally.Log, total int64) tally.Log {
	i := slices.IndexFunc(l.Marks, func(m tally.Mark) bool { return m.N >= total })
	if i < 0 || l.Base >= total {
		return tally.Log{Base: total}
	}
	l.Marks = append(l.Marks[:i], tally.Mark{At: l.Marks[i].At, N: total})
	return l
}

// Load returns the budget that was saved, at a server with the given clock.
func Load(saved *fact.Budget, clock *Clock) *Budget {
	f := Facts{
		Unit: saved.Unit, Interval: saved.Interval, Edge: saved.Done.Total() + saved.Credit, Served: saved.Served,
		LastSent: saved.LastSent, Pause: gate.Pause(saved.Pause),
	}
	f.Evidence = refill.Evidence{
		Limit: saved.Limit, Peak: saved.Peak, Window: saved.Window, Unsure: saved.Unsure,
		Sent: upTo(saved.Sent.Clone(), saved.Done.Total()), Done: saved.Done.Clone(),
	}
	f.Ahead, f.Behind = clock.bounds()
	copy(f.Falls.Recent[:], saved.Falls)
	for _, a := range saved.Answers {
		f.Answers = append(f.Answers, refill.Answer{
			Sent: a.Sent, Heard: a.Heard, Remaining: a.Remaining, Done: a.Done, Begun: a.Begun, Unsure: a.Unsure, Edge: a.Edge,
			Reset: refill.Reset{Early: a.Early, Late: a.Late, Grain: a.Grain, Relative: a.Relative}, Wait: a.Wait, Lacked: a.Lacked,
		})
	}
	if last := f.Latest(); last != nil {
		// Requests that are adopted may have been counted before it.
		f.Batch, f.Trip = Batch{Heard: true, Low: last.Remaining}, last.Heard.Sub(last.Sent)
		f.Lapsed = f.Answers[0].Unsure
	}
	return &Budget{facts: f}
}

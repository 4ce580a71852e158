package declared

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/tally"
)

// Carry puts in flight what a request took from the meters of another table, and returns its debits.
// A request that is settled has only its slots left.
func (t *Table) Carry(debits []Debit, settled bool, from *Table, now instant.Time) []Debit {
	debits = slices.DeleteFunc(debits, func(d Debit) bool {
		m := from.Meters[d.Meter]
		return m == nil || settled && m.Kind != Concurrent
	})
	for _, d := range debits {
		m := t.counterpart(d.Meter, from.Meters[d.Meter])
		m.Flying, m.Used = m.Flying+d.N, now
	}
	return debits
}

// counterpart returns our meter for one of another table, which it adds if need be.
func (t *Table) counterpart(id digest.ID, theirs *Meter) *Meter {
	if t.Meters[id] == nil {
		t.put(id, &Meter{
			Size: theirs.Size, Name: theirs.Name, Scope: theirs.Scope, Owner: theirs.Owner, Assumed: theirs.Assumed, Seeded: theirs.Seeded,
		})
	}
	return t.Meters[id]
}

// Journal logs what a request that has just been settled took from token buckets. Their levels do not
// say when they were spent, which [Table.Rejoin] has to know.
func (t *Table) Journal(debits []Debit, now instant.Time) {
	for _, d := range debits {
		if m := t.Meters[d.Meter]; m != nil && m.Kind == Bucket {
			m.Log.Forget(now.Add(-m.refill().span(float64(m.Burst))))
			m.Log.Add(now, d.N, m.Burst)
		}
	}
}

// Rejoin is as [Table.Merge], for a copy that has heard nothing after since. What t has spent after
// that is then news to it, and comes on top of the stricter of the two. Repeating it changes nothing.
func (t *Table) Rejoin(other *Table, skew time.Duration, since instant.Time) {
	t.Seeded = t.Seeded || other.Seeded
	for id, theirs := range other.Meters {
		if theirs.Kind != Concurrent {
			t.counterpart(id, theirs).rejoin(theirs, skew, since)
		}
	}
}

func (m *Meter) rejoin(other *Meter, skew time.Duration, since instant.Time) {
	since = max(since, other.Log.NthLast(1).Shift(-skew)) // A debt is logged ahead of its time.
	known := len(m.Log.Marks)
	for known > 0 && m.Log.Marks[known-1].At > since {
		known--
	}
	later := slices.Clone(m.Log.Marks[known:])
	m.Log.Marks = m.Log.Marks[:known]
	total, theirs := m.Log.Total(), Meter{Size: m.Size}
	theirs.lowerTo(other, skew)
	m.Merge(other, skew)
	for _, mark := range later {
		n := mark.N - total
		total = mark.N
		m.Log.Marks = append(m.Log.Marks, tally.Mark{At: mark.At, N: m.Log.Total() + n})
		if m.Kind == Bucket || m.Seeded {
			theirs.setLevel(theirs.level(mark.At)-float64(n), mark.At)
		}
	}
	m.lowerTo(&theirs, 0)
}

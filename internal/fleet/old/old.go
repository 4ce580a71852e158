// Package old converts the values that earlier releases stored into facts. Its types are frozen copies of
// the parts of formats 1 and 2 that are facts. The rest of those was working state, and is not read.
//
// A request that was in flight counts as spent, since its answer will never be entered.
package old

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/tally"
)

const (
	// lease is how long a process's slots outlived its last sign of life.
	lease = 6 * time.Second
	// memory is how long what refusals had taught outlived its last use.
	memory = time.Hour
)

// A Value is what an earlier release had stored under one key.
type Value struct {
	// Shift is how much more its clock reads than the store's, and Updated that clock at the last change.
	Shift   time.Duration
	Updated instant.Time
	// Members has when each process was last seen.
	Members map[uint64]instant.Time
	Facts   fact.Set
	Legacy  Legacy
}

// Convert reads the body of a value of format 1 or 2. source is the ID in its key, or 0 if that key is
// still in use.
func Convert(version int, body []byte, source digest.ID) (*Value, error) {
	v := &Value{Members: make(map[uint64]instant.Time)}
	var err error
	if version == 1 {
		err = v.read1(body, source)
	} else {
		err = v.read2(body)
	}
	if err != nil {
		return nil, fmt.Errorf("read format %d: %w", version, err)
	}
	v.Facts.Mend()
	// Some of it came in no order.
	slices.SortFunc(v.Facts.Meters, func(a, b fact.Meter) int { return cmp.Compare(a.ID, b.ID) })
	return v, nil
}

// A meter is a declared limit in either format, but for its log.
type meter struct {
	Kind    uint8         `json:"kind"`
	N       int64         `json:"n"`
	Per     time.Duration `json:"per"`
	Burst   int64         `json:"burst"`
	Name    string        `json:"name"`
	Scope   uint8         `json:"scope"`
	Owner   digest.ID     `json:"owner"`
	Assumed bool          `json:"assumed"`
	Seeded  bool          `json:"seeded"`
	Yielded bool          `json:"yielded"`
	Flying  int64         `json:"flying"`
	Tokens  instant.Time  `json:"tokens"`
	Even    instant.Time  `json:"even"`
	Used    instant.Time  `json:"used"`
	Pause   fact.Pause    `json:"pause"`
	Guessed bool          `json:"guessed"`
}

// convert returns the meter as of written.
func (m *meter) convert(id digest.ID, log tally.Log, written instant.Time) fact.Meter {
	out := fact.Meter{
		ID: id, Owner: m.Owner, Scope: m.Scope, Name: m.Name, Kind: m.Kind, N: m.N, Per: m.Per, Burst: m.Burst,
		Assumed: m.Assumed, Seeded: m.Seeded, Yielded: m.Yielded, Empty: m.Tokens, Spaced: m.Even,
		Pause: m.Pause, Guessed: m.Guessed, Used: m.Used,
	}
	refill := func(n int64) time.Duration { return instant.Scale(m.Per, float64(n)/float64(m.N)) }
	size := m.Burst
	if m.Kind == fact.FixedWindow {
		size, out.Spent = m.N, landed(log, m.Flying, m.N, written)
	}
	switch {
	case m.Kind == fact.Concurrent && m.Flying >= m.N:
		end := written.Add(lease)
		out.Pause = fact.Pause{Stated: end, Until: end}
	case m.Flying > 0 && (m.Kind == fact.TokenBucket || m.Seeded):
		out.Empty = max(m.Tokens, written.Add(-refill(size))).Add(refill(m.Flying))
	}
	out.Until = max(out.Spent.NthLast(1).Shift(m.Per), out.Empty.Shift(refill(size)), out.Pause.Until, m.Used)
	return out
}

// landed returns a log of a window of the given size, with the units in flight spent at written.
func landed(log tally.Log, flying, size int64, written instant.Time) fact.Curve {
	if flying > 0 && size > 0 {
		log.Add(written, flying, size)
	}
	return fact.Curve{Log: log}
}

// A silent is what refusals had taught, as format 2 kept it.
type silent struct {
	Pause     fact.Pause    `json:"pause"`
	Probe     instant.Time  `json:"probe"`
	Suspected bool          `json:"suspected"`
	Active    instant.Time  `json:"active"`
	Gap       time.Duration `json:"gap"`
	Next      instant.Time  `json:"next"`
	Windows   []window      `json:"windows"`
}

type window struct {
	N      int64         `json:"n"`
	Per    time.Duration `json:"per"`
	Stated bool          `json:"stated"`
	Log    log2          `json:"log"`
	Flying int64         `json:"flying"`
}

// convert returns the limit as of written, with no cover. What the server did not state becomes a ceiling.
func (s *silent) convert(written instant.Time) fact.Limit {
	l := fact.Limit{Pause: s.Pause, Ceiling: fact.Ceiling{Next: max(s.Probe, s.Next), Gap: s.Gap}}
	if s.Suspected {
		l.Pause, l.Ceiling.Next = fact.Pause{}, max(l.Ceiling.Next, s.Pause.Until)
	}
	var longest time.Duration
	for _, w := range s.Windows {
		spent := landed(w.Log.Log, w.Flying, w.N, written)
		if longest = max(longest, w.Per); w.Stated {
			l.Windows = append(l.Windows, fact.Window{N: w.N, Per: w.Per, Spent: spent})
		} else if w.N > 0 {
			l.Ceiling.Next = max(l.Ceiling.Next, spent.NthLast(w.N).Shift(w.Per))
			l.Ceiling.Gap = max(l.Ceiling.Gap, w.Per/time.Duration(w.N))
		}
	}
	l.Until = max(s.Active, s.Pause.Until).Add(memory).Add(longest)
	return l
}

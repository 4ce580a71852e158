package fleet

import (
	"errors"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/tally"
)

// A storedDeclared is the limits that were given beforehand; see [declared.Table].
type storedDeclared struct {
	Meters  []storedMeter `json:"meters,omitempty"`
	Novelty int           `json:"novelty,omitempty"`
	Told    bool          `json:"told,omitempty"`
	Seeded  bool          `json:"seeded,omitempty"`
}

func (s *storedDeclared) copy(c *copier, f *declared.Table) {
	keyed(c, &s.Meters, &f.Meters, (*storedMeter).copy)
	pair(c, &s.Novelty, &f.Novelty)
	pair(c, &s.Told, &f.Told)
	pair(c, &s.Seeded, &f.Seeded)
}

type storedMeter struct {
	ID      digest.ID       `json:"id,omitempty"`
	Kind    declared.Kind   `json:"kind,omitempty"`
	N       int64           `json:"n,omitempty"`
	Per     time.Duration   `json:"per,omitempty"`
	Burst   int64           `json:"burst,omitempty"`
	Unit    string          `json:"unit,omitempty"`
	Banked  int64           `json:"banked,omitempty"`
	Name    string          `json:"name,omitempty"`
	Scope   declared.Scope  `json:"scope,omitempty"`
	Owner   digest.ID       `json:"owner,omitempty"`
	Assumed bool            `json:"assumed,omitempty"`
	Seeded  bool            `json:"seeded,omitempty"`
	Yielded bool            `json:"yielded,omitempty"`
	Flying  int64           `json:"flying,omitempty"`
	Log     rows            `json:"log,omitempty"`
	Tokens  declared.Tokens `json:"tokens,omitempty"`
	Even    declared.Tokens `json:"even,omitempty"`
	Used    instant.Time    `json:"used,omitempty"`
	Pause   storedPause     `json:"pause,omitzero"`
	Guessed bool            `json:"guessed,omitempty"`
}

func (s *storedMeter) copy(c *copier, key *digest.ID, f *declared.Meter) {
	pair(c, &s.ID, key)
	pair(c, &s.Kind, &f.Kind)
	pair(c, &s.N, &f.N)
	pair(c, &s.Per, &f.Per)
	pair(c, &s.Burst, &f.Burst)
	pair(c, &s.Unit, &f.Unit)
	pair(c, &s.Banked, &f.Banked)
	pair(c, &s.Name, &f.Name)
	pair(c, &s.Scope, &f.Scope)
	pair(c, &s.Owner, &f.Owner)
	pair(c, &s.Assumed, &f.Assumed)
	pair(c, &s.Seeded, &f.Seeded)
	pair(c, &s.Yielded, &f.Yielded)
	pair(c, &s.Flying, &f.Flying)
	s.Log.log(c, &f.Log)
	pair(c, &s.Tokens, &f.Tokens)
	pair(c, &s.Even, &f.Even)
	pair(c, &s.Used, &f.Used)
	s.Pause.copy(c, &f.Pause)
	pair(c, &s.Guessed, &f.Guessed)
	if c.loading && !sound(f) {
		c.err = errMeter
	}
}

var errMeter = errors.New("it has a limit that cannot be")

// sound reports whether a meter can be used. Unlike the other rooms' facts, it is used as it is.
func sound(m *declared.Meter) bool {
	last := tally.Mark{N: m.Log.Base}
	for _, mark := range m.Log.Marks {
		if mark.At < last.At || mark.N < last.N {
			return false
		}
		last = mark
	}
	timed := m.Kind == declared.Window || m.Kind == declared.Bucket && m.Burst > 0
	return (timed && m.Per > 0 || m.Kind == declared.Concurrent) && m.N > 0 && m.N <= gate.MaxUnits &&
		m.Flying >= 0 && m.Flying <= maxTotal && m.Log.Base >= 0 && last.N <= maxTotal
}

// maxTotal is more than is ever spent, and leaves room to add to it.
const maxTotal = 1 << 61

func debitColumns(r *row, f *declared.Debit) {
	column(r, &f.Meter)
	column(r, &f.N)
}

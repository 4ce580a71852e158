package fleet

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
)

// A Former is a value that format 1 kept under a key of its own.
type Former struct {
	value *old.Value
	// skew is how much more its clock reads than the process's own.
	skew time.Duration
}

// ReadFormer reads the value of the key with the ID source, when the store's clock reads storeNow and the
// process's own local. It returns nil unless that is an intact value of format 1.
func ReadFormer(value []byte, source digest.ID, storeNow time.Time, local instant.Time) *Former {
	version, body, err := unseal(value)
	if err != nil || version != 1 {
		return nil
	}
	v, err := old.Convert(version, body, source)
	if err != nil {
		return nil
	}
	then := max(instant.Time(storeNow.UnixNano()).Add(v.Shift), v.Updated)
	return &Former{v, then.Sub(local)}
}

// Inherit makes the step at least as strict as f, unless a process has done that already. It must come
// before any credit is taken.
func (s *Step) Inherit(f *Former) {
	v, skew := f.value, f.skew-s.skew
	if known := s.view.Legacy; !known.Merge(v.Legacy, skew, 0, s.now) {
		return
	}
	s.amend(func(c *checkpoint) {
		facts := fact.Set{Clock: v.Facts.Clock, Meters: slices.Clone(v.Facts.Meters), Caps: slices.Clone(v.Facts.Caps)}
		for i := range facts.Meters {
			facts.Meters[i].Spent = fact.CurveOf(&facts.Meters[i].Spent.Log)
		}
		if facts.Shift(-skew); v.Updated.Add(-skew) < c.Forgotten {
			facts.Forget()
		}
		c.Facts.Merge(&facts)
		c.Legacy.Merge(v.Legacy, skew, c.Forgotten, s.now)
	})
}

// Inherits reports whether format 1 has left something for a request to claim.
func (r *Replica) Inherits(alias *old.Alias, request *mirror.Request) bool {
	legacy := r.view.Legacy
	_, first := legacy.Claim(alias, request.Facets)
	return first
}

// Claim enters what format 1 had learned of a request, unless that has been done. It must come before
// any credit is taken.
func (s *Step) Claim(alias *old.Alias, r *mirror.Request) {
	legacy := s.view.Legacy
	facts, first := legacy.Claim(alias, r.Facets)
	if !first {
		return
	}
	s.amend(func(c *checkpoint) {
		// Format 1 may have taken the request for one of another credential.
		for _, rule := range r.Rules {
			i := slices.IndexFunc(c.Facts.Meters, func(m fact.Meter) bool { return m.ID == rule.ID.With(alias.Key) })
			if i >= 0 && rule.Scope == declared.PerKey && alias.Key != r.Key {
				m := c.Facts.Meters[i]
				m.ID, m.Owner, m.Spent = r.MeterID(&rule), r.Key, fact.CurveOf(&m.Spent.Log)
				facts.Meters = append(facts.Meters, m)
			}
		}
		c.Facts.Merge(&facts)
		c.Legacy = legacy
	})
}

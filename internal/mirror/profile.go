package mirror

import (
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// coverage says which of r's assumed rules give way to what the server has said.
func (s *State) coverage(r *Request, now instant.Time) (c declared.Coverage) {
	if r.Lead == nil {
		return c
	}
	for b := range s.reported.of(&r.Facets) {
		if b.kind.Unit == dialect.Requests && !b.dormant {
			c.Rules |= 1 << r.Match(b.kind.Window)
		}
		for i := range r.Rules {
			if rule := &r.Rules[i]; rule.Assumed && rule.Unit == b.kind.Unit && !b.dormant {
				c.Rules |= 1 << i
			}
		}
	}
	for i := range r.Rules {
		if rule := &r.Rules[i]; rule.Assumed && rule.Unit == "" && s.stated(&r.Facets, rule.Per, now) > rule.N {
			c.Rules |= 1 << i
		}
	}
	// One server has one algorithm, and a class that is little used may never show it.
	c.Flows = s.declared.Seeded && s.reported.flows
	return c
}

// completeWindows gives a profile's window to the reported budgets that have its size and state none.
func completeWindows(r *Request, buckets []dialect.Bucket) {
	for i := 0; r.Lead != nil && i < len(buckets); i++ {
		if b := &buckets[i]; b.Window == 0 && b.Limit == r.Lead.N && b.Unit == dialect.Requests {
			b.Window = r.Lead.Per
		}
	}
}

// Seed adopts what a limits endpoint reported of one of r's rules, in a response that
// came at now, when the server's clock read date.
func (s *State) Seed(r *Request, rule *declared.Rule, bucket dialect.Bucket, date time.Time, now instant.Time) {
	if rule.Kind == declared.Concurrent {
		return
	}
	reset := now.Add(rule.Per)
	if bucket.Reset.Stated() {
		reset = now.Add(min(bucket.Reset.Until(date), instant.Longest)).Add(bucket.Reset.Grain)
	}
	s.declared.Seeded = true
	s.declared.Meter(rule, r.Owner(rule.Scope)).Seed(min(bucket.Limit, gate.MaxUnits), bucket.Remaining, reset, now)
}

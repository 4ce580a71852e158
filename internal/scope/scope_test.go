package scope

import (
	"testing"
	"time"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/instant"
)

const (
	epoch = instant.Time(1e18)
	limit = 100
)

// with returns a request that has the nth value of a facet.
func with(f facet.Facet, n int) *facet.Values {
	var v facet.Values
	v[f] = digest.ID(100 + n)
	return &v
}

// An origin answers one request at a time, in a window that lasts.
type origin struct {
	Map
	kind    *Kind
	answers int64
}

func (o *origin) answer(v *facet.Values, remaining int64) {
	o.answers++
	sent := epoch.Add(time.Duration(o.answers) * time.Second)
	bucket := dialect.Bucket{
		Unit: dialect.Requests, Limit: limit, Remaining: remaining,
		Reset: dialect.Moment{After: time.Hour - sent.Sub(epoch), Grain: time.Second},
	}
	s := Sample{Facets: *v, Sent: sent, Heard: sent.Add(time.Millisecond), Serial: o.answers, After: o.answers - 1}
	o.kind = o.Kind(&bucket, nil)
	o.kind.Read(&s, &bucket, time.Time{})
	if o.kind.Weigh(&s, func(func(*facet.Values) bool) {}) == Rekeyed {
		o.kind.Regroup()
	}
	o.kind.Observe(&s)
	o.Learn(v, []*Kind{o.kind})
}

var divisible = []facet.Facet{facet.Credential, facet.Route, facet.Selector, facet.Tenant, facet.ID}

func TestCountersOfTheirOwnDivide(t *testing.T) {
	for _, f := range divisible {
		var o origin
		for i := range 12 {
			o.answer(with(f, i%3), int64(limit-1-i/3))
		}
		if k := o.kind; k.Budget(with(f, 0)) == k.Budget(with(f, 1)) || k.Budget(with(f, 1)) == k.Budget(with(f, 2)) {
			t.Errorf("%v: they share a budget", f)
		}
	}
}

func TestOneCounterIsShared(t *testing.T) {
	for _, f := range divisible {
		var o origin
		for i := range 12 {
			o.answer(with(f, i%3), int64(limit-1-i))
		}
		a, b := with(f, 0), with(f, 1)
		if k := o.kind; k.Budget(a) != k.Budget(b) || k.Relate(a, b) != Own {
			t.Errorf("%v: the kind divides by %08b, and their relation is %d", f, k.Divides(), k.Relate(a, b))
		}
	}
}

func TestEqualAnswersProveNothing(t *testing.T) {
	for _, f := range divisible {
		var o origin
		for i := range 1000 {
			o.answer(with(f, i), 0)
		}
		last, fresh := with(f, 999), with(f, 1000)
		if k := o.kind; k.Budget(fresh) == k.Budget(last) && k.Relate(fresh, last) != Untested {
			t.Errorf("%v: a new value stands as %d", f, k.Relate(fresh, last))
		}
	}
}

func TestConflictWithdrawsAProof(t *testing.T) {
	var o origin
	for i := range 10 {
		o.answer(with(facet.ID, i), int64(limit-1-i))
	}
	o.answer(with(facet.ID, 10), limit-3)
	if got := o.kind.Relate(with(facet.ID, 11), with(facet.ID, 10)); got == Own {
		t.Error("a new ID can still fail on the budget")
	}
}

func TestNewCellTakesAfterTheMostAlike(t *testing.T) {
	var o origin
	o.answer(with(facet.Route, 0), limit-1)
	if c, known := o.Find(with(facet.Route, 1)); known || c == nil || c.Kinds[0] != o.kind {
		t.Errorf("got %+v, and known is %v", c, known)
	}
}

func TestTablesAreBounded(t *testing.T) {
	var o origin
	for i := range 20 * generation {
		o.answer(with(facet.Route, i), limit-1)
	}
	if size := o.Footprint(); size > 1<<20 {
		t.Errorf("the map takes %d bytes", size)
	}
}

func TestScoutsTestWhoSharesARefusal(t *testing.T) {
	const wait = 10 * time.Minute
	for _, f := range divisible {
		for _, passes := range []bool{true, false} {
			var (
				r Refusals
				s Streak
			)
			refused, scout, now := with(f, 0), with(f, 1), epoch.Add(time.Second)
			r.Note(refused)
			r.Note(refused)
			r.Refused(refused, &s, &Refusal{Sent: epoch, Heard: epoch, Wait: wait, Served: true})
			if r.Relate(scout, &s, now) != Untested || r.Relate(refused, &s, now) != Likely {
				t.Fatalf("%v: only another value should be a stranger", f)
			}
			if passes {
				r.Served(scout, &s, true, 0, now, now)
			} else {
				for i := range 2 {
					r.Refused(with(f, 1+i), &s, &Refusal{Sent: now, Heard: now, Wait: wait, Scout: true, Served: true})
				}
			}
			if divided := r.Budget(refused) != r.Budget(scout); divided != passes || !passes && r.Relate(with(f, 3), &s, now) != Likely {
				t.Errorf("%v: a scout passes: %v, and the budgets differ: %v", f, passes, divided)
			}
		}
	}
}

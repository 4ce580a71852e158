package mirror

import (
	"slices"
	"time"

	"github.com/politely-go/politely/internal/declared"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
)

// Quotas are the limits that the server has stated without saying what remains: so many in a window, or
// so many in flight. They are kept as if they had been declared, until they lapse.
type quotas map[digest.ID][]*quota

type quota struct {
	declared.Meter
	id digest.ID
	// witness is the request that it was last stated for, and refused is set if that was by a refusal.
	witness facet.Values
	refused bool
	// From doubted on, requests go beyond it one at a time to see if it has been raised. beyond counts them.
	doubted instant.Time
	beyond  int64
}

// A share is what a request took from a quota.
type share struct {
	quota *quota
	n     int64
}

const (
	// maxQuotas has room for a second, a minute, an hour and a day.
	maxQuotas = 4
	// A cap is kept for reportedCap after its last report, and for refusedCap if only a refusal told
	// of it, since then it costs another to find out.
	reportedCap, refusedCap = 10 * time.Minute, time.Hour
	// A window is kept for trustedWindows, and for as long as trustedRequests take at least.
	trustedWindows, trustedRequests = 4, 200
)

// capsID and windowsID return under which IDs a request's quotas are kept. With no count to tell more,
// they are taken to be its credential's.
func capsID(v *facet.Values) digest.ID { return v.Key(facet.Credential.Set()) }

func (s *State) windowsID(v *facet.Values) digest.ID {
	return s.hidden.scope.Budget(v).With(v[facet.Credential])
}

// quotasOf calls f with each of a request's quotas that is in force.
func (s *State) quotasOf(v *facet.Values, now instant.Time, f func(*quota)) {
	if len(s.quotas) == 0 {
		return
	}
	for _, id := range [...]digest.ID{capsID(v), s.windowsID(v)} {
		for _, q := range s.quotas[id] {
			if !q.lapsed(now) {
				f(q)
			}
		}
	}
}

// lapsed reports whether a cap has not been restated, or a window has had more than twice its limit,
// which not even the turn of a fixed one allows.
func (q *quota) lapsed(now instant.Time) bool {
	return q.Kind == declared.Concurrent && now >= q.doubted || q.beyond > q.N+1
}

// judge adds the quota's hold to a verdict. A stranger is not known to draw on it.
func (q *quota) judge(r *query, stranger bool) {
	d := r.demand(q.Label().Unit)
	h := q.Hold(&d, false, r.Now)
	r.Face(q.id)
	switch {
	case h.Open() || q.Kind == declared.Concurrent:
	case q.refused && stranger, r.Now >= q.doubted && r.Refusals == 0 && d.Reserve == 0 && d.Weight == 1:
		if r.stands(1); q.Flying == 0 {
			return
		}
		h = gate.Precaution(gate.Spent, h.Wake, r.Now)
	case r.Facets.Differ(&q.witness) != 0:
		h = h.Guess()
	default:
		r.stands(r.Facets.Key(facet.All))
	}
	r.Add(h, q.Label())
}

// charge takes a request from the quota, and reports whether that had no room for it.
func (q *quota) charge(t *Ticket, d *gate.Demand, now instant.Time) (beyond bool) {
	if beyond = q.Kind != declared.Concurrent && q.Remaining(now) == 0; beyond && now >= q.doubted {
		q.beyond++
	}
	t.shares, t.Slot = append(t.shares, share{q, q.Charge(d, now)}), t.Slot || q.Kind == declared.Concurrent
	return beyond
}

// settle ends the flight of a request, except that it keeps its slots.
func (quotas) settle(t *Ticket, served bool, now instant.Time) {
	for _, sh := range t.shares {
		switch q := sh.quota; {
		case q.Kind == declared.Concurrent:
		case served:
			q.Settle(sh.n, now)
		default:
			q.Flying = max(q.Flying-sh.n, 0)
		}
	}
}

// release gives back a request's slots.
func (quotas) release(t *Ticket, now instant.Time) {
	for _, sh := range t.shares {
		if sh.quota.Kind == declared.Concurrent {
			sh.quota.Settle(sh.n, now)
		}
	}
}

// hearQuotas adopts the limits that an answer states. It reports whether one accounts for the refusal,
// as it does not if we knew the limit and were well within it.
func (s *State) hearQuotas(a *answer) (explains bool) {
	var slots int64
	for i := range a.Buckets {
		switch b := &a.Buckets[i]; {
		case b.Limit <= 0:
		case b.Unit == dialect.Concurrent && (slots == 0 || b.Limit < slots):
			slots = b.Limit
		case b.Unit == dialect.Requests && b.Window > 0 && !a.counted && a.Served():
			s.state(a, declared.Size{Kind: declared.Window, N: b.Limit, Per: b.Window})
		}
	}
	r := a.Refusal
	if r != nil && r.InFlight && r.Limit > 0 {
		slots = r.Limit
	}
	if slots > 0 {
		q, news := s.state(a, declared.Size{Kind: declared.Concurrent, N: slots})
		explains = news || q.Flying > q.N
	}
	if r != nil && !a.explained && r.Limit > 0 && r.Window > 0 {
		q, news := s.state(a, declared.Size{Kind: declared.Window, N: r.Limit, Per: r.Window})
		explains = news || q.Remaining(a.now) <= q.N/8
	}
	return explains && r != nil
}

// state adopts or confirms one limit, and reports whether it is news.
func (s *State) state(a *answer, size declared.Size) (q *quota, news bool) {
	size.N, size.Per = min(size.N, gate.MaxUnits), min(size.Per, instant.Longest)
	id, kept := s.windowsID(&a.facets), instant.Scale(size.Per, max(trustedWindows, trustedRequests/float64(size.N)))
	if size.Kind == declared.Concurrent {
		if id, kept = capsID(&a.facets), reportedCap; a.Refusal != nil {
			kept = refusedCap
		}
	}
	list := s.quotas[id]
	if i := slices.IndexFunc(list, func(q *quota) bool { return q.Per == size.Per }); i >= 0 {
		q, news = list[i], list[i].N != size.N || list[i].lapsed(a.now)
	} else {
		q, news = s.quotas.add(id, size), true
		s.enrol(q, id, a)
	}
	q.Size, q.witness, q.refused, q.doubted, q.beyond, q.Used = size, a.facets, a.Refusal != nil, a.now.Add(kept), 0, a.now
	if news {
		a.news = append(a.news, q.status(a.now))
	}
	return q, news
}

// add starts a quota, in place of the oldest if there are too many.
func (qs *quotas) add(id digest.ID, size declared.Size) *quota {
	q, list := &quota{Meter: declared.Meter{Size: size}, id: id.With(digest.ID(size.Per))}, (*qs)[id]
	put(qs, id, append(list[max(len(list)-maxQuotas+1, 0):], q))
	return q
}

// enrol charges a new quota with the answer that stated it, and with the requests in flight.
func (s *State) enrol(q *quota, id digest.ID, a *answer) {
	for _, t := range s.flights {
		if capsID(&t.facets) == id || s.windowsID(&t.facets) == id {
			t.shares = append(t.shares, share{q, q.Charge(&gate.Demand{Cost: 1, Weight: t.weight}, a.now)})
		}
	}
	if q.Kind == declared.Window && a.Served() {
		q.Settle(q.Charge(&gate.Demand{Cost: 1, Weight: a.weight}, a.now), a.now)
	}
}

// stated returns the limit that the server has stated for a request and a window, or 0.
func (s *State) stated(v *facet.Values, per time.Duration, now instant.Time) (n int64) {
	s.quotasOf(v, now, func(q *quota) {
		if q.Per == per {
			n = q.N
		}
	})
	return n
}

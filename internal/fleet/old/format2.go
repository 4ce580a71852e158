package old

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/fleet/fact"
	"github.com/politely-go/politely/internal/instant"
)

// A record2 names a request by the number of its row in Facets, from 1.
type record2 struct {
	Shift   time.Duration `json:"shift"`
	Updated instant.Time  `json:"updated"`
	Members []struct {
		ID   uint64       `json:"id"`
		Seen instant.Time `json:"seen"`
	} `json:"members"`
	Legacy []legacy2 `json:"legacy"`
	Facets table     `json:"facets"`
	State  struct {
		Declared struct {
			Meters []struct {
				meter
				ID  digest.ID `json:"id"`
				Log log2      `json:"log"`
			} `json:"meters"`
		} `json:"declared"`
		Reported reported2 `json:"reported"`
		Hidden   struct {
			Evidence table    `json:"evidence"`
			Limits   []limit2 `json:"limits"`
		} `json:"hidden"`
		Accounts []struct {
			Key     digest.ID    `json:"key"`
			Cap     int64        `json:"cap"`
			Expires instant.Time `json:"expires"`
		} `json:"accounts"`
		Selector string `json:"selector"`
	} `json:"state"`
}

type reported2 struct {
	Clock   fact.Clock `json:"clock"`
	Kinds   []kind2    `json:"kinds"`
	Budgets []budget2  `json:"budgets"`
	// Cells are the requests that were answered, the latest last.
	Cells []struct {
		Facets int  `json:"facets"`
		Last   int  `json:"last"`
		Known  bool `json:"known"`
		Links  []struct {
			Budget digest.ID `json:"budget"`
		} `json:"links"`
	} `json:"cells"`
	MetAnonymous     bool `json:"met_anonymous"`
	MetAuthenticated bool `json:"met_authenticated"`
}

type kind2 struct {
	ID          digest.ID `json:"id"`
	Name        string    `json:"name"`
	Partitioned bool      `json:"partitioned"`
	Evidence    table     `json:"evidence"`
}

type budget2 struct {
	ID   digest.ID `json:"id"`
	Kind digest.ID `json:"kind"`
	// Dormant is set if its figures were known to be out of date.
	Dormant bool `json:"dormant"`
	Ledger  struct {
		Unit     string        `json:"unit"`
		Limit    int64         `json:"limit"`
		Peak     int64         `json:"peak"`
		Window   time.Duration `json:"window"`
		Interval time.Duration `json:"interval"`
		Sent     log2          `json:"sent"`
		Done     log2          `json:"done"`
		Unsure   int64         `json:"unsure"`
		Answers  table         `json:"answers"`
		Edge     int64         `json:"edge"`
		Served   int64         `json:"served"`
		Falls    table         `json:"falls"`
		LastSent instant.Time  `json:"last_sent"`
		Pause    fact.Pause    `json:"pause"`
	} `json:"ledger"`
}

// A limit2 was known only from refusals.
type limit2 struct {
	Reach   uint8 `json:"reach"`
	Witness int   `json:"witness"`
	// Together are the facets that had been tested, and did not divide it.
	Together facet.Set `json:"together"`
	Limit    silent    `json:"limit"`
}

// The reaches of a limit2. The rest cover every request.
const (
	reachTested = iota
	reachPage
	reachCaller
)

// A legacy2 is an account of format 1 that had yet to meet its requests. Its times read Skew more.
type legacy2 struct {
	ID      digest.ID     `json:"id"`
	Skew    time.Duration `json:"skew"`
	Written instant.Time  `json:"written"`
	Until   instant.Time  `json:"until"`
	Budgets []summary     `json:"budgets"`
	Routes  []struct {
		ID      digest.ID   `json:"id"`
		Budgets []digest.ID `json:"budgets"`
	} `json:"routes"`
	Guesses  []guess `json:"guesses"`
	Learners []struct {
		Class digest.ID `json:"class"`
		Reads bool      `json:"reads"`
		Limit silent    `json:"limit"`
	} `json:"learners"`
}

func (v *Value) read2(body []byte) error {
	var r record2
	if err := json.Unmarshal(body, &r); err != nil {
		return err
	}
	v.Shift, v.Updated = r.Shift, r.Updated
	for _, m := range r.Members {
		v.Members[m.ID] = m.Seen
	}
	f := &v.Facts
	f.Selector, f.Division = r.State.Selector, division(r.State.Hidden.Evidence)
	for _, m := range r.State.Declared.Meters {
		f.Meters = append(f.Meters, m.convert(m.ID, m.Log.Log, r.Updated))
	}
	r.readReported(f)
	for _, l := range r.State.Hidden.Limits {
		limit := l.Limit.convert(r.Updated)
		switch limit.Facets = r.facets(l.Witness); l.Reach {
		case reachTested:
			limit.By = facet.All &^ l.Together &^ f.Division.Shares &^ (facet.Query.Set() &^ f.Division.Divides)
		case reachPage:
			limit.By = facet.All
		case reachCaller:
			limit.By = facet.Credential.Set()
		}
		f.Limits = append(f.Limits, limit)
	}
	for _, a := range r.State.Accounts {
		f.Caps = append(f.Caps, fact.Cap{Key: a.Key, N: a.Cap, Until: a.Expires})
	}
	for i := range r.Legacy {
		v.Legacy.put(r.Legacy[i].ID, r.Legacy[i].convert(r.Updated))
	}
	return nil
}

func (r *record2) facets(number int) (v facet.Values) {
	for i := 0; i < len(v) && number > 0 && number <= len(r.Facets); i++ {
		v[i] = digest.ID(r.Facets[number-1][i])
	}
	return v
}

func (r *record2) readReported(f *fact.Set) {
	s := &r.State.Reported
	f.Clock, f.MetAnonymous, f.MetAuthenticated = s.Clock, s.MetAnonymous, s.MetAuthenticated
	answered := make(map[digest.ID][]facet.Values)
	for _, c := range s.Cells {
		v := r.facets(cmp.Or(c.Last, c.Facets))
		if c.Known && len(c.Links) == 0 {
			f.Free = append(f.Free, v)
		}
		for _, l := range c.Links {
			answered[l.Budget] = append(answered[l.Budget], v)
		}
	}
	for i := range s.Budgets {
		b := &s.Budgets[i]
		if k := slices.IndexFunc(s.Kinds, func(k kind2) bool { return k.ID == b.Kind }); k >= 0 && !b.Dormant {
			f.Budgets = append(f.Budgets, b.convert(&s.Kinds[k], answered[b.ID], r.Updated))
		}
	}
}

func (b *budget2) convert(k *kind2, answered []facet.Values, written instant.Time) fact.Budget {
	l := &b.Ledger
	flying, falls := l.Sent.Total()-l.Done.Total(), l.Falls.first()
	out := fact.Budget{
		Name: k.Name, Unit: l.Unit, Limit: l.Limit, Window: l.Window, Interval: l.Interval, Peak: l.Peak,
		Facets: answered, Division: division(k.Evidence),
		Sent: fact.Curve(l.Sent), Done: landed(l.Done.Log, flying, l.Sent.Total(), written), Unsure: l.Unsure + flying,
		Credit: l.Edge - l.Sent.Total(), Served: l.Served, Falls: falls[4:12], LastSent: l.LastSent, Pause: l.Pause,
	}
	if k.Partitioned {
		out.Partition = fmt.Sprint(k.ID) // The server's own was not kept.
	}
	for _, a := range l.Answers {
		out.Answers = append(out.Answers, fact.Answer{
			Sent: instant.Time(a[0]), Heard: instant.Time(a[1]), Done: a[2], Begun: a[3], Remaining: a[4], Edge: a[5], Unsure: a[6],
			Early: instant.Time(a[7]), Late: instant.Time(a[8]), Grain: time.Duration(a[9]), Relative: a[10] != 0,
			Wait: time.Duration(a[11]), Lacked: a[12],
		})
	}
	out.Until = max(l.Pause.Until, out.Latest().Late, l.LastSent.Add(l.Window))
	return out
}

// division reads a row of evidence: the facets that were mixed, and then a score for each.
func division(evidence table) (d fact.Division) {
	const proof = 8
	row := evidence.first()
	for f := range facet.All.Facets() {
		if score := row[1+f]; score > 0 {
			d.Divides |= f.Set()
		} else if score <= -proof {
			d.Shares, d.Proved = d.Shares|f.Set(), d.Proved|f.Set()
		}
	}
	return d
}

func (l *legacy2) convert(written instant.Time) *account {
	a := &account{Skew: l.Skew, Written: l.Written, Until: l.Until, Routes: make(map[digest.ID][]digest.ID), Guesses: l.Guesses}
	for i := range l.Budgets {
		a.addBudget(l.Budgets[i].ID, &l.Budgets[i])
	}
	for _, route := range l.Routes {
		a.Routes[route.ID] = route.Budgets
	}
	for _, old := range l.Learners {
		a.addLearner(learner{Class: old.Class, Reads: old.Reads, Limit: old.Limit.convert(written.Add(l.Skew))})
	}
	return a
}

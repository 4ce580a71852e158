package pacer

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/fleet"
	"github.com/politely-go/politely/internal/gate"
	"github.com/politely-go/politely/internal/instant"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/queue"
)

// grants spares a contended store. In a quiet fleet each request takes its credit and tells its answer by
// itself. In a busy one a process comes to the store about once a lap: it takes credits ahead for the
// requests that it expects, and tells their answers together.
//
// Credits are charged when they are taken, so none is spent twice. The price is that a pause reaches the
// other processes up to a lap late, and that those of a process which dies count as spent.
type grants struct {
	// demands are by [kindOf].
	demands map[digest.ID]*demand
	// busy is until when the store counts as contended.
	busy instant.Time
	// trip is how long the last update took, and active how many processes it found at work.
	trip   time.Duration
	active int
	// shortest is the shortest window that was declared or stated, and farthest the farthest reset that came
	// without one. Each is 0 if there was none.
	shortest, farthest time.Duration
	// short has the lanes for which the last step found too little. They do not ask again before rested.
	short  map[digest.ID]bool
	rested instant.Time
}

const (
	// A store is contended if the others have taken crowd credits in the last second. A slow one is if
	// theirs would have kept it busy for contention, at one update each, in that second and the one before.
	// So the burst in which a small budget is spent does not count, where one stranded credit is dear.
	crowd, contention = 100, 100 * time.Millisecond
	// A lap grows by lapPerProcess, so that a fleet of any size makes about as many updates a second.
	lapPerProcess, longestLap = 8 * time.Millisecond, time.Second
	// An answer that is told late makes a window end late, so a window has lapsPerWindow laps at least.
	lapsPerWindow = 16
	// leastLife is how long a grant lasts if laps are shorter, and if that is within a quarter of the window.
	leastLife = 100 * time.Millisecond
	// worthwhile is how many credits an update should get.
	worthwhile = 50
	// maxDemands is how many kinds of request have grants.
	maxDemands = 256
)

// A demand is requests that can use each other's credits.
type demand struct {
	// request is the latest, with the greatest costs of late.
	request mirror.Request
	lane    digest.ID
	// recent have come since began, and earlier came in the life of a grant before that.
	recent, earlier int
	began           instant.Time
	batch
}

// A batch is the credits of a grant that are yet to be spent.
type batch struct {
	kind  digest.ID
	grant uint64
	left  int
	// costs is what each was charged.
	costs []gate.Cost
	ends  instant.Time
}

// kindOf returns a hash that is the same for requests that face the same budgets, as far as is known.
func kindOf(r *mirror.Request, lane digest.ID) digest.ID {
	kind := lane.With(r.Key).With(r.Group).With(digest.ID(math.Float64bits(r.Reserve)))
	for i := range r.Rules {
		kind = kind.With(r.Rules[i].ID)
	}
	for _, c := range r.Costs {
		kind = kind.Text(c.Unit)
	}
	return kind
}

func (g *grants) contended(now instant.Time) bool { return now < g.busy }

// window returns the length of the shortest window, as far as is known.
func (g *grants) window() time.Duration {
	return min(cmp.Or(g.shortest, instant.Longest), cmp.Or(g.farthest, instant.Longest))
}

// lap returns how long a process under contention may stay away from the store.
func (g *grants) lap() time.Duration {
	return min(time.Duration(g.active)*lapPerProcess, longestLap, g.window()/lapsPerWindow)
}

// life returns how long a grant lasts.
func (g *grants) life() time.Duration { return min(max(g.lap(), leastLife), g.window()/4) }

func (g *grants) noteWindow(window time.Duration) {
	if window > 0 {
		g.shortest = min(cmp.Or(g.shortest, window), window)
	}
}

// hear notes the windows in an answer.
func (g *grants) hear(o *mirror.Outcome) {
	for i := range o.Buckets {
		b := &o.Buckets[i]
		if g.noteWindow(b.Window); b.Window == 0 && b.Reset.Stated() {
			g.farthest = max(g.farthest, b.Reset.Until(cmp.Or(o.Date, time.Now())), time.Second)
		}
	}
}

// expect counts a request that has come.
func (g *grants) expect(w *queue.Waiter, lane digest.ID, now instant.Time) {
	if w.Request.Prompt != nil {
		return // No two cost the same, so none can go on another's credit.
	}
	kind := kindOf(&w.Request, lane)
	d := g.demands[kind]
	if d == nil {
		if len(g.demands) >= maxDemands {
			return
		}
		if g.demands == nil {
			g.demands = make(map[digest.ID]*demand)
		}
		d = &demand{lane: lane, began: now}
		g.demands[kind] = d
	}
	costs := slices.Clone(w.Request.Costs)
	for i := 0; i < len(d.request.Costs) && d.recent > 0; i++ {
		costs[i].N = max(costs[i].N, d.request.Costs[i].N)
	}
	d.request, d.recent = w.Request, d.recent+1
	d.request.Costs, d.request.Refusals, d.request.Hurry = costs, 0, false
	for i := range d.request.Rules {
		g.noteWindow(d.request.Rules[i].Per)
	}
}

// spend gives w a credit, and reports whether there was one for it. A request that has been refused
// needs the store's word that it may go.
func (g *grants) spend(w *queue.Waiter, lane digest.ID, now instant.Time) bool {
	d := g.demands[kindOf(&w.Request, lane)]
	covers := func(paid, cost gate.Cost) bool { return paid.N >= cost.N }
	if d == nil || d.left == 0 || now >= d.ends || w.Request.Refusals > 0 || w.Request.Prompt != nil || !slices.EqualFunc(d.costs, w.Request.Costs, covers) {
		return false
	}
	d.left--
	w.Grant, w.Ticket.Slot = d.grant, false
	return true
}

// giveUp returns the change that gives back what is left of b.
func (b *batch) giveUp() *change {
	c := &change{Change: fleet.Return(b.grant, b.left)}
	b.left = 0
	return c
}

// revoke gives back the credits that end by t.
func (g *grants) revoke(t instant.Time) (changes []*change) {
	for _, d := range g.demands {
		if d.left > 0 && d.ends <= t {
			changes = append(changes, d.giveUp())
		}
	}
	return changes
}

// review gives back the credits that are near their end, and those whose budgets a step finds shut.
func (g *grants) review(s *fleet.Step) []*change {
	changes := g.revoke(s.Now().Add(g.life() / 4))
	for _, d := range g.demands {
		if d.left > 0 && !s.Check(&d.request, 0).Open() {
			changes = append(changes, d.giveUp())
		}
	}
	return changes
}

// renew takes credits for the demands that have none: half as many again as have lately been asked for.
func (g *grants) renew(s *step) {
	if !g.finds(s.Step) {
		return
	}
	for _, kind := range slices.Sorted(maps.Keys(g.demands)) {
		d := g.demands[kind]
		if d.left > 0 || d.recent == 0 {
			continue
		}
		wanted := min(max(d.recent, d.earlier)*3/2-1, fleet.MaxGrant)
		grant, n := s.TakeAhead(&d.request, wanted)
		if n > 0 {
			s.ahead = append(s.ahead, batch{kind: kind, grant: grant, left: n, costs: d.request.Costs})
		}
		if n < wanted {
			s.short[d.lane] = true
		}
	}
}

// finds reports whether a step finds the store contended.
func (g *grants) finds(s *fleet.Step) bool {
	last := s.Demand(time.Second)
	return last >= crowd || time.Duration(min(last, s.Demand(2*time.Second)-last))*g.trip >= contention
}

// commit takes in a step that is final.
func (g *grants) commit(s *step, now instant.Time) {
	g.active, g.short, g.busy, g.rested = s.Active(), nil, 0, 0
	if g.finds(s.Step) || len(s.ahead) > 0 {
		// Those who share out a budget as it refills let enough gather to be worth an update.
		rest := instant.Scale(g.lap(), min(float64(worthwhile*g.active)/float64(max(s.Demand(g.lap()), 1)), 1))
		if g.busy = now.Add(2 * longestLap); !s.slots {
			g.short, g.rested = s.short, now.Add(rest/2+rand.N(rest+1))
		}
	}
	for _, b := range s.ahead {
		b.ends = now.Add(g.life())
		g.demands[b.kind].batch = b
	}
	for kind, d := range g.demands {
		switch age := now.Sub(d.began); {
		case age < g.life():
		case d.recent == 0 && d.left == 0:
			delete(g.demands, kind)
		default:
			d.recent, d.earlier, d.began = 0, d.recent, now
		}
	}
}

// ends returns when the first credits in hand do.
func (g *grants) ends() instant.Time {
	t := instant.Never
	for _, d := range g.demands {
		if d.left > 0 {
			t = min(t, d.ends)
		}
	}
	return t
}

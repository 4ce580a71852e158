package worlds

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/politely-go/politely/internal/sim"
)

func TestSeedFixesAWorld(t *testing.T) {
	for _, f := range Families() {
		first, again, other := f.Draw(1), f.Draw(1), f.Draw(2)
		if first.String() != again.String() || first.String() == other.String() {
			t.Errorf("seeds 1, 1 and 2 give:\n%v\n%v\n%v", &first, &again, &other)
		}
	}
}

func (w *World) isLongJobAtARate() bool {
	return len(w.Rules) > 0 && !w.isCapped() && w.app == nil && w.length == 0
}

func TestWorldsKeepToTheirRanges(t *testing.T) {
	for _, f := range Families() {
		kinds := map[string]bool{}
		for seed := range uint64(200) {
			w := f.Draw(seed)
			if _, err := w.server(); err != nil {
				t.Errorf("%s %d: %v", f.Name, seed, err)
			}
			if !w.isLongJobAtARate() {
				continue
			}
			r := w.Rules[0]
			isFast := r.N >= 5 && r.N <= 100 && r.Per >= time.Second && r.Per <= 10*time.Second
			isOrdinary := r.N >= 10 && r.N <= 300 && r.Per >= 30*time.Second && r.Per <= 15*time.Minute
			if !isFast && !isOrdinary || w.Requests < max(1000, 10*r.N*w.Nodes) ||
				w.LeastTrip < 15*time.Millisecond || w.MostTrip > 180*time.Millisecond {
				t.Errorf("%s %d: %v", f.Name, seed, &w)
			}
			if r.Lump > 0 {
				r.Algorithm = "lumps"
			}
			kinds[string(r.Algorithm)] = true
		}
		if len(kinds) != 0 && len(kinds) != 7 {
			t.Errorf("%s draws only %v", f.Name, kinds)
		}
	}
}

// A world in which nothing is refused, or whose yardstick is off, would flatter any client.
func TestPlainClientIsRefusedAndTheIdealKeepsToTheLimit(t *testing.T) {
	for _, f := range Families() {
		w := f.Draw(3)
		if !w.isLongJobAtARate() {
			continue
		}
		attempts := 0
		o := w.Run(t, plain, func(Attempt) { attempts++ })
		if o.Refused == 0 || o.Lost != o.Refused || o.Succeeded+o.Lost != w.Requests || attempts != w.Requests {
			t.Errorf("%s: %+v in %d attempts, in %v", f.Name, o, attempts, &w)
		}
		// The first budget is there at once, and the next may be about to come.
		windows := w.Requests/(w.Nodes*max(w.perWindow(), w.change.n)) - 2
		if ideal := w.Yardstick(t).Elapsed; ideal < time.Duration(windows)*w.Rules[0].Per {
			t.Errorf("%s: the ideal time of %v is too short for %v", f.Name, ideal, &w)
		}
	}
}

func TestServerDividesAsTheTrafficDoes(t *testing.T) {
	f, err := Named("divided")
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(100) {
		w := f.Draw(seed)
		divide := w.Rules[0].Divide
		if divide == nil {
			divide = func(*http.Request) string { return "" }
		}
		seen := map[string]bool{}
		for i := range 300 {
			seen[divide(w.traffic.request(i))] = true
		}
		for _, p := range w.Parts {
			if !seen[p.Part] || len(seen) != len(w.Parts) {
				t.Errorf("seed %d: the server sees %v in %v", seed, seen, &w)
			}
		}
	}
}

func TestGivingUpEarnsNoPace(t *testing.T) {
	o := Outcome{Result: sim.Result{Elapsed: 5 * time.Minute, Succeeded: 50, Lost: 150}, Refused: 300}
	if got, want := o.Score(Outcome{Result: sim.Result{Elapsed: 10 * time.Minute}}), (Score{Refusals: 150, Pace: 50, Lost: 150}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestOverdrawingEarnsNoPace(t *testing.T) {
	o := Outcome{Result: sim.Result{Elapsed: time.Minute, Succeeded: 50}}
	if got := o.Score(Outcome{Result: sim.Result{Elapsed: time.Hour}, ceiling: true}); got.Pace != 100 {
		t.Errorf("got %+v, want a pace of 100", got)
	}
}

func TestFiguresAgainstAFloor(t *testing.T) {
	scores := slices.Repeat([]Score{{Pace: 100}}, 17)
	got := Summarize(append(scores, Score{Pace: 90}, Score{Pace: 60, Refusals: 10}, Score{Pace: 50, Lost: 3}))
	if want := (Figures{Refusals: 0.5, Pace: 95, NineInTen: 90, Losing: 1}); got != want {
		t.Errorf("got %#v, want %#v", got, want)
	}
	if missed := got.Misses(got); len(missed) > 0 {
		t.Errorf("figures miss themselves in %q", missed)
	}
	if missed := got.Misses(Figures{Refusals: 0.49, Pace: 95.1, NineInTen: 90.1}); len(missed) != 4 {
		t.Errorf("a floor that is higher in every figure is missed only in %q", missed)
	}
}

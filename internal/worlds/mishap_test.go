package worlds

import (
	"net/http"
	"testing"
	"time"
)

// each calls test with the first n worlds of a family.
func each(t *testing.T, family string, n uint64, test func(*World)) {
	t.Helper()
	f, err := Named(family)
	if err != nil {
		t.Fatal(err)
	}
	for seed := range n {
		test(new(f.Draw(seed)))
	}
}

func TestPlainClientLosesWhatFailsButForHopelessPages(t *testing.T) {
	each(t, "flaky", 10, func(w *World) {
		failed := 0
		o := w.Run(t, plain, func(a Attempt) {
			if a.Response.StatusCode != http.StatusOK {
				failed++
			}
		})
		want := failed
		if w.mishap.hopeless != nil {
			want = 0
		}
		if failed == 0 || failed > w.Requests/4 || o.Lost != want || o.Refused > 0 {
			t.Errorf("%d failed, and %+v, in %v", failed, o, w)
		}
	})
}

func TestCapRefusesAPlainClientAndBoundsTheYardstick(t *testing.T) {
	each(t, "capped", 3, func(w *World) {
		least := w.service * time.Duration(w.Requests/w.Rules[0].N)
		if o, ideal := w.Run(t, plain, nil), w.Yardstick(t); o.Refused == 0 || ideal.Elapsed < least {
			t.Errorf("%d refused, and an ideal time of %v, in %v", o.Refused, ideal.Elapsed, w)
		}
	})
}

func TestTokensRunOut(t *testing.T) {
	each(t, "tokens", 2, func(w *World) {
		w.Requests = 300
		if o := w.Run(t, plain, nil); o.Refused == 0 || o.Lost != o.Refused || w.Yardstick(t).Elapsed < o.Elapsed {
			t.Errorf("%+v in %v", o, w)
		}
	})
}

func TestHarmIsWhatAPlainClientWouldNotHaveSuffered(t *testing.T) {
	quick, late := call{served: true, took: 100 * time.Millisecond}, call{served: true, took: 1100 * time.Millisecond}
	yardstick := Outcome{calls: []call{quick, quick, quick, late, {}}}
	got := Outcome{calls: []call{quick, late, {}, late, {}}}.Score(yardstick)
	if want := (Score{App: true, Harm: 50}); got != want {
		t.Errorf("got %#v, want %#v", got, want)
	}
	figures := Summarize([]Score{got, {App: true}})
	if want := (Figures{App: true, Harm: 25, WorstHarm: 50}); figures != want || len(figures.Misses(Figures{Harm: 24, WorstHarm: 49})) != 2 {
		t.Errorf("got %#v, want %#v, which misses a lower floor twice", figures, want)
	}
}

func TestAppStaysWithinItsLimit(t *testing.T) {
	each(t, "service", 4, func(w *World) {
		if o := w.Yardstick(t); len(o.calls) < 500 || w.spent == 0 && o.Refused > len(o.calls)/100 {
			t.Errorf("%d of %d calls were refused in %v", o.Refused, len(o.calls), w)
		}
	})
}

// Package survey runs the contenders through families of random worlds.
package survey

import (
	"fmt"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"golang.org/x/time/rate"

	"github.com/politely-go/politely/bench/internal/clients"
	"github.com/politely-go/politely/internal/worlds"
	"github.com/politely-go/politely/internal/worlds/setting"
	"github.com/politely-go/politely/mock"
)

// Seeds is a range of seeds, with both its ends.
type Seeds struct{ First, Last uint64 }

// Len returns how many there are.
func (s Seeds) Len() int { return int(s.Last-s.First) + 1 }

func (s Seeds) String() string { return fmt.Sprintf("%d-%d", s.First, s.Last) }

// Set reads one seed, or a range such as 0-59.
func (s *Seeds) Set(text string) error {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, errFirst := strconv.ParseUint(from, 10, 31)
	last, errLast := strconv.ParseUint(to, 10, 31)
	if errFirst != nil || errLast != nil || last < first {
		return fmt.Errorf("%q is not a seed, or a range such as 0-59", text)
	}
	*s = Seeds{first, last}
	return nil
}

// A Run is one client's way through one world.
type Run struct {
	World *worlds.World
	worlds.Score
	// Err is why the first lost request was lost, or nil.
	Err error
}

// Runs are those of one client in one family, in the order of their seeds.
type Runs []Run

// Figures sums the runs up.
func (runs Runs) Figures() worlds.Figures {
	scores := make([]worlds.Score, len(runs))
	for i, r := range runs {
		scores[i] = r.Score
	}
	return worlds.Summarize(scores)
}

// Family returns the runs of each contender, in their order. Ours runs under s.
func Family(t *testing.T, f worlds.Family, seeds Seeds, contenders []clients.Client, s setting.Setting) []Runs {
	t.Helper()
	all := make([]Runs, len(contenders))
	for i := range all {
		all[i] = make(Runs, seeds.Len())
	}
	var wg sync.WaitGroup
	cores := make(chan struct{}, runtime.GOMAXPROCS(0))
	for n := range seeds.Len() {
		cores <- struct{}{}
		wg.Go(func() {
			defer func() { <-cores }()
			w := f.Draw(seeds.First + uint64(n))
			t.Run(fmt.Sprint(f.Name, "/", w.Seed), func(t *testing.T) {
				yardstick := w.Yardstick(t)
				for i, c := range contenders {
					o := w.Run(t, Brief(c, s), nil)
					all[i][n] = Run{World: &w, Score: o.Score(yardstick), Err: o.Err}
				}
			})
		})
	}
	wg.Wait()
	if t.Failed() {
		t.FailNow()
	}
	return all
}

// Brief fits a contender for any world. Only the hand-set one learns anything of it, unless s tells ours.
func Brief(c clients.Client, s setting.Setting) worlds.Client {
	return func(base http.RoundTripper, w *worlds.World) *http.Client {
		return c.New(base, clients.Briefing{Options: s.Options(w), Limits: limits(w)})
	}
}

// limits returns the best settings for x/time/rate, given all the server's rules.
func limits(w *worlds.World) []clients.Limit {
	jitter := (w.MostTrip - w.LeastTrip) / 2
	var all []clients.Limit
	for _, rule := range w.Rules {
		if rule.Algorithm == mock.Concurrency {
			continue // which x/time/rate cannot express
		}
		if rule.Divide == nil {
			l := clients.ForRule(rule, jitter)
			l.Rate, l.Burst = l.Rate*rate.Limit(w.Nodes), l.Burst*w.Nodes
			all = append(all, l)
			continue
		}
		for _, part := range w.Parts {
			rule.N = part.N
			l := clients.ForRule(rule, jitter)
			l.Covers = func(r *http.Request) bool { return rule.Divide(r) == part.Part }
			all = append(all, l)
		}
	}
	return all
}

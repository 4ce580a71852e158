package worlds

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

// An app makes calls as its own users come, however many are still waiting.
type app struct {
	perSecond int
	gaps      []time.Duration // before each call
	deadline  time.Duration
}

// A call is how one of an app's requests ended.
type call struct {
	served bool
	took   time.Duration
}

// service is an app that runs for five minutes, well within any limit.
func service(w *World, d dice) {
	w.app = &app{perSecond: d.between(2, 30), deadline: pick(d, 2*time.Second, 10*time.Second)}
	for left := 5 * time.Minute; left > 0; {
		gap := time.Duration(d.ExpFloat64() * float64(time.Second) / float64(w.app.perSecond))
		w.app.gaps, left = append(w.app.gaps, gap), left-gap
	}
	w.traffic = get("/v1/{part}/{n}")
	w.traffic.share(d, some(d, resources, d.between(2, 5)))

	if d.oneIn(2) {
		unlimited(w, d)
	} else {
		rule := &w.Rules[0]
		rule.Per = d.window(30*time.Second, time.Minute)
		rule.N = int(math.Ceil(float64(w.app.perSecond) * rule.Per.Seconds() / d.share(0.3, 0.8)))
	}

	route := "/v1/" + w.traffic.parts[0] + "/"
	again := time.Minute + d.duration(10*time.Second, 2*time.Minute).Round(time.Second)
	w.mishap = pick(d,
		mishap{},
		mishap{about: "one 429 at 1m0s", faults: []mock.Fault{{Status: http.StatusTooManyRequests, From: time.Minute, Count: 1}}},
		outages(http.StatusTooManyRequests, 2*time.Second, time.Minute),
		outages(http.StatusBadGateway, 10*time.Second, time.Minute),
		outages(http.StatusServiceUnavailable, 3*time.Second, time.Minute, again),
		atRandom(0.01, http.StatusTooManyRequests),
		atRandom(0.01, http.StatusServiceUnavailable),
		brokenPages(route, func(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, route) }),
	)
}

func (a *app) String() string {
	return fmt.Sprintf("an app makes %d calls a second, each within %v,", a.perSecond, a.deadline)
}

func (a *app) run(c *http.Client, request func(i int) *http.Request) []call {
	calls := make([]call, len(a.gaps))
	var users sync.WaitGroup
	for i, gap := range a.gaps {
		time.Sleep(gap)
		users.Go(func() {
			ctx, cancel := context.WithTimeout(context.Background(), a.deadline)
			defer cancel()
			start := time.Now()
			err := sim.Send(c, sim.Numbered(request(i).WithContext(ctx), i))
			calls[i] = call{served: err == nil && ctx.Err() == nil, took: time.Since(start)}
		})
	}
	users.Wait()
	return calls
}

// harm returns the percentage of the calls served in plain that failed in ours, or took a second longer.
func harm(ours, plain []call) float64 {
	served, harmed := 0, 0
	for i, p := range plain {
		if !p.served {
			continue
		}
		served++
		if !ours[i].served || ours[i].took >= p.took+time.Second {
			harmed++
		}
	}
	return 100 * float64(harmed) / float64(served)
}

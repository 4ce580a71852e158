package worlds

import (
	"fmt"
	"net/http"
	"time"

	"github.com/politely-go/politely/mock"
)

// A mishap is what goes wrong at a server, apart from its limits. The zero value is nothing.
type mishap struct {
	about    string
	faults   []mock.Fault             // their times run from the start of the job
	hopeless func(*http.Request) bool // the requests that always fail, or nil
}

func atRandom(share float64, status int) mishap {
	return mishap{
		about:  fmt.Sprintf("%g%% get %d at random", 100*share, status),
		faults: []mock.Fault{{Share: share, Status: status}},
	}
}

func outages(status int, length time.Duration, starts ...time.Duration) mishap {
	m := mishap{about: fmt.Sprintf("all get %d for %v at %v", status, length, starts)}
	for _, from := range starts {
		m.faults = append(m.faults, mock.Fault{Status: status, From: from, Until: from + length})
	}
	return m
}

func brokenPages(which string, match func(*http.Request) bool) mishap {
	return mishap{
		about:    "always 500 for " + which,
		faults:   []mock.Fault{{Status: http.StatusInternalServerError, Match: match}},
		hopeless: match,
	}
}

// flaky fails a share of the job: of its attempts, of its pages or of its time.
func flaky(w *World, d dice) {
	w.Requests, w.traffic = d.between(shortJob, longJob), pick(d, reads()...)
	share := pick(d, 0.01, 0.05, 0.2)
	switch d.IntN(3) {
	case 0:
		w.traffic = get("/v1/things/{n}")
		broken := map[string]bool{}
		for _, i := range d.Perm(w.Requests)[:int(share*float64(w.Requests))] {
			broken[w.traffic.request(i).URL.Path] = true
		}
		w.mishap = brokenPages(fmt.Sprintf("%g%% of pages", 100*share), func(r *http.Request) bool { return broken[r.URL.Path] })
	case 1:
		const longest = 12 * time.Second
		job := (w.LeastTrip + w.MostTrip) / 2 * time.Duration(w.Requests/w.Workers)
		length := min(time.Duration(share*float64(job)), longest).Round(time.Millisecond)
		w.mishap = outages(pick(d, http.StatusBadGateway, http.StatusServiceUnavailable), length, d.duration(0, job*3/4).Round(time.Millisecond))
	default:
		w.mishap = atRandom(share, pick(d, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable))
	}
}

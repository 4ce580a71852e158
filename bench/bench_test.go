package main

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
)

// smallReport has the first row, cut to five windows.
func smallReport(t *testing.T) report {
	t.Helper()
	s, clients := allSimulations()[0], allClients()
	s.requests = 5 * genericLimit
	return report{clients: clients, rows: simulate(t, []simulation{s}, clients, 1), runs: 1}
}

func TestOnlyTheClientsThatPaceAvoidRefusals(t *testing.T) {
	r := smallReport(t).rows[0]
	paces := map[string]bool{ours: true, "hand-set x/time/rate": true}
	for name, outcomes := range r.outcomes {
		o := outcomes[0]
		if len(o.accepted)+o.Lost != r.requests || (len(o.refused) == 0) != paces[name] {
			t.Errorf("%s: %d accepted, %d refused and %d lost of %d", name, len(o.accepted), len(o.refused), o.Lost, r.requests)
		}
	}
	// The fifth window opens after four minutes, and its requests take well under a second.
	if over := r.ideal[0] - 4*time.Minute; over < 0 || over > time.Second {
		t.Errorf("the ideal time is %v", r.ideal[0])
	}
}

// A limiter that was set wrong would flatter us.
func TestHandSetLimiterIsNeverRefusedOnItsOwn(t *testing.T) {
	for _, s := range allSimulations() {
		if s.target == contested {
			continue
		}
		t.Run(s.id(), func(t *testing.T) {
			t.Parallel()
			if o := s.run(t, client{over: newHandSet}, 1); len(o.refused) > 0 || o.Lost > 0 {
				t.Errorf("%d refused, %d lost (%v)", len(o.refused), o.Lost, o.Err)
			}
		})
	}
}

func TestLimitersRefuseUnlessTheyHold(t *testing.T) {
	for _, l := range allLimiters() {
		for _, hold := range []bool{false, true} {
			t.Run(fmt.Sprint(l.name, ", hold ", hold), func(t *testing.T) {
				t.Parallel()
				url, stop, err := l.start(hold)
				if errors.Is(err, errNoNginx) {
					t.Skip(err)
				} else if err != nil {
					t.Fatal(err)
				}
				defer stop()
				job := l.scenario
				if hold {
					job.requests = realLimit + 1
				}
				base := &http.Transport{}
				defer base.CloseIdleConnections()
				o := job.play(t.Context(), plain, base, url)
				if len(o.accepted)+len(o.refused) != job.requests || len(o.accepted) == 0 || (len(o.refused) == 0) != hold {
					t.Errorf("%d accepted and %d refused of %d (%v)", len(o.accepted), len(o.refused), job.requests, o.Err)
				}
			})
		}
	}
}

type handlerTransport struct{ http.Handler }

func (h handlerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, req)
	return w.Result(), nil
}

func TestHoldingGivesTheTimeThatTheLimitImplies(t *testing.T) {
	for _, test := range []struct {
		name       string
		newHandler func() (http.Handler, error)
		want       time.Duration
	}{
		{"ulule", newUlule, 18 * time.Second},         // the tenth window opens
		{"throttled", newThrottled, 18 * time.Second}, // 20 at once, then 180 at 10 a second
	} {
		synctest.Test(t, func(t *testing.T) {
			handler, err := test.newHandler()
			if err != nil {
				t.Fatal(err)
			}
			job := sim.Job{Requests: realRequests, Workers: realWorkers, Request: sim.Get("http://api.test/")}
			got := job.Run(&http.Client{Transport: handlerTransport{holding(handler)}})
			if got.Lost > 0 || (got.Elapsed-test.want).Abs() > 20*time.Millisecond {
				t.Errorf("%s: got %+v, want %v", test.name, got, test.want)
			}
		})
	}
}

func TestTargets(t *testing.T) {
	good, slow := score{0, 99, 0}, score{0, 89, 0}
	for _, test := range []struct {
		target target
		scores []score
		want   bool
	}{
		{target{pace: 90}, []score{good, good}, true},
		{target{pace: 90}, []score{good, slow}, false},
		{target{pace: 90, onAverage: true}, []score{good, slow}, true},
		{target{pace: 90}, []score{good, {0.01, 99, 0}}, false},
		{target{pace: 90, onAverage: true}, []score{good, {0, 99, 0.01}}, false},
	} {
		if got := test.target.metBy(test.scores); got != test.want {
			t.Errorf("%+v met by %v: got %v", test.target, test.scores, got)
		}
	}
}

func TestSilentServerIsListedAsALoss(t *testing.T) {
	s := generic("Silent", mock.Dialect{Headers: mock.RetryAfterOnly}, perMinute(mock.TokenBucket))
	s.requests = 3 * genericLimit
	r := report{clients: allClients(), rows: simulate(t, []simulation{s}, allClients(), 1)}
	if got := r.losses(); !strings.Contains(got, "hand-set x/time/rate 0.00 /") {
		t.Errorf("the hand-set limiter is never refused, yet it is missing from:\n%s", got)
	}
}

func TestRewriteReplacesOnlyMarkedSections(t *testing.T) {
	r := smallReport(t)
	var page strings.Builder
	for _, name := range []string{"summary", "headers", "losses"} {
		fmt.Fprintf(&page, "kept\n<!-- bench:%[1]s -->\nstale\n<!-- /bench:%[1]s -->\n", name)
	}
	got, err := r.rewrite(page.String())
	if err != nil || strings.Count(got, "kept") != 3 || strings.Contains(got, "stale") || !strings.Contains(got, "| Fixed window | 500 | 0.00 / ") {
		t.Errorf("got error %v and page:\n%s", err, got)
	}
	if _, err := r.rewrite("no marks"); err == nil {
		t.Error("a page without marks was accepted")
	}
}

func TestPageHasASectionForEveryGroup(t *testing.T) {
	page, err := os.ReadFile("../docs/benchmarks.md")
	if err != nil {
		t.Fatal(err)
	}
	groups := []string{allLimiters()[0].group}
	for _, s := range allSimulations() {
		groups = append(groups, s.group)
	}
	for _, group := range slices.Compact(groups) {
		if !strings.Contains(string(page), "<!-- bench:"+group+" -->") {
			t.Errorf("no section for %q", group)
		}
	}
}

func TestChartHasTwoLinesForEachClient(t *testing.T) {
	r := smallReport(t)
	var svg struct {
		Lines []struct{} `xml:"polyline"`
	}
	text := chart(r.rows[0], r.clients)
	if err := xml.Unmarshal([]byte(text), &svg); err != nil || len(svg.Lines) != 2*len(r.clients) || strings.Contains(text, "NaN") {
		t.Errorf("got error %v and %d lines in:\n%s", err, len(svg.Lines), text)
	}
}

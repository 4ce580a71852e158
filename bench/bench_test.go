package main

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/bench/internal/clients"
	"github.com/politely-go/politely/bench/internal/survey"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/internal/worlds"
)

// smallReport has the row of the chart, cut to five windows.
func smallReport(t *testing.T) report {
	t.Helper()
	s, all := blockingServer(), clients.All()
	s.group = blocking
	s.requests = 5 * genericLimit
	return report{clients: all, rows: simulate(t, []simulation{s}, all, 1), runs: 1}
}

func TestOnlyTheClientsThatPaceAvoidRefusals(t *testing.T) {
	r := smallReport(t).rows[0]
	paces := map[string]bool{clients.Ours: true, "hand-set x/time/rate": true}
	for name, outcomes := range r.outcomes {
		o := outcomes[0]
		if len(o.accepted)+o.Lost != r.requests || len(o.lost) != o.Lost || (len(o.refused) == 0) != paces[name] {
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
	handSet, err := clients.Parse("rate")
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range allSimulations() {
		if s.group == contested {
			continue
		}
		t.Run(s.id(), func(t *testing.T) {
			t.Parallel()
			if o := s.run(t, handSet[0], 1); len(o.refused) > 0 || o.Lost > 0 {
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
				if errors.Is(err, errNotInstalled) {
					t.Skip(err)
				} else if err != nil {
					t.Fatal(err)
				}
				defer stop()
				job := l.scenario
				job.requests = 2*realLimit + realWorkers // more than two windows take, should one end meanwhile
				if hold {
					job.requests = realLimit + 1
				}
				base := &http.Transport{}
				defer base.CloseIdleConnections()
				o := job.play(t.Context(), plain, base, url)
				// A machine that stalls can keep a job within the limit, but not every time.
				for tries := 1; !hold && len(o.accepted) == job.requests && tries < 10; tries++ {
					o = job.play(t.Context(), plain, base, url)
				}
				if len(o.accepted)+len(o.refused) != job.requests || len(o.accepted) == 0 || (len(o.refused) == 0) != hold {
					t.Errorf("%d accepted and %d refused of %d (%v)", len(o.accepted), len(o.refused), job.requests, o.Err)
				}
			})
		}
	}
}

func TestGatewaysMeetTheirTargets(t *testing.T) {
	slow.Only(t)
	const phases = 3
	gateways := slices.DeleteFunc(allLimiters(), func(l limiter) bool { return l.group != realGateways && l.group != realCapped })
	r := report{clients: clients.All()[:1]}
	var err error
	if r.rows, err = measure(gateways, r.clients, phases); err != nil {
		t.Fatal(err)
	}
	if len(r.rows) < len(gateways) {
		t.Skip("the targets are for nginx and HAProxy together")
	}
	if missed := r.missed(); len(missed) > 0 {
		t.Errorf("politely misses its target in %q", missed)
		if err := r.print(t.Output(), true); err != nil {
			t.Error(err)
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

// rowOf returns a row in which politely's runs have these scores, to the nearest request.
func rowOf(scores ...score) row {
	r := newRow(scenario{group: realGateways, requests: 100}, clients.All()[:1], len(scores))
	for i, s := range scores {
		r.ideal[i] = time.Duration(s.pace) * time.Second
		r.outcomes[clients.Ours][i] = outcome{
			Result:  sim.Result{Elapsed: 100 * time.Second, Lost: int(s.lost)},
			refused: make([]time.Duration, int(s.refusals)),
		}
	}
	return r
}

func TestTargets(t *testing.T) {
	good, slow := score{0, 99, 0}, score{0, 89, 0}
	for i, test := range []struct {
		over extent
		rows []row
		want bool
	}{
		{everyRun, []row{rowOf(good, good)}, true},
		{everyRun, []row{rowOf(good, slow)}, false},
		{everyRun, []row{rowOf(good, score{1, 99, 0})}, false},
		{eachServer, []row{rowOf(good, slow)}, true},
		{eachServer, []row{rowOf(good), rowOf(slow)}, false},
		{overall, []row{rowOf(good), rowOf(slow)}, true},
		{overall, []row{rowOf(good), rowOf(good, score{0, 99, 1})}, false},
	} {
		if v := (target{0, 90, test.over}).judge(test.rows); v.holds() != test.want {
			t.Errorf("case %d: %v", i, v)
		}
	}
}

func TestReportNamesWhatIsMissed(t *testing.T) {
	family := worlds.Families()[0]
	r := report{
		clients:  clients.All()[:1],
		families: []familyRow{{family, map[string]worlds.Figures{clients.Ours: {Pace: 100, NineInTen: 100, Losing: 1}}}},
		rows:     []row{rowOf(score{13, 99, 0})},
	}
	if got, want := r.missed(), []string{"survey/ordinary", "real/gateways"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPublishReplacesOnlyMarkedSections(t *testing.T) {
	r := smallReport(t)
	r.seeds = survey.Seeds{Last: 59}
	r.families = []familyRow{{worlds.Families()[0], map[string]worlds.Figures{"go-retryablehttp": {Refusals: 30, Losing: 7}}}}
	r.families = append(r.families, familyRow{
		worlds.Family{About: "An app", Floor: worlds.Figures{App: true}},
		map[string]worlds.Figures{"go-retryablehttp": {App: true, Harm: 0.25, WorstHarm: 1.5}},
	})
	docs := filepath.Join(t.TempDir(), "docs")
	if err := os.Mkdir(docs, 0o700); err != nil {
		t.Fatal(err)
	}
	pages := []struct {
		name     string
		sections []string
		want     string
	}{
		{"benchmarks.md", []string{"survey", "blocking", "setting"}, "| 30.00, loses in 7 |"},
		{"../README.md", []string{"headline"}, "| 30 | 7 of 60 |\n\nAn app: of the calls that a plain client gets through"},
	}
	for _, p := range pages {
		var text []byte
		for _, name := range p.sections {
			text = fmt.Appendf(text, "kept\n<!-- bench:%[1]s -->\nstale\n<!-- /bench:%[1]s -->\n", name)
		}
		if err := os.WriteFile(filepath.Join(docs, p.name), text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := r.publish(docs); err != nil {
		t.Fatal(err)
	}
	for _, p := range pages {
		text, err := os.ReadFile(filepath.Join(docs, p.name))
		if got := string(text); err != nil || strings.Count(got, "kept") != len(p.sections) || strings.Contains(got, "stale") || !strings.Contains(got, p.want) {
			t.Errorf("%s: got error %v and page:\n%s", p.name, err, got)
		}
	}
	if _, err := rewrite("no marks", r.sections()); err == nil {
		t.Error("a page without marks was accepted")
	}
}

func TestPageHasASectionForEveryGroup(t *testing.T) {
	page, err := os.ReadFile("../docs/benchmarks.md")
	if err != nil {
		t.Fatal(err)
	}
	sections := map[string]string{"survey": "", "setting": ""}
	for _, s := range allSimulations() {
		sections[s.group.section()] = ""
	}
	for _, l := range allLimiters() {
		sections[l.group.section()] = ""
	}
	if _, err := rewrite(string(page), sections); err != nil {
		t.Error(err)
	}
}

func TestAbsentProgramIsSkipped(t *testing.T) {
	absent := newLimiter(realGateways, "absent", clients.Limit{}, func(bool) (string, func(), error) {
		return program{name: "politely-no-such-limiter"}.serve()
	})
	synctest.Test(t, func(t *testing.T) {
		if rows, err := measure([]limiter{absent}, clients.All(), 1); len(rows) > 0 || err != nil {
			t.Errorf("got %d rows and error %v", len(rows), err)
		}
	})
}

func TestChartHasALineForEachClientAndOneForItsLosses(t *testing.T) {
	r := smallReport(t)
	var svg struct {
		Lines []struct{} `xml:"polyline"`
	}
	text := chart(r.rows[0], r.clients)
	if err := xml.Unmarshal([]byte(text), &svg); err != nil || len(svg.Lines) != len(r.clients)+1 || strings.Contains(text, "NaN") {
		t.Errorf("got error %v and %d lines in:\n%s", err, len(svg.Lines), text)
	}
}

package interop_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/status"
)

// awkwardName would break a label or run as a script, if it were not kept as text.
const awkwardName = `"\<img src=x onerror="document.body.remove()">`

// usedTransport returns a transport with twin budgets for each of two keys, beside the server's own.
func usedTransport(t *testing.T) *politely.Transport {
	t.Helper()
	limit := politely.FixedWindow(50, time.Hour).Named(awkwardName)
	transport := politely.NewTransport(newMock(t, hourly(100)), politely.WithLimits(limit, limit.Authenticated()))
	for _, key := range []string{"ann", "bob"} {
		if _, _, err := try(&http.Client{Transport: transport}, "https://api.test/", key); err != nil {
			t.Fatal(err)
		}
	}
	return transport
}

func TestPrometheusReadsTheMetrics(t *testing.T) {
	t.Parallel()
	first, second := usedTransport(t), usedTransport(t)
	scrape := httptest.NewRecorder()
	status.Handler(first, second).ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if got := expfmt.ResponseFormat(scrape.Header()).FormatType(); got != expfmt.TypeTextPlain {
		t.Errorf("the format is taken for %v", got)
	}
	if problems, err := promlint.New(bytes.NewReader(scrape.Body.Bytes())).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("the linter finds %v and %v", problems, err)
	}

	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(scrape.Body)
	if err != nil {
		t.Fatal(err)
	}
	series, named := map[string]bool{}, 0
	for name, family := range families {
		for _, m := range family.GetMetric() {
			labels := model.Metric{model.MetricNameLabel: model.LabelValue(name)}
			for _, pair := range m.GetLabel() {
				labels[model.LabelName(pair.GetName())] = model.LabelValue(pair.GetValue())
			}
			if series[labels.String()] {
				t.Errorf("%v comes twice", labels)
			}
			if series[labels.String()] = true; labels["name"] == awkwardName {
				named++
			}
		}
	}
	if got, want := len(families["politely_budget_remaining"].GetMetric()), len(first.Budgets())+len(second.Budgets()); got != want || named != 8 {
		t.Errorf("%d of %d budgets have a series, and %d of 8 their name", got, want, named)
	}
	if got := families["politely_requests_total"].GetMetric()[0].GetCounter().GetValue(); got != 2 {
		t.Errorf("politely_requests_total is %v, want 2", got)
	}
}

// browse returns a page's DOM after five seconds in Chromium, and what it wrote to the console.
func browse(t *testing.T, url string) (dom, console string) {
	t.Helper()
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--user-data-dir=" + t.TempDir(), "--enable-logging=stderr", "--virtual-time-budget=5000", "--dump-dom", url,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // It does not start as root otherwise.
	}
	dom, log := output(t, program(t, "chromium", args...))
	for line := range strings.Lines(log) {
		if strings.Contains(line, ":CONSOLE") {
			console += line
		}
	}
	return dom, console
}

// changing serves first once at a path that does not end in a slash, and then later.
func changing(t *testing.T, first, later http.Handler) string {
	t.Helper()
	const path = "/deep/down"
	var visits atomic.Int64
	return serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != path:
			t.Errorf("the page loads %s", r.URL)
		case visits.Add(1) == 1:
			first.ServeHTTP(w, r)
		default:
			later.ServeHTTP(w, r)
		}
	})) + path
}

func TestPageRefreshesItselfInChromium(t *testing.T) {
	dom, console := browse(t, changing(t, status.Handler(), status.Handler(usedTransport(t))))
	for _, want := range []string{"<h2>https://api.test</h2>", "&lt;img src=x", "<b>49</b> left", `role="alert" hidden`} {
		if !strings.Contains(dom, want) {
			t.Errorf("%q is missing from\n%s", want, dom)
		}
	}
	if console != "" { // Whatever the content policy blocks is reported there.
		t.Errorf("the console has\n%s", console)
	}
}

func TestPageSaysWhenItIsStale(t *testing.T) {
	dom, _ := browse(t, changing(t, status.Handler(usedTransport(t)), http.NotFoundHandler()))
	if !strings.Contains(dom, `role="alert">`) || !strings.Contains(dom, "<h2>https://api.test</h2>") {
		t.Errorf("want the warning and the old figures in\n%s", dom)
	}
}

package status

import (
	"fmt"
	"hash/crc32"
	"io"
	"strconv"
	"strings"

	"github.com/politely-go/politely/internal/human"
)

// A metric is one family of series, with one for each row whose value is not negative. By
// Prometheus' convention it is a counter if its name ends in _total.
type metric[Row any] struct {
	name, help string
	value      func(Row) float64
}

const unknown = -1

var originMetrics = []metric[origin]{
	{"requests_total", "Requests made.", func(o origin) float64 { return float64(o.Requests) }},
	{"attempts_total", "Times that a request was sent.", func(o origin) float64 { return float64(o.Attempts) }},
	{"refused_total", "Attempts that were refused for their rate.", func(o origin) float64 { return float64(o.Refused) }},
	{"failed_total", "Attempts that met a transient failure.", func(o origin) float64 { return float64(o.Failed) }},
	{"gave_up_total", "Requests that were given up.", func(o origin) float64 { return float64(o.GaveUp) }},
	{"waited_seconds_total", "The sum of all waits that have ended.", func(o origin) float64 { return o.Waited.Seconds() }},
	{"waiting_requests", "Requests that wait for their turn or for a retry.", func(o origin) float64 { return float64(o.Waiting) }},
	{"in_flight_requests", "Requests that await their response.", func(o origin) float64 { return float64(o.InFlight) }},
}

var budgetMetrics = []metric[budget]{
	{"budget_limit", "The size of a budget, in its unit.", func(b budget) float64 { return float64(b.Limit) }},
	{"budget_remaining", "What may be spent of a budget now, in its unit.", func(b budget) float64 { return float64(b.Remaining) }},
	{"budget_window_seconds", "The time that a budget's limit applies to.", func(b budget) float64 {
		if b.Window == 0 {
			return unknown
		}
		return b.Window.Seconds()
	}},
	{"budget_reset_seconds", "The time until a budget resets.", func(b budget) float64 {
		if b.Reset.IsZero() {
			return unknown
		}
		return b.untilReset.Seconds()
	}},
	{"budget_paused_seconds", "The time until a budget's pause ends, or 0.", func(b budget) float64 { return b.pause.Seconds() }},
	{"budget_waiting_requests", "Queued requests that draw on a budget.", func(b budget) float64 { return float64(b.Waiting) }},
	{"budget_in_flight_requests", "Requests charged to a budget and not yet over.", func(b budget) float64 { return float64(b.InFlight) }},
}

// Descriptions have a series of their own, so that one that changes breaks no graph.
var budgetInfo = metric[budget]{"budget_info", "What a budget covers, and how it is known.", func(budget) float64 { return 1 }}

var omittedBudgets = metric[int]{"budgets_omitted", "Budgets that have no series, for want of room.", func(n int) float64 { return float64(n) }}

func writeMetrics(w io.Writer, s snapshot) error {
	budgets, omitted := s.pressing()
	for _, m := range originMetrics {
		m.write(w, s.origins, origin.labels)
	}
	for _, m := range budgetMetrics {
		m.write(w, budgets, budget.labels)
	}
	budgetInfo.write(w, budgets, func(b budget) []string {
		return append(b.labels(), label("name", b.Name), label("covers", b.Covers), label("source", string(b.Source)), label("scope", string(b.Scope)))
	})
	omittedBudgets.write(w, []int{omitted}, func(int) []string { return nil })
	return nil
}

func (m metric[Row]) write(w io.Writer, rows []Row, labels func(Row) []string) {
	name, kind := "politely_"+m.name, "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(w, "# HELP %s %s\n# TYPE %s %s\n", name, m.help, name, kind)
	for _, row := range rows {
		series := name
		if pairs := labels(row); len(pairs) > 0 {
			series += "{" + strings.Join(pairs, ",") + "}"
		}
		if v := m.value(row); v >= 0 {
			fmt.Fprintln(w, series, strconv.FormatFloat(v, 'f', -1, 64))
		}
	}
}

func (o origin) labels() []string { return originLabels(o.transport, o.Origin) }

func (b budget) labels() []string {
	return append(originLabels(b.transport, b.Origin), label("budget", b.ID), label("unit", b.Unit))
}

func originLabels(transport int, origin string) []string {
	return []string{label("transport", strconv.Itoa(transport)), label("origin", origin)}
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// label returns a name and its value. A value that had to be cut or cleaned ends in a hash of the
// original, since two series with equal labels would spoil the scrape.
func label(name, value string) string {
	shown := human.Text(value, maxText)
	if shown != value {
		shown += fmt.Sprintf("#%08x", crc32.ChecksumIEEE([]byte(value)))
	}
	return name + `="` + labelEscaper.Replace(shown) + `"`
}

package main

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/politely-go/politely/bench/internal/clients"
	"github.com/politely-go/politely/bench/internal/survey"
	"github.com/politely-go/politely/internal/worlds"
)

const columns = "%-15s %-14s %-25s %-5v %-17s %s\n"

func printHeading(out io.Writer) {
	fmt.Fprintf(out, columns, "family", "client", "refusals / pace / 9 in 10", "lose", "floor", "verdict")
}

func printFigures(out io.Writer, f worlds.Family, c clients.Client, got worlds.Figures) {
	floor, verdict := "", ""
	if c.Name == clients.Ours {
		floor, verdict = f.Floor.Brief(), "holds"
		if missed := got.Misses(f.Floor); len(missed) > 0 {
			verdict = "MISSED: " + strings.Join(missed, ", ")
		}
	}
	fmt.Fprintf(out, columns, f.Name, c.Flag, got, got.Losing, floor, verdict)
}

// printWorst shows the n worlds that lost most, the n slowest, the n most refused and the n most harmed.
func printWorst(out io.Writer, runs survey.Runs, n int) {
	shown := map[uint64]bool{}
	for _, badness := range []func(survey.Run) float64{
		func(r survey.Run) float64 { return float64(r.Lost) },
		func(r survey.Run) float64 { return slowness(r.Score) },
		func(r survey.Run) float64 { return r.Refusals },
		func(r survey.Run) float64 { return r.Harm },
	} {
		sorted := slices.SortedStableFunc(slices.Values(runs), func(a, b survey.Run) int { return cmp.Compare(badness(b), badness(a)) })
		for _, r := range sorted[:min(n, len(sorted))] {
			if badness(r) > 0 && !shown[r.World.Seed] {
				shown[r.World.Seed] = true
				printRun(out, r)
			}
		}
	}
}

func slowness(s worlds.Score) float64 {
	if s.App {
		return 0
	}
	return 1 / s.Pace
}

func printRun(out io.Writer, r survey.Run) {
	fmt.Fprintf(out, "  seed %d: %v: %v\n", r.World.Seed, r.Score, r.World)
	if r.Err != nil {
		fmt.Fprintf(out, "    first loss: %v\n", r.Err)
	}
}

// trace prints every attempt in the order in which the server saw them, and then the score.
func trace(t *testing.T, out io.Writer, w *worlds.World, c worlds.Client) {
	t.Helper()
	var attempts []worlds.Attempt
	o := w.Run(t, c, func(a worlds.Attempt) { attempts = append(attempts, a) })
	slices.SortStableFunc(attempts, func(a, b worlds.Attempt) int { return cmp.Compare(a.Arrived, b.Arrived) })

	buffered := bufio.NewWriter(out)
	defer buffered.Flush() //nolint:errcheck // like a failed print, it leaves nothing to act on
	const columns = "%10s %10s %10s %6v %5s %5s %14s %5s  %s\n"
	fmt.Fprintf(buffered, "%v\n"+columns, w, "sent", "arrived", "answered", "status", "limit", "left", "reset", "retry", "request")
	for _, a := range attempts {
		status, headers := "none", http.Header{}
		if a.Response != nil {
			status, headers = strconv.Itoa(a.Response.StatusCode), a.Response.Header
		}
		fmt.Fprintf(buffered, columns,
			fmt.Sprintf("%.3f", a.Sent.Seconds()), fmt.Sprintf("%.3f", a.Arrived.Seconds()), fmt.Sprintf("%.3f", a.Answered.Seconds()),
			status, budget(headers, "Limit"), budget(headers, "Remaining"), budget(headers, "Reset"),
			cmp.Or(headers.Get("Retry-After"), "-"), describe(a))
	}
	printRun(buffered, survey.Run{World: w, Score: o.Score(w.Yardstick(t)), Err: o.Err})
}

// budget returns one figure of a response's budget, or of each of its budgets in tokens.
func budget(h http.Header, figure string) string {
	var values []string
	for _, unit := range []string{"", "-Tokens", "-Input-Tokens", "-Output-Tokens"} {
		values = slices.Concat(values, h.Values("X-RateLimit-"+figure+unit), h.Values("Anthropic-RateLimit"+unit+"-"+figure))
	}
	return cmp.Or(strings.Join(values, "/"), "-")
}

// describe returns an attempt's target and key, and its body if that can be read again.
func describe(a worlds.Attempt) string {
	req := a.Request
	s := req.URL.RequestURI() + " " + strings.TrimPrefix(req.Header.Get("Authorization"), "Bearer ")
	if req.GetBody == nil {
		return s
	}
	body, err := req.GetBody()
	if err != nil {
		return s
	}
	defer body.Close()
	const longest = 120
	text, _ := io.ReadAll(io.LimitReader(body, longest)) // a part is as good for a trace
	if req.ContentLength > longest {
		return fmt.Sprintf("%s %d bytes: %s...", s, req.ContentLength, text)
	}
	return s + " " + string(text)
}

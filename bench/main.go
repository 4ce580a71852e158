// Bench runs the same jobs through politely and its peers: against the mock in virtual time,
// and against open-source limiters on loopback. It prints the figures, and rewrites the tables
// of docs/benchmarks.md and the chart docs/requests.svg.
//
// Run it in its own directory:
//
//	go run .                                 # everything
//	go run . -rows real -clients politely -v # a part, with each run's figures; writes no file
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

type config struct {
	rows, clients regexp.Regexp
	runs          int
	verbose       bool
	docs          string
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")

	var cfg config
	everything := regexp.MustCompile("")
	flag.TextVar(&cfg.rows, "rows", everything, "run the rows whose group/name matches this `regexp`")
	flag.TextVar(&cfg.clients, "clients", everything, "run the clients whose name matches this `regexp`")
	flag.IntVar(&cfg.runs, "runs", 6, "seeds, or phases of the clock, for each row")
	flag.BoolVar(&cfg.verbose, "v", false, "print each run's figures")
	flag.StringVar(&cfg.docs, "docs", "../docs", "the `directory` to write to, unless rows or clients are chosen")
	flag.Parse()
	if cfg.runs < 1 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}

	// Virtual time is only to be had from testing/synctest, which needs a *testing.T.
	matchAll := func(_, _ string) (bool, error) { return true, nil }
	testing.Main(matchAll, []testing.InternalTest{{Name: "bench", F: func(t *testing.T) {
		t.Helper()
		if err := cfg.run(t); err != nil {
			t.Fatal(err)
		}
	}}}, nil, nil)
}

func (cfg *config) run(t *testing.T) error {
	t.Helper()
	clients := slices.DeleteFunc(allClients(), func(c client) bool { return !cfg.clients.MatchString(c.name) })
	simulations := slices.DeleteFunc(allSimulations(), func(s simulation) bool { return !cfg.rows.MatchString(s.id()) })
	limiters := slices.DeleteFunc(allLimiters(), func(l limiter) bool { return !cfg.rows.MatchString(l.id()) })
	if len(clients) == 0 || len(simulations)+len(limiters) == 0 {
		return errors.New("-rows and -clients leave nothing to run")
	}

	// One after the other, so that the simulations do not take the processor from real time.
	log.Printf("%d rows in virtual time", len(simulations))
	rows := simulate(t, simulations, clients, cfg.runs)
	log.Printf("%d rows on loopback", len(limiters))
	measured, err := measure(limiters, clients, cfg.runs)
	if err != nil {
		return err
	}
	r := report{clients: clients, rows: append(rows, measured...), runs: cfg.runs}
	if err := r.print(os.Stdout, cfg.verbose); err != nil {
		return err
	}
	if cfg.rows.String() != "" || cfg.clients.String() != "" {
		return nil
	}
	return r.publish(cfg.docs)
}

// publish rewrites the page and the chart in dir.
func (r report) publish(dir string) error {
	path := filepath.Join(dir, "benchmarks.md")
	old, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	page, err := r.rewrite(string(old))
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return errors.Join(
		os.WriteFile(path, []byte(page), 0o644),
		os.WriteFile(filepath.Join(dir, "requests.svg"), []byte(chart(r.rows[0], r.clients)), 0o644),
	)
}

// Bench runs the same jobs through politely and its peers: the survey's random worlds and a few
// chosen servers in virtual time, and open-source limiters on loopback. It prints the figures,
// and rewrites the tables of docs/benchmarks.md and README.md and the chart docs/requests.svg.
// It then exits with status 1 if politely misses a floor or a target.
//
// Run it in its own directory:
//
//	go run .                                 # everything
//	go run . -rows real -clients politely -v # a part, with each run's figures; writes no file
//
// To look into the survey's worlds, use the command in ./survey.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/politely-go/politely/bench/internal/clients"
	"github.com/politely-go/politely/bench/internal/survey"
	"github.com/politely-go/politely/bench/internal/virtual"
	"github.com/politely-go/politely/internal/worlds"
	"github.com/politely-go/politely/internal/worlds/setting"
)

type config struct {
	rows, clients regexp.Regexp
	seeds         survey.Seeds
	runs          int
	verbose       bool
	docs          string
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")

	// These seeds are kept for reporting. Tune on others.
	cfg := config{seeds: survey.Seeds{First: 1000, Last: 1059}}
	everything := regexp.MustCompile("")
	flag.TextVar(&cfg.rows, "rows", everything, "run the rows whose group/name matches this `regexp`")
	flag.TextVar(&cfg.clients, "clients", everything, "run the clients whose name matches this `regexp`")
	flag.Var(&cfg.seeds, "seeds", "the `range` of the survey's seeds")
	flag.IntVar(&cfg.runs, "runs", 6, "seeds, or phases of the clock, for each row outside the survey")
	flag.BoolVar(&cfg.verbose, "v", false, "print each run's figures")
	flag.StringVar(&cfg.docs, "docs", "../docs", "the `directory` to write to, unless rows or clients are chosen")
	flag.Parse()
	if cfg.runs < 1 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	debug.SetGCPercent(400) // the heap is small and short-lived
	virtual.Main(cfg.run)
}

func (cfg *config) run(t *testing.T) error {
	t.Helper()
	r, err := cfg.measure(t)
	if err != nil {
		return err
	}
	if err := r.print(os.Stdout, cfg.verbose); err != nil {
		return err
	}
	if cfg.rows.String() == "" && cfg.clients.String() == "" {
		if err := r.publish(cfg.docs); err != nil {
			return err
		}
	}
	if missed := r.missed(); len(missed) > 0 {
		return fmt.Errorf("politely misses its target in %s", strings.Join(missed, ", "))
	}
	return nil
}

func (cfg *config) measure(t *testing.T) (report, error) {
	t.Helper()
	r := report{clients: matching(&cfg.clients, clients.All(), func(c clients.Client) string { return c.Name }), seeds: cfg.seeds, runs: cfg.runs}
	families := matching(&cfg.rows, worlds.Families(), familyID)
	simulations := matching(&cfg.rows, allSimulations(), simulation.id)
	limiters := matching(&cfg.rows, allLimiters(), limiter.id)
	if len(r.clients) == 0 || len(families)+len(simulations)+len(limiters) == 0 {
		return r, errors.New("-rows and -clients leave nothing to run")
	}

	// One after the other, so that the simulations do not take the processor from real time.
	log.Printf("%d families and %d rows in virtual time", len(families), len(simulations))
	for _, f := range families {
		row, contenders := familyRow{Family: f, figures: map[string]worlds.Figures{}}, r.clients
		if f.Name == "capped" && cfg.clients.MatchString(clients.Adaptive().Name) {
			contenders = append(slices.Clip(contenders), clients.Adaptive())
		}
		for i, runs := range survey.Family(t, f, r.seeds, contenders, setting.All()[0]) {
			row.figures[contenders[i].Name] = runs.Figures()
		}
		r.families = append(r.families, row)
	}
	r.rows = simulate(t, simulations, r.clients, r.runs)
	log.Printf("%d rows on loopback", len(limiters))
	measured, err := measure(limiters, r.clients, r.runs)
	r.rows = append(r.rows, measured...)
	return r, err
}

func familyID(f worlds.Family) string { return "survey/" + f.Name }

func matching[T any](pattern *regexp.Regexp, all []T, name func(T) string) []T {
	return slices.DeleteFunc(all, func(item T) bool { return !pattern.MatchString(name(item)) })
}

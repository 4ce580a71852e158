// Survey judges clients on families of random servers and jobs, in virtual time. For each
// family it prints refusals per 100 requests, the mean pace, the pace that nine worlds in ten
// reach and how many worlds lose a request, and then the worst worlds.
//
// Run it in bench/:
//
//	go run ./survey                                   # every family, 60 worlds each
//	go run ./survey -family fast,slow -seeds 0-19 -clients all
//	go run ./survey -family fast -seeds 7 -trace      # every request of one world
//	go run ./survey -setting even -v                  # every world, under an option
//
// For the family "service" it prints the mean and the worst share of calls that were harmed.
// A seed fixes the world. A client's own jitter still varies from run to run.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"runtime"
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
	families, clients string
	setting           string
	seeds             survey.Seeds
	worst             int
	verbose, trace    bool
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("survey: ")

	cfg := config{seeds: survey.Seeds{Last: 59}}
	flag.StringVar(&cfg.families, "family", "all", "the `families` to run, with commas between")
	flag.Var(&cfg.seeds, "seeds", "a seed, or a `range` of them")
	flag.StringVar(&cfg.clients, "clients", clients.Ours, "all, or some `names` of "+clients.Flags())
	flag.StringVar(&cfg.setting, "setting", setting.None, "the `options` of politely: one of "+strings.Join(setting.Names(), ", "))
	flag.IntVar(&cfg.worst, "worst", 3, "how many worlds to show for each figure")
	flag.BoolVar(&cfg.verbose, "v", false, "show every world, and not only the worst")
	flag.BoolVar(&cfg.trace, "trace", false, "print every request of one world")
	cores := flag.Int("cores", 1, "how many worlds to run at once")
	flag.Parse()
	if *cores < 1 || cfg.worst < 0 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}

	// A world's goroutines take turns, so a spare core only spins. Its heap is small and short-lived.
	runtime.GOMAXPROCS(*cores)
	debug.SetGCPercent(800)
	virtual.Main(func(t *testing.T) error {
		t.Helper()
		return cfg.run(t, os.Stdout)
	})
}

func (cfg *config) run(t *testing.T, out io.Writer) error {
	t.Helper()
	s, err := setting.Named(cmp.Or(cfg.setting, setting.None))
	if err != nil {
		return err
	}
	families, errFamilies := parseFamilies(cfg.families, s.Families())
	contenders, errClients := clients.Parse(cfg.clients)
	if err := errors.Join(errFamilies, errClients); err != nil {
		return err
	}
	if cfg.trace {
		if len(families) > 1 || len(contenders) > 1 || cfg.seeds.Len() > 1 {
			return errors.New("-trace needs one family, one seed and one client")
		}
		w := families[0].Draw(cfg.seeds.First)
		trace(t, out, &w, survey.Brief(contenders[0], s))
		return nil
	}
	printHeading(out)
	for _, f := range families {
		for i, runs := range survey.Family(t, f, cfg.seeds, contenders, s) {
			printFigures(out, f, contenders[i], runs.Figures())
			if !cfg.verbose {
				printWorst(out, runs, cfg.worst)
				continue
			}
			for _, r := range runs {
				printRun(out, r)
			}
		}
	}
	return nil
}

// parseFamilies returns those of all that the list names.
func parseFamilies(list string, all []worlds.Family) ([]worlds.Family, error) {
	if list == "all" {
		return all, nil
	}
	var families []worlds.Family
	for name := range strings.SplitSeq(list, ",") {
		if _, err := worlds.Named(name); err != nil {
			return nil, err
		}
		i := slices.IndexFunc(all, func(f worlds.Family) bool { return f.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("the family %q has no floor under this -setting", name)
		}
		families = append(families, all[i])
	}
	return families, nil
}

package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/politely-go/politely/bench/internal/clients"
	"github.com/politely-go/politely/bench/internal/survey"
	"github.com/politely-go/politely/internal/worlds"
)

// A report is everything that was measured.
type report struct {
	clients  []clients.Client
	families []familyRow
	seeds    survey.Seeds
	rows     []row
	runs     int
}

// A familyRow is a family of the survey, with the figures of each client by its name.
type familyRow struct {
	worlds.Family
	figures map[string]worlds.Figures
}

// misses names the figures in which politely is below the floor.
func (f familyRow) misses() []string { return f.figures[clients.Ours].Misses(f.Floor) }

func (f familyRow) verdict() string {
	return f.Floor.Brief() + either(len(f.misses()) == 0, " holds", " MISSED in "+strings.Join(f.misses(), ", "))
}

// cell gives a client's figures. Giving up is quick, so where worlds lose, their number takes the
// place of the pace.
func (f familyRow) cell(name string) string {
	got := f.figures[name]
	if got.Losing > 0 {
		return fmt.Sprintf("%.2f, loses in %d", got.Refusals, got.Losing)
	}
	return got.String()
}

// adaptive names the one peer that runs in only some families, and reports whether it ran in this.
func (f familyRow) adaptive() (name string, ran bool) {
	name = clients.Adaptive().Name
	_, ran = f.figures[name]
	return name, ran
}

// groups returns the rows of each group.
func (r report) groups() [][]row {
	var groups [][]row
	for _, next := range r.rows {
		i := slices.IndexFunc(groups, func(rows []row) bool { return rows[0].group == next.group })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], next)
	}
	return groups
}

func (r report) hasOurs() bool {
	return slices.ContainsFunc(r.clients, func(c clients.Client) bool { return c.Name == clients.Ours })
}

// verdicts judges politely on the rows of one group, if it ran.
func (r report) verdicts(rows []row) []verdict {
	if !r.hasOurs() {
		return nil
	}
	var verdicts []verdict
	for _, t := range rows[0].group.targets {
		verdicts = append(verdicts, t.judge(rows))
	}
	return verdicts
}

// missed names the families and groups in which politely misses a floor or a target.
func (r report) missed() []string {
	var names []string
	for _, f := range r.families {
		if r.hasOurs() && len(f.misses()) > 0 {
			names = append(names, familyID(f.Family))
		}
	}
	for _, rows := range r.groups() {
		if slices.ContainsFunc(r.verdicts(rows), func(v verdict) bool { return !v.holds() }) {
			names = append(names, rows[0].group.name)
		}
	}
	return names
}

// print writes the figures for a terminal.
func (r report) print(out io.Writer, eachRun bool) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, f := range r.families {
		fmt.Fprintln(w, familyID(f.Family))
		for _, c := range r.clients {
			fmt.Fprintf(w, "  %s\t%s\t%s\n", c.Name, f.cell(c.Name), either(c.Name == clients.Ours, "floor "+f.verdict(), ""))
		}
		if name, ran := f.adaptive(); ran {
			fmt.Fprintf(w, "  %s\t%s\t\n", name, f.cell(name))
		}
	}
	for _, rows := range r.groups() {
		for _, row := range rows {
			fmt.Fprintln(w, row.id())
			for _, c := range r.clients {
				scores := row.scores(c.Name)
				fmt.Fprintf(w, "  %s\t%v\tworst %v\n", c.Name, mean(scores), worst(scores))
				if eachRun {
					printRuns(w, row, c)
				}
			}
		}
		for _, v := range r.verdicts(rows) {
			fmt.Fprintf(w, "%s: %v\n", rows[0].group.name, v)
		}
	}
	fmt.Fprintln(w, "Figures are refusals per 100 requests, then the pace or what was lost.")
	return w.Flush()
}

func printRuns(w io.Writer, r row, c clients.Client) {
	for run, s := range r.scores(c.Name) {
		o := r.outcomes[c.Name][run]
		fmt.Fprintf(w, "    run %d\t%v\t%d refused, %d lost, %v against %v",
			run, s, len(o.refused), o.Lost, o.Elapsed.Round(time.Millisecond), r.ideal[run].Round(time.Millisecond))
		if o.Err != nil {
			fmt.Fprintf(w, ": %v", o.Err)
		}
		fmt.Fprintln(w)
	}
}

package main

import (
	"fmt"
	"io"
	"text/tabwriter"
	"time"
)

// A report is everything that was measured.
type report struct {
	clients []client
	rows    []row
	runs    int
}

// print writes the figures for a terminal.
func (r report) print(out io.Writer, eachRun bool) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, row := range r.rows {
		fmt.Fprintf(w, "%s\n", row.id())
		for _, c := range r.clients {
			scores := row.scores(c.name)
			fmt.Fprintf(w, "  %s\t%v\tworst %v", c.name, mean(scores), worst(scores))
			if c.name == ours {
				fmt.Fprintf(w, ", target %v %s", row.target, row.verdict())
			}
			fmt.Fprintln(w)
			if eachRun {
				printRuns(w, row, c)
			}
		}
	}
	fmt.Fprintln(w, "Figures are refusals per 100 requests, then the pace or the requests lost per 100.")
	return w.Flush()
}

func printRuns(w io.Writer, r row, c client) {
	for run, s := range r.scores(c.name) {
		o := r.outcomes[c.name][run]
		fmt.Fprintf(w, "    run %d\t%v\t%d refused, %d lost, %v against %v",
			run, s, len(o.refused), o.Lost, o.Elapsed.Round(time.Millisecond), r.ideal[run].Round(time.Millisecond))
		if o.Err != nil {
			fmt.Fprintf(w, ": %v", o.Err)
		}
		fmt.Fprintln(w)
	}
}

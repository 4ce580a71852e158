package inspect

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/politely-go/politely/internal/human"
)

// maxText is how many characters of each of the server's texts are shown.
const maxText = 300

// String returns the findings for a terminal.
func (f Findings) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%s\n\n", strings.TrimSpace(fmt.Sprint("Status ", f.Status, " ", http.StatusText(f.Status))))
	if len(f.Budgets) == 0 {
		fmt.Fprintln(w, "It reports no budget.")
	} else {
		fmt.Fprintln(w, "BUDGET\tUNIT\tLIMIT\tWINDOW\tREMAINING\tRESET")
	}
	for _, b := range f.Budgets {
		fmt.Fprintln(w, strings.Join(b.cells(), "\t"))
	}
	if f.Undated {
		fmt.Fprintln(w, "\nIt has no readable Date header, so resets count from now.")
	}
	if f.RetryAfter > 0 {
		fmt.Fprintf(w, "\nIt is no refusal, but asks for a wait of %v.\n", f.RetryAfter)
	}
	if f.Refusal != nil {
		fmt.Fprintf(w, "\n%s\n", f.Refusal.verdict())
		for _, row := range f.Refusal.details() {
			if row[1] != "" {
				fmt.Fprintf(w, "  %s\t%s\n", row[0], human.Text(row[1], maxText))
			}
		}
	}
	_ = w.Flush() // A Builder cannot fail.
	return text.String()
}

func (b Budget) cells() []string {
	cells := []string{b.Name, b.Unit, count(b.Limit), b.Window.String(), count(b.Remaining), ""}
	if !b.Reset.IsZero() {
		cells[5] = fmt.Sprintf("in %s (%s UTC)", cmp.Or(b.ResetIn.String(), "0 s"), b.Reset.Format(time.DateTime))
	}
	for i, cell := range cells {
		cells[i] = cmp.Or(human.Text(cell, maxText), "-")
	}
	return cells
}

func (r *Refusal) verdict() string {
	switch {
	case r.Permanent:
		return "It is a refusal, and waiting will not help."
	case r.RetryAfter > 0:
		return fmt.Sprintf("It is a refusal: retry after %v.", r.RetryAfter)
	}
	return "It is a refusal, and names no wait."
}

func (r *Refusal) details() [][2]string {
	var limit string
	if r.Limit > 0 {
		limit = human.Count(r.Limit)
	}
	return [][2]string{
		{"message", r.Message}, {"code", r.Code}, {"type", r.Type}, {"limit", limit}, {"window", r.Window.String()},
		{"scope", r.Scope}, {"hint", r.Hint}, {"request ID", r.RequestID}, {"docs", r.DocURL},
	}
}

func count(n *int64) string {
	if n == nil {
		return ""
	}
	return human.Count(*n)
}

// String is empty for a time that is not stated.
func (s seconds) String() string {
	if s == 0 {
		return ""
	}
	return human.Duration(time.Duration(float64(s) * float64(time.Second)))
}

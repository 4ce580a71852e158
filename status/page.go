package status

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/human"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string
	//go:embed page.js
	script string
)

// contentPolicy lets the page use its own style and script, and fetch itself.
var contentPolicy = "default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'" +
	"; style-src " + hashSource(style) + "; script-src " + hashSource(script)

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(strings.ReplaceAll(text, "\r\n", "\n"))) // as a browser reads a Windows checkout's
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"style":    func() template.CSS { return template.CSS(style) },
		"script":   func() template.JS { return template.JS(script) },
		"count":    human.Count[int64],
		"size":     human.Count[int],
		"duration": human.Duration,
		"text":     func(s string) string { return human.Text(s, maxText) },
	}).Parse(markup))
})

// The page stays short enough to take in.
const (
	maxCards = 24
	maxHolds = 5
)

type page struct {
	Totals politely.Stats
	Holds  []hold
	Chart  chart
	Cards  []card

	OmittedOrigins, OmittedBudgets int
}

// A hold says why some requests wait.
type hold struct {
	Waiting             int
	Origin, Covers, Why string
}

// A card is an origin with its budgets, the most pressing first.
type card struct {
	origin
	Budgets []budget
}

func (h *handler) writePage(w io.Writer, s snapshot) error {
	budgets, omitted := s.pressing()
	p := page{Chart: draw(h.history.recent()), Cards: deal(s.origins, budgets), OmittedBudgets: omitted}
	for _, o := range s.origins {
		p.Totals.Requests += o.Requests
		p.Totals.Refused += o.Refused
		p.Totals.Failed += o.Failed
		p.Totals.GaveUp += o.GaveUp
		p.Totals.Waiting += o.Waiting
		p.Totals.InFlight += o.InFlight
		p.Totals.Waited = max(p.Totals.Waited+o.Waited, p.Totals.Waited) // The sum may overflow.
	}
	for i, c := range p.Cards {
		p.Holds = append(p.Holds, c.holds()...)
		slices.SortFunc(c.Budgets, byName) // Bars that changed places could not be followed.
		if i >= maxCards {
			p.OmittedOrigins++
			p.OmittedBudgets += len(c.Budgets)
		}
	}
	slices.SortStableFunc(p.Holds, func(a, b hold) int { return cmp.Compare(b.Waiting, a.Waiting) })
	p.Holds, p.Cards = p.Holds[:min(len(p.Holds), maxHolds)], p.Cards[:min(len(p.Cards), maxCards)]
	return pageTemplate().Execute(w, p)
}

// deal returns a card for each origin, first those where requests wait.
func deal(origins []origin, budgets []budget) []card {
	var cards []card
	for _, o := range origins {
		cards = append(cards, card{origin: o})
	}
	for _, b := range budgets {
		i := slices.IndexFunc(cards, func(c card) bool { return c.transport == b.transport && c.Origin == b.Origin })
		if i < 0 { // The origin's totals are among the "other".
			i, cards = len(cards), append(cards, card{origin: origin{politely.Stats{Origin: b.Origin}, b.transport}})
		}
		cards[i].Budgets = append(cards[i].Budgets, b)
		cards[i].Waiting = max(cards[i].Waiting, b.Waiting)
	}
	slices.SortStableFunc(cards, func(a, b card) int { return cmp.Compare(min(b.Waiting, 1), min(a.Waiting, 1)) })
	return cards
}

// holds says what the card's requests wait for. A request draws on several budgets, so one with
// room is named only for requests that the more pressing ones do not account for.
func (c card) holds() []hold {
	var holds []hold
	unexplained := c.Waiting
	for _, b := range c.Budgets {
		if b.Waiting > 0 && (unexplained > 0 || b.obstacle() != "") {
			holds = append(holds, hold{b.Waiting, c.Origin, b.Covers, b.why()})
			unexplained -= b.Waiting
		}
	}
	if unexplained > 0 {
		holds = append(holds, hold{Waiting: unexplained, Origin: c.Origin, Why: "Waiting to retry, or for the host to answer."})
	}
	return holds
}

func byName(a, b budget) int {
	return cmp.Or(cmp.Compare(a.Covers, b.Covers), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Unit, b.Unit), cmp.Compare(a.ID, b.ID))
}

func (b budget) why() string {
	switch b.obstacle() {
	case politely.ReasonPaused:
		return "Paused for another " + human.Duration(b.pause) + ", after the server turned a request away."
	case politely.ReasonConcurrency:
		return "All places are taken: " + b.Size() + "."
	case politely.ReasonSpent:
		if b.untilReset > 0 {
			return "The budget of " + b.Size() + " is spent. It resets in " + human.Duration(b.untilReset) + "."
		}
		return "The budget of " + b.Size() + " is spent."
	}
	return "Keeping to " + b.Size() + "."
}

// Size words the limit.
func (b budget) Size() string {
	unit := human.Text(b.Unit, maxText)
	switch {
	case b.Limit <= 0:
		return "an unknown number of " + unit
	case b.Unit == dialect.Concurrent:
		return human.Count(b.Limit) + " in flight"
	}
	return human.Rate(b.Limit, unit, b.Window)
}

var sourceWords = map[politely.Source]string{
	politely.SourceUser: "your limit", politely.SourceProfile: "from the profile",
	politely.SourceServer: "stated by the server", politely.SourceRefusals: "learned from refusals",
}

// Known says how the limit is known.
func (b budget) Known() string { return cmp.Or(sourceWords[b.Source], string(b.Source)) }

// Next says what happens to the budget next, if that is known.
func (b budget) Next() string {
	switch {
	case b.pause > 0:
		return "paused for " + human.Duration(b.pause)
	case b.untilReset > 0:
		return "resets in " + human.Duration(b.untilReset)
	}
	return ""
}

// Level is the class that colours the budget's bar.
func (b budget) Level() string {
	switch {
	case b.obstacle() != "":
		return "out"
	case !b.measured():
		return "unknown"
	case b.left() < 0.2:
		return "low"
	}
	return "ample"
}

// Width is that of the bar, which shows what remains.
func (b budget) Width() string {
	if b.obstacle() != "" || !b.measured() {
		return "0"
	}
	return fmt.Sprintf("%.1f%%", 100*b.left())
}

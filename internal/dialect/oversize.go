package dialect

import (
	"regexp"
	"slices"
	"strings"

	"github.com/politely-go/politely/internal/figure"
)

// figureEnd keeps a count from matching the start of "1.5M" or "30k".
const figureEnd = `(?:$|[^\w.,]|[.,](?:$|\D))`

var (
	oversizeProse = regexp.MustCompile(`^request too large\b`)

	wholeFigure = regexp.MustCompile(`(remaining |available )?\b(?:limit|maximum|max)(?: of| is|:|=)? ?\(?` + countPattern + figureEnd)
	// wholeFirst is the same the other way round: "your 7,000 tokens per minute limit".
	wholeFirst = regexp.MustCompile(`(?:your|the) (remaining |available )?` + countPattern + ` (?:[a-z]+ ){1,2}per [a-z]+ limit`)
	needFigure = anyOf(
		`\b(?:requested|requires|required|needs|needed|costs|cost is|cost of|request of)(?: tokens)?[:=]? ?~?\(?`+countPattern+figureEnd,
		numberStart+countPattern+` (?:\w+ )?(?:were |was )?requested(?:$|[,.;)]| [a-z])`,
		`\brequest \(`+countPattern+` [a-z ]+\)`,
	)
	// needLabel sets a request's own cost down as a figure in a list, whatever the unit.
	needLabel = regexp.MustCompile(`\d[,.;]? requested[:=]? ?~?\d|(?:^|[.:(] ?)requested[:=]? ?~?[\d,]+[.;]? limit`)
)

// exceedsWholeBudget reports whether the refusal gives the request a cost that is above the
// limit itself, so that it would not fit however long it waited.
func (r *response) exceedsWholeBudget() bool {
	if slices.ContainsFunc(r.messages, needsMoreThanLimit) {
		return true
	}
	whole := figure.ParseCount(r.body.First("limit", "maximumavailable"))
	return whole > 0 && requested(r.body) > whole
}

func needsMoreThanLimit(message string) bool {
	// "You requested 120" may as well count the requests of a whole window.
	if !otherUnit.MatchString(message) && !needLabel.MatchString(message) {
		return false
	}
	number := func(s string) int64 { return figure.ParseCount(strings.ReplaceAll(s, ",", "")) }
	whole := int64(unstated)
	for _, m := range slices.Concat(wholeFigure.FindAllStringSubmatch(message, maxMatches), wholeFirst.FindAllStringSubmatch(message, maxMatches)) {
		if m[1] == "" {
			whole = max(whole, number(m[2]))
		}
	}
	need := needFigure.FindStringSubmatch(message)
	return whole != unstated && need != nil && number(strings.Join(need[1:], "")) > whole
}

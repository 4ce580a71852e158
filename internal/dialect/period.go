package dialect

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

const periodPattern = `(?:second|minute|hour|day|week|month)`

// In each pattern, the one group that matches is the period.
var (
	periodCode = anyOf(
		`(minutely|hourly|daily|weekly|monthly)`, `per(`+periodPattern+`)`,
		`(`+periodPattern+`)(?:rate)?(?:limit|quota)`,
	)
	periodProse = anyOf(
		`\b(minutely|hourly|daily|weekly|monthly)(?: [\w-]+){0,3}? (?:limit|quota|allowance|cap|budget)`,
		`\b(minutely|hourly|daily|weekly|monthly)(?: [\w-]+){0,2}? (?:requests|calls|count|usage)(?: \w+)? (?:exceeded|reached|exhausted)`,
		`(?:\bper[ _-]|\bevery |\b(?:requests|calls|queries|tokens) ?/ ?)((?:\d+[ -]?)?(?:`+periodPattern+`|sec|min|hr)s?)\b`,
		`\b(?:limit|quota|allowance|requests|calls)(?: exceeded| reached| exhausted)? for (?:(today)|th(?:e|is) (`+periodPattern+`))\b`,
		`\b(\d+[ -]`+periodPattern+`) (?:window|period|limit|quota)`,
		`\b(?:requests|calls) (?:in|within) (?:an? |any |the last |the past )?((?:\d+ )?`+periodPattern+`s?)\b`,
	)
)

// A day's quota may be named without the word. YouTube's errors have a domain for theirs.
const dailyDomain = "youtubequota"

var tomorrowProse = regexp.MustCompile(`\b(?:again|back|retry|until|resets?) (?:tomorrow|at midnight)\b`)

// namedPeriod returns the shortest window that the refusal names, or else that of its stated
// limit. A list of limits does not say which was exceeded, and too short is the cheaper mistake.
func (r *response) namedPeriod(stated time.Duration) time.Duration {
	violated := r.body.First("violatedpolicies")
	if i := slices.IndexFunc(r.buckets, func(b Bucket) bool { return b.Named && b.Name == violated && b.Window > 0 }); i >= 0 {
		return r.buckets[i].Window
	}
	// A quota's identifier is as good as a code: "RequestsPerDayPerProject".
	codes := append(slices.Clip(r.codes), document.Squash(r.body.First("quotaid", "quotalimit")), document.Squash(r.limitReason()))
	periods := findPeriods(periodCode, codes)
	if len(periods) == 0 {
		periods = findPeriods(periodProse, r.messages)
	}
	if len(periods) == 0 && (slices.Contains(codes, dailyDomain) || matchesAny(tomorrowProse, r.messages)) {
		return cmp.Or(stated, figure.Day)
	}
	if len(periods) == 0 {
		return stated
	}
	return slices.Min(periods)
}

// upsell starts the part of a message that tells what another plan would allow.
var upsell = regexp.MustCompile(`\b(?:upgrade|to (?:unlock|increase|raise|get))\b.*`)

func findPeriods(re *regexp.Regexp, texts []string) []time.Duration {
	var periods []time.Duration
	for _, text := range texts {
		for _, m := range re.FindAllStringSubmatch(upsell.ReplaceAllString(text, ""), maxMatches) {
			if period := figure.ParseSpan(strings.ReplaceAll(strings.Join(m[1:], ""), "-", " "), 0); period > 0 {
				periods = append(periods, period)
			}
		}
	}
	return periods
}

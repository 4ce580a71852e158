package dialect

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// ShouldRetry returns the server's word on whether to send a failed request again, from a
// header such as X-Should-Retry under any prefix. Headers that disagree come to a no.
func ShouldRetry(h http.Header) (retry, stated bool) {
	const suffix = "should-retry"
	for name, values := range h {
		if len(name) < len(suffix) || !strings.EqualFold(name[len(name)-len(suffix):], suffix) {
			continue
		}
		for _, value := range values {
			if yes, err := strconv.ParseBool(trim(value)); err == nil {
				retry, stated = yes && (retry || !stated), true
			}
		}
	}
	return retry, stated
}

// minuteProse marks the refusals that call for a minute's rest without giving a figure. GitHub
// documents that for its secondary limits, and may ban a client that comes back sooner.
var minuteProse = anyOf(
	`\bsecondary rate limit`, `\babuse detection`,
	`\b(?:wait|again in|retry in|again after|retry after)(?: for)? (?:a|one|a few|a couple of|several|some) minutes?\b`,
)

func (r *response) leastWait() time.Duration {
	if matchesAny(minuteProse, r.messages) {
		return time.Minute
	}
	return 0
}

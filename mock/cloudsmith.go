package mock

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Cloudsmith returns Cloudsmith's API. It has two limits, both over an hour that
// starts at the first request: "anonymous", of 1,800 for each IP address, and
// "authenticated", for each user, of 5,400 on the tier "standard" (the default)
// and 10,800 on "premium". A custom limit is a [Limit] For a user.
//
// Both apply to the class "api", which is every request's by default. To give an
// endpoint a limit in their place, put it in a class of its own with [WithClass]
// and add a rule for that class with [WithRules].
//
// Every response has X-RateLimit headers, with the reset in epoch seconds and a
// suggested interval.
func Cloudsmith() API {
	const class = "api"
	classes := []string{class}
	return API{
		rules: []spec{
			{
				Rule:     Rule{Name: "anonymous", N: 1800, Per: time.Hour, Scope: PerIP, Classes: classes},
				audience: anonymous,
			},
			{
				Rule:     Rule{Name: "authenticated", N: 5400, Per: time.Hour, Scope: PerUser, Classes: classes},
				audience: authenticated,
				tierN:    map[string]int{"premium": 10800},
			},
		},
		tiers:        []string{"standard", "premium"},
		defaultClass: func(*http.Request) string { return class },
		respond:      respondCloudsmith,
	}
}

// CloudsmithDownloads returns Cloudsmith's default download domain. Its one
// limit, "downloads", is 10,000 in 600 seconds for each IP address, reported as
// by [Cloudsmith]. Raise it with a [Limit] to play a custom domain.
func CloudsmithDownloads() API {
	return API{
		rules:   specsOf([]Rule{{Name: "downloads", N: 10000, Per: 600 * time.Second, Scope: PerIP}}),
		respond: respondCloudsmith,
	}
}

func respondCloudsmith(r *reply, v *verdict) {
	if b := v.tightest(isRate); b != nil {
		r.setBudget(b, epochUp(b.reset))
		interval := b.reset.Sub(v.now).Seconds() / float64(max(b.remaining, 1))
		if v.refusedBy != nil {
			interval = v.retryAfter.Seconds()
		}
		r.set("X-Ratelimit-Interval", cloudsmithFloat(interval))
	}
	if v.refusedBy == nil {
		return
	}
	r.set("Allow", "GET, OPTIONS")
	r.set("Vary", "Cookie")
	r.set("X-Content-Type-Options", "nosniff")
	r.set("X-Frame-Options", "SAMEORIGIN")
	r.body = "{\n  \"detail\": \"Request was throttled. Expected available in " + r.setRetryAfter(v) + ".0 seconds.\"\n}"
}

// cloudsmithFloat formats f as Cloudsmith's examples do: to twelve significant
// digits at most, and always with a fraction.
func cloudsmithFloat(f float64) string {
	s := strconv.FormatFloat(f, 'g', 12, 64)
	if !strings.ContainsAny(s, ".e") {
		s += ".0"
	}
	return s
}

package mock

import (
	"fmt"
	"time"
)

// WarmHub returns WarmHub's API, which reports no budgets. Its tiers are "free"
// (the default), "pro" and "enterprise", and an org is an [Account.Group].
//
// Anonymous requests draw on the limit "anonymous": a bucket for each IP address
// of 1,000 an hour, with a burst of 500. Authenticated ones go by their class:
//
//	Class                       Limit          Scope  Free  Pro   Enterprise
//	commit                      user-commits   user   120   -     -           a minute
//	                            org-commits    org    600   1000  5000        a minute
//	shape-create, shape-change  shapes         org    40    60    200         a minute
//	subscription-create         subscriptions  org    20    30    100         a minute
//	credential-create           credentials    org    20    50    200         an hour
//	repo-create                 repos          org    20    50    200         an hour
//	repo-delete                 repo-deletes   user   20    20    20          an hour
//	org-create                  orgs           user   10    10    10          an hour
//	pat-create                  pats           user   20    20    20          an hour
//	read, simple                none
//
// Limits by the minute are token buckets that hold a minute's worth, and those by
// the hour are fixed windows. By default GET, HEAD and OPTIONS are of class
// "read", and every other method is a "commit".
func WarmHub() API {
	const free, pro, enterprise = "free", "pro", "enterprise"
	type tiers = map[string]int
	minutely := func(name string, scope Scope, n int, paid tiers, classes ...string) spec {
		rule := Rule{Name: name, Algorithm: TokenBucket, N: n, Per: time.Minute, Scope: scope, Classes: classes}
		return spec{Rule: rule, audience: authenticated, tierN: paid}
	}
	hourly := func(name string, scope Scope, n int, paid tiers, classes ...string) spec {
		rule := Rule{Name: name, Algorithm: FixedWindow, N: n, Per: time.Hour, Scope: scope, Classes: classes}
		return spec{Rule: rule, audience: authenticated, tierN: paid}
	}
	userCommits := minutely("user-commits", PerUser, 120, nil, "commit")
	userCommits.onlyTier = free

	return API{
		rules: []spec{
			{
				Rule:     Rule{Name: "anonymous", Algorithm: TokenBucket, N: 1000, Per: time.Hour, Burst: 500, Scope: PerIP},
				audience: anonymous,
			},
			userCommits,
			minutely("org-commits", PerGroup, 600, tiers{pro: 1000, enterprise: 5000}, "commit"),
			minutely("shapes", PerGroup, 40, tiers{pro: 60, enterprise: 200}, "shape-create", "shape-change"),
			minutely("subscriptions", PerGroup, 20, tiers{pro: 30, enterprise: 100}, "subscription-create"),
			hourly("credentials", PerGroup, 20, tiers{pro: 50, enterprise: 200}, "credential-create"),
			hourly("repos", PerGroup, 20, tiers{pro: 50, enterprise: 200}, "repo-create"),
			hourly("repo-deletes", PerUser, 20, nil, "repo-delete"),
			hourly("orgs", PerUser, 10, nil, "org-create"),
			hourly("pats", PerUser, 20, nil, "pat-create"),
		},
		tiers:        []string{free, pro, enterprise},
		defaultClass: byMethod("read", "commit"),
		freeClasses:  []string{"read", "simple"},
		respond:      respondWarmHub,
	}
}

const (
	warmHubHint          = "Authenticate at https://docs.warmhub.ai/auth/getting-access for higher limits."
	warmHubAnonymousBody = `{ "error": { "code": "RATE_LIMITED", "message": "Anonymous request limit reached. ` + warmHubHint +
		`", "hint": "` + warmHubHint + `", "retryAfter": %s }, "scope": "ip", "authenticated": false}`
	warmHubWriteBody = `{ "error": { "code": "RATE_LIMITED", "message": "Rate limit exceeded", "retryAfter": %s }}`
)

func respondWarmHub(r *reply, v *verdict) {
	switch {
	case v.refusedBy == nil:
	case v.refusedBy.rule.audience == anonymous:
		r.body = fmt.Sprintf(warmHubAnonymousBody, r.setRetryAfter(v))
	default:
		r.body = fmt.Sprintf(warmHubWriteBody, r.setRetryAfter(v))
	}
}

package mock

import (
	"fmt"
	"time"
)

// Kataven returns Kataven's API, which reports no budgets and refuses in plain
// text. Each tenant, an [Account.Group], has the limits "per-minute" (60),
// "per-hour" (1,000) and "per-day" (10,000), whose windows start at the first
// request and count refused requests too. It also has "concurrent": 20 in flight,
// forgotten after an idle hour. Anonymous requests are not limited.
//
// The sub-limits "key-per-minute", "key-per-hour", "key-per-day" and
// "key-concurrent" are off by default. Set one with a [Limit] For a key.
func Kataven() API {
	var tenant, key []spec
	for _, r := range []Rule{
		{Name: "per-minute", N: 60, Per: time.Minute},
		{Name: "per-hour", N: 1000, Per: time.Hour},
		{Name: "per-day", N: 10000, Per: 24 * time.Hour},
		{Name: "concurrent", N: 20, Per: time.Hour, Algorithm: Concurrency},
	} {
		r.Scope, r.CountRefused = PerGroup, true
		tenant = append(tenant, spec{Rule: r, audience: authenticated})
		r.Name, r.Scope, r.N = "key-"+r.Name, PerKey, Unlimited
		key = append(key, spec{Rule: r, audience: authenticated})
	}
	return API{rules: append(tenant, key...), respond: respondKataven}
}

func respondKataven(r *reply, v *verdict) {
	if b := v.refusedBy; b != nil {
		r.setRetryAfter(v)
		r.contentType = "text/plain"
		r.body = fmt.Sprintf("rate_limited: %s (%d) exceeded", b.rule.Name, b.limit)
	}
}

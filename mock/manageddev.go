package mock

import (
	"fmt"
	"strings"
	"time"
)

// ManagedDev returns managed.dev's API. Each key has a token bucket for each
// class, named as the class is: "read" (1,000 a minute), "write" (100) and
// "create" (5). Every request also draws on "team", 5,000 a minute for each
// [Account.Group]. By default GET, HEAD and OPTIONS are reads, and every other
// method is a write.
//
// The buckets refill continuously; [WithAlgorithm] with [FixedWindow] or
// [ClockWindow] makes them refill at once. A plan is a [Limit] with a Tier.
//
// Every response has X-RateLimit headers for its class's bucket, with the reset in
// epoch seconds. GET /v1/rate-limits lists all four buckets, and counts as a read.
func ManagedDev() API {
	perKey := func(class string, n int) Rule {
		return Rule{Name: class, Algorithm: TokenBucket, N: n, Per: time.Minute, Classes: []string{class}}
	}
	return API{
		rules: specsOf([]Rule{
			perKey("read", 1000),
			perKey("write", 100),
			perKey("create", 5),
			{Name: managedDevTeam, Algorithm: TokenBucket, N: 5000, Per: time.Minute, Scope: PerGroup},
		}),
		defaultClass: byMethod("read", "write"),
		limitsPath:   "/v1/rate-limits",
		respond:      respondManagedDev,
	}
}

const (
	managedDevTeam  = "team"
	managedDevError = `"error": { "type": "rate_limit", "code": "rate_limit.exceeded", ` +
		`"message": "rate limit exceeded; retry after %ss", ` +
		`"doc_url": "https://docs.managed.dev/reference/error-codes/#rate_limit.exceeded" }`
)

func respondManagedDev(r *reply, v *verdict) {
	if b := v.tightest(func(b *reading) bool { return isRate(b) && b.rule.Name != managedDevTeam }); b != nil {
		r.setBudget(b, epochUp(b.reset))
	}
	content := `"data": {}`
	switch {
	case v.refusedBy != nil:
		content = fmt.Sprintf(managedDevError, r.setRetryAfter(v))
	case v.survey != nil:
		content, r.final = managedDevLimits(v.survey), true
	}
	r.body = fmt.Sprintf(`{ %s, "request_id": "req_%08X"}`, content, v.serial)
}

func managedDevLimits(survey []reading) string {
	var (
		buckets []string
		team    string
	)
	for _, b := range survey {
		state := fmt.Sprintf(`"limit": %d, "remaining": %d, "reset": %s`, b.limit, b.remaining, epochUp(b.reset))
		if b.rule.Name == managedDevTeam {
			team = `, "team_ceiling": { ` + state + ` }`
		} else {
			buckets = append(buckets, fmt.Sprintf(`{ "class": %q, %s }`, b.rule.Name, state))
		}
	}
	return `"data": { "buckets": [ ` + strings.Join(buckets, ", ") + ` ]` + team + ` }`
}

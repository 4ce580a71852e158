package mock

import "time"

// Hivelocity returns Hivelocity's API. Each IP address has two limits, both over
// an hour that starts at its first request: "anonymous", of 200, and
// "authenticated", of 3,600 for all its keys together. A partner's limit is a
// [Limit] For its address.
//
// Every response has X-RateLimit headers, with the reset in seconds from now. A
// refusal has no Retry-After.
func Hivelocity() API {
	return API{
		rules: []spec{
			{Rule: Rule{Name: "anonymous", N: 200, Per: time.Hour, Scope: PerIP}, audience: anonymous},
			{Rule: Rule{Name: "authenticated", N: 3600, Per: time.Hour, Scope: PerIP}, audience: authenticated},
		},
		respond: respondHivelocity,
	}
}

func respondHivelocity(r *reply, v *verdict) {
	if b := v.tightest(isRate); b != nil {
		r.setBudget(b, secondsUp(b.reset.Sub(v.now)))
	}
	if v.refusedBy != nil {
		r.body = "{\n\"code\": 429,\n\"description\": \"Your IP is rate limited.\"\n}"
	}
}

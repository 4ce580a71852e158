package dialect

import "strings"

// A role is the figure that a header carries.
type role uint8

const (
	roleNone role = iota
	roleBare      // no word says which: the limit, or a structure of its own
	roleLimit
	roleRemaining
	roleUsed
	roleStatus // what remains, where nothing else says so
	roleReset
	roleWindow
	roleInterval
	roleRefill
	rolePolicy
	roleName
	roleCount // of the roles above, which describe one budget

	rolePartition
	roleDate
	roleAge
	roleCacheStatus
	roleCacheResult
	roleCacheFlag
	roleRevalidated
)

// roleWords say what a header carries, wherever they stand in its name.
var roleWords = map[string]role{
	"limit": roleLimit, "max": roleLimit, "maximum": roleLimit, "capacity": roleLimit,
	"allowed": roleLimit, "allotted": roleLimit,

	"remaining": roleRemaining, "remain": roleRemaining, "remains": roleRemaining,
	"left": roleRemaining, "available": roleRemaining,

	"used": roleUsed, "consumed": roleUsed, "observed": roleUsed,

	"reset": roleReset, "resets": roleReset, "expiry": roleReset, "expires": roleReset,

	"window": roleWindow, "period": roleWindow, "duration": roleWindow,
	"interval": roleInterval,
	"fillrate": roleRefill,
	"policy":   rolePolicy,
}

// lesserRoleWords say so only as the last word of a name that has none of
// roleWords. Elsewhere they tell budgets apart, as in Total-Remaining.
var lesserRoleWords = map[string]role{
	"total": roleLimit, "quota": roleLimit,
	"usage": roleUsed, "count": roleUsed, "current": roleUsed, "state": roleUsed,
	"status": roleStatus,
	"ttl":    roleReset,
	"name":   roleName, "resource": roleName, "bucket": roleName, "group": roleName,
}

var (
	// fillerWords never tell two budgets apart.
	fillerWords = wordSet("x per this in at after time timestamp epoch unix utc date count info")

	requestWords = wordSet("request requests req reqs call calls hits")

	concurrencyWords = wordSet("concurrent concurrency inflight parallel parallelism simultaneous")

	occupancyWords = wordSet("active current usage use running")

	// unitWords name what a budget counts.
	unitWords = wordSet(`tokens complexity points credits cost weight units bytes characters images errors runtime
		chars words pages documents rows records items pixels megapixels frames kb mb gb bandwidth usd cents`)

	// timedWords make the time after them what is counted, and not a window: Audio-Seconds.
	timedWords = wordSet("audio video speech media transcription compute cpu gpu execution processing")

	// credentialWords make the "token" after them the caller's, and not a unit.
	credentialWords = wordSet("api access auth user per")

	// unitPrefixes are part of the unit that they precede.
	unitPrefixes = wordSet("input output content")

	// waitWords mark a header that says when to retry, such as Next-Available.
	waitWords = wordSet("next retry")

	// foreignWords show that a limit is on something other than traffic, unless the name says
	// that it is a rate limit or counts requests.
	foreignWords = wordSet(`page pages paging pagination offset cursor result results item items
		record records row rows size length storage disk memory space file files upload uploads
		session sessions password login attempts trial license seats cache retries redirects
		documents words kb mb gb`)
)

// tokenUnits has the words that confine a budget of tokens to one side of a model's work.
var tokenUnits = map[string]string{
	"input": InputTokens, "prompt": InputTokens,
	"output": OutputTokens, "completion": OutputTokens, "generated": OutputTokens,
}

func wordSet(words string) map[string]bool {
	set := make(map[string]bool)
	for word := range strings.FieldsSeq(words) {
		set[word] = true
	}
	return set
}

// wordBreaks restores the breaks in names such as UserLimit, whose letter case
// net/http has erased, and closes up phrases that act as one word. Where two
// entries match at one place, the earlier wins.
var wordBreaks = strings.NewReplacer(
	"ratelimited", "-limited-", "rate-limited", "-limited-",
	"ratelimiting", "-ratelimit-", "rate-limiting", "-ratelimit-",
	"ratelimiter", "-ratelimit-", "rate-limiter", "-ratelimit-",
	"ratelimits", "-ratelimit-", "rate-limits", "-ratelimit-",
	"ratelimit", "-ratelimit-", "rate-limit", "-ratelimit-",
	"throttling", "-ratelimit-", "throttle", "-ratelimit-",
	"tokenlimit", "-tokens-ratelimit-",
	"admin", "-admin-", "minlimit", "-minute-limit-",
	"limits", "-limit-", "limit", "-limit-",
	"query-time", "-query-runtime-", "cpu-time", "-cpu-runtime-", "compute-time", "-compute-runtime-",
	"execution-time", "-execution-runtime-", "processing-time", "-processing-runtime-",
	"time-remaining-", "-runtime-remaining-",
	"time-remaining", "-reset-", "timeremaining", "-reset-", "remaining-time", "-reset-", "time-left", "-reset-",
	"renewalperiod", "-period-", "renewal-period", "-period-", "window-size", "-window-",
	"usage-based", "-usagebased-",
	"-rpm", "-requests-minute-", "-rpd", "-requests-day-", "-tpm", "-tokens-minute-", "-tpd", "-tokens-day-",
	"remaining", "-remaining-",
	"resets", "-reset-", "reset", "-reset-",
	"quota", "-quota-",
	"concurrency", "-concurrency-", "concurrent", "-concurrent-", "in-flight", "-inflight-",
	"burst-capacity", "-capacity-",
	"fill-rate", "-fillrate-", "refill-rate", "-fillrate-", "replenish-rate", "-fillrate-",
)

// millisecondHeaders count milliseconds although their names do not say so.
var millisecondHeaders = wordSet("x-amz-retry-after gw-ratelimit-reset")

package mock

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Headers is a family of response headers that report budgets.
type Headers string

// The header families. Those with room for one budget report the tightest.
const (
	// XRateLimit sends X-RateLimit-Limit, -Remaining, and -Reset in seconds from
	// now. It and its four variants report a concurrency cap as
	// X-RateLimit-ConcurrentLimit and -ConcurrentRemaining.
	XRateLimit Headers = "x-ratelimit"
	// XRateLimitEpoch gives the reset in seconds since 1970.
	XRateLimitEpoch Headers = "x-ratelimit-epoch"
	// XRateLimitEpochMillis gives the reset in milliseconds since 1970.
	XRateLimitEpochMillis Headers = "x-ratelimit-epoch-ms"
	// XRateLimitISO gives the reset as an ISO 8601 time.
	XRateLimitISO Headers = "x-ratelimit-iso"
	// XRateLimitDuration gives the reset as a duration, such as 6m0s.
	XRateLimitDuration Headers = "x-ratelimit-duration"
	// IETF06 sends RateLimit-Limit, -Remaining, -Reset and -Policy.
	IETF06 Headers = "ietf-06"
	// IETF07 sends RateLimit as a dictionary, and RateLimit-Policy.
	IETF07 Headers = "ietf-07"
	// IETF10 lists every budget by name in RateLimit and RateLimit-Policy, units
	// and concurrency caps included.
	IETF10 Headers = "ietf-10"
	// UnitSuffix reports a budget for each [Rule.Unit], as OpenAI does:
	// X-RateLimit-Limit-Tokens and so on, with durations for resets.
	UnitSuffix Headers = "unit-suffix"
	// UsagePair sends what is used and the limit, such as 32/40, in
	// X-Shopify-Shop-Api-Call-Limit. It has no reset.
	UsagePair Headers = "usage-pair"
	// RetryAfterOnly reports no budget. A refusal has Retry-After.
	RetryAfterOnly Headers = "retry-after-only"
	// Bare reports nothing. A refusal has no Retry-After, and no body if it is a 429.
	Bare Headers = "bare"
	// Mute is Bare with no body under any status, so that nothing tells a refusal from a failure.
	Mute Headers = "mute"
)

var headerFamilies = []Headers{
	XRateLimit, XRateLimitEpoch, XRateLimitEpochMillis, XRateLimitISO, XRateLimitDuration,
	IETF06, IETF07, IETF10, UnitSuffix, UsagePair, RetryAfterOnly, Bare, Mute,
}

// A Reset is how faithfully a response states a budget's reset.
type Reset string

// The ways to state a reset.
const (
	// ResetUp rounds up to a whole second.
	ResetUp Reset = "up"
	// ResetDown rounds down to a whole second.
	ResetDown Reset = "down"
	// ResetExact rounds up to a millisecond, with a fraction where needed.
	ResetExact Reset = "exact"
	// ResetConstant always says one window from now, whatever the truth.
	ResetConstant Reset = "constant"
	// ResetAbsent leaves the reset out.
	ResetAbsent Reset = "absent"
)

// A Wait is what a refusal says in Retry-After.
type Wait string

// The ways to state a wait.
const (
	// WaitExact is the time until the request would fit, rounded up to a second.
	WaitExact Wait = "exact"
	// WaitWindow always says the whole window, whatever the truth.
	WaitWindow Wait = "window"
	// WaitOne always says one second.
	WaitOne Wait = "one"
)

// A Dialect is the wire format of a [Generic] API. Its fields combine freely.
type Dialect struct {
	// Headers is the family that reports budgets. The default is XRateLimit.
	Headers Headers
	// Reset is how resets are stated. The default is ResetUp.
	Reset Reset
	// Status is that of a refusal, from 400 to 599, or [Drop]. The default is 429.
	Status int
	// NoRetryAfter leaves Retry-After out. By default a refusal has it.
	NoRetryAfter bool
	// Wait is what Retry-After says. The default is WaitExact.
	Wait Wait
}

// Generic returns an API that enforces rules and reports them in dialect d. With
// no rules it accepts everything.
func Generic(d Dialect, rules ...Rule) API {
	d.Headers = cmp.Or(d.Headers, XRateLimit)
	d.Reset = cmp.Or(d.Reset, ResetUp)
	d.Wait = cmp.Or(d.Wait, WaitExact)
	d.Status = cmp.Or(d.Status, http.StatusTooManyRequests)
	api := API{rules: specsOf(rules), respond: d.respond}
	if err := d.validate(); err != nil {
		api.err = fmt.Errorf("dialect: %w", err)
	}
	return api
}

func (d Dialect) validate() error {
	return cmp.Or(
		checkStatus("a refusal's", d.Status),
		oneOf("Headers", d.Headers, headerFamilies),
		oneOf("Reset", d.Reset, []Reset{ResetUp, ResetDown, ResetExact, ResetConstant, ResetAbsent}),
		oneOf("Wait", d.Wait, []Wait{WaitExact, WaitWindow, WaitOne}),
	)
}

func (d Dialect) respond(r *reply, v *verdict) {
	switch d.Headers {
	case RetryAfterOnly, Bare, Mute:
	case IETF06, IETF07:
		d.reportEarlyIETF(r, v)
	case IETF10:
		d.reportIETF10(r, v)
	case UnitSuffix:
		d.reportByUnit(r, v)
	case UsagePair:
		if b := v.tightest(isRate); b != nil {
			r.set("X-Shopify-Shop-Api-Call-Limit", fmt.Sprintf("%d/%d", b.limit-b.remaining, b.limit))
		}
	default:
		d.reportXRateLimit(r, v)
	}
	if v.refusedBy != nil {
		d.refuse(r, v)
	}
}

func (d Dialect) refuse(r *reply, v *verdict) {
	r.status = d.Status
	// Under another status, the body may be the only sign of a rate limit.
	r.body = `{"error":{"code":"rate_limit_exceeded","message":"Rate limit exceeded"}}`
	if d.Headers == Mute || d.Headers == Bare && d.Status == http.StatusTooManyRequests {
		r.contentType, r.body = "", ""
	}
	if d.Headers != Bare && d.Headers != Mute && !d.NoRetryAfter {
		r.set("Retry-After", secondsUp(d.wait(v)))
	}
}

func (d Dialect) wait(v *verdict) time.Duration {
	switch d.Wait {
	case WaitWindow:
		return max(v.refusedBy.window, time.Second)
	case WaitOne:
		return time.Second
	default:
		return v.retryAfter
	}
}

func (d Dialect) reportXRateLimit(r *reply, v *verdict) {
	if b := v.tightest(isRate); b != nil {
		r.setBudget(b, d.reset(b, v.now))
	}
	if b := v.tightest(isCap); b != nil {
		r.set("X-Ratelimit-Concurrentlimit", strconv.Itoa(b.limit))
		r.set("X-Ratelimit-Concurrentremaining", strconv.Itoa(b.remaining))
	}
}

func (d Dialect) reportByUnit(r *reply, v *verdict) {
	for i := range v.readings {
		b := &v.readings[i]
		unit := b.rule.Unit
		if b != v.tightest(func(other *reading) bool { return isRate(other) && other.rule.Unit == unit }) {
			continue
		}
		r.set(limitHeader+"-"+unit, strconv.Itoa(b.limit))
		r.set(remainingHeader+"-"+unit, strconv.Itoa(b.remaining))
		if reset := d.reset(b, v.now); reset != "" {
			r.set(resetHeader+"-"+unit, reset)
		}
	}
}

func (d Dialect) reportEarlyIETF(r *reply, v *verdict) {
	b := v.tightest(isRate)
	if b == nil {
		return
	}
	var policies []string
	for i := range v.readings {
		if p := &v.readings[i]; isRate(p) {
			policies = append(policies, strconv.Itoa(p.limit)+";w="+secondsUp(p.window))
		}
	}
	r.set("Ratelimit-Policy", strings.Join(policies, ", "))

	limit, remaining, reset := strconv.Itoa(b.limit), strconv.Itoa(b.remaining), d.reset(b, v.now)
	if d.Headers == IETF07 {
		r.set("Ratelimit", "limit="+limit+", remaining="+remaining+optional(", reset=", reset))
		return
	}
	r.set("Ratelimit-Limit", limit)
	r.set("Ratelimit-Remaining", remaining)
	if reset != "" {
		r.set("Ratelimit-Reset", reset)
	}
}

func (d Dialect) reportIETF10(r *reply, v *verdict) {
	if len(v.readings) == 0 {
		return
	}
	policies, states := make([]string, len(v.readings)), make([]string, len(v.readings))
	for i := range v.readings {
		b := &v.readings[i]
		name := strconv.Quote(b.rule.Name)
		policies[i] = name + ";q=" + strconv.Itoa(b.limit)
		states[i] = name + ";r=" + strconv.Itoa(b.remaining)
		if isCap(b) {
			policies[i] += `;qu="concurrent-requests"`
			continue
		}
		if b.rule.Unit != unitRequests {
			policies[i] += ";qu=" + strconv.Quote(b.rule.Unit)
		}
		policies[i] += ";w=" + secondsUp(b.window)
		states[i] += optional(";t=", d.reset(b, v.now))
	}
	r.set("Ratelimit-Policy", strings.Join(policies, ", "))
	r.set("Ratelimit", strings.Join(states, ", "))
}

func optional(prefix, value string) string {
	if value == "" {
		return ""
	}
	return prefix + value
}

// reset formats b's reset, or returns "" if the dialect has none.
func (d Dialect) reset(b *reading, now time.Time) string {
	at := b.reset
	switch d.Reset {
	case ResetAbsent:
		return ""
	case ResetConstant:
		at = now.Add(b.window)
	}
	// An absolute reset is rounded as an instant and a relative one as a wait, so
	// that only the first stays the same through a window.
	second := at.Truncate(time.Second)
	instant := second.Add(d.round(at.Sub(second)))
	switch d.Headers {
	case XRateLimitEpoch:
		return decimalSeconds(instant.UnixMilli())
	case XRateLimitEpochMillis:
		return strconv.FormatInt(instant.UnixMilli(), 10)
	case XRateLimitISO:
		return instant.UTC().Format(time.RFC3339Nano)
	case XRateLimitDuration, UnitSuffix:
		return d.round(at.Sub(now)).String()
	default:
		return decimalSeconds(d.round(at.Sub(now)).Milliseconds())
	}
}

func (d Dialect) round(t time.Duration) time.Duration {
	switch d.Reset {
	case ResetDown:
		return t.Truncate(time.Second)
	case ResetExact:
		return (t + time.Millisecond - 1).Truncate(time.Millisecond)
	default:
		return (t + time.Second - 1).Truncate(time.Second)
	}
}

func decimalSeconds(millis int64) string {
	if millis%1000 == 0 {
		return strconv.FormatInt(millis/1000, 10)
	}
	return strconv.FormatFloat(float64(millis)/1000, 'f', 3, 64)
}

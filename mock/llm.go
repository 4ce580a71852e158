package mock

import (
	"cmp"
	"fmt"
	"net/http"
	"time"
)

// A Tariff is a way of charging for tokens: so much as a call arrives, and so much in all
// when its answer is done. A budget of input or of output tokens charges only that half.
type Tariff string

// The tariffs. The cap is the most output that the request allows.
const (
	// Booked charges the prompt and the cap, and keeps both.
	Booked Tariff = "booked"
	// Refunded charges the prompt and the cap, and gives back what the answer left of the cap.
	Refunded Tariff = "refunded"
	// Larger charges the larger of the prompt and the cap, and keeps it.
	Larger Tariff = "larger"
	// AsProduced charges the prompt, and the answer when it is done, which can overdraw a budget.
	AsProduced Tariff = "as-produced"
)

// price returns what a call pays on arrival, and in all.
func (t Tariff) price(prompt, most, output int) (first, total int) {
	switch t {
	case Refunded:
		return prompt + most, prompt + output
	case Larger:
		return max(prompt, most), max(prompt, most)
	case AsProduced:
		return prompt, prompt + output
	default:
		return prompt + most, prompt + most
	}
}

// An LLM is how the models behind [OpenAI] or [Anthropic] answer, and are charged for.
//
// Both APIs have the limits "requests", "tokens", "input-tokens" and "output-tokens". Each is a
// token bucket for a minute, with a budget for each model: see [Limit.Part] and [WithAlgorithm].
// A call needs room for what it pays on arrival, and at least for one token. A request with no
// cap has one of 4,096. [WithServiceTime] delays the first token, and a [Fault] can be an [Overload].
type LLM struct {
	// Tariff is how tokens are charged. The default is Booked.
	Tariff Tariff
	// ReportAtEnd writes the budget headers once the answer is done and paid for, unless it is
	// streamed. By default they are as of the call's arrival.
	ReportAtEnd bool
	// RoundTo rounds the tokens that remain, in headers, to the nearest multiple. Anthropic
	// rounds to 1,000. The default is 1.
	RoundTo int
	// Output is the median length of an answer in tokens, before the cap cuts it. The same
	// request always gets the same length. The default is 200.
	Output int
	// Speed is how many tokens of an answer are written in a second. By default writing takes no time.
	Speed int
	// Tokenize counts the tokens in the text of a prompt, of which attachments are no part. It
	// must be safe for concurrent use. The default is one for every four bytes.
	Tokenize func(text string) int
}

func (l *LLM) validate() error {
	if min(l.RoundTo, l.Output, l.Speed) < 0 {
		return fmt.Errorf("RoundTo is %d, Output %d and Speed %d: want none below 0", l.RoundTo, l.Output, l.Speed)
	}
	return oneOf("Tariff", l.Tariff, []Tariff{Booked, Refunded, Larger, AsProduced})
}

// A vendor is an LLM with the wire formats of one API.
type vendor struct {
	LLM
	routes map[string]format // by the end of the path

	// report adds the budget headers, and the body of a refusal.
	report func(r *reply, v *verdict)

	// overloadStatus and overloadBody answer a request that is not streamed.
	overloadStatus int
	overloadBody   string
}

// A format is the wire format of one route.
type format struct {
	answer func(c *chat) string
	// These give the events of a stream. A route that has none embeds, and has no output.
	opening, closing func(c *chat) string
	piece            func(c *chat, text string) string
	overload         string
}

// perMinute is the sizes of an LLM API's limits.
type perMinute struct{ requests, tokens, input, output int }

const (
	unitTokens = "tokens"
	unitInput  = "input-tokens"
	unitOutput = "output-tokens"
)

func (v *vendor) api(n perMinute) API {
	v.Tariff = cmp.Or(v.Tariff, Booked)
	v.RoundTo = cmp.Or(v.RoundTo, 1)
	v.Output = cmp.Or(v.Output, 200)
	if v.Tokenize == nil {
		v.Tokenize = func(text string) int { return (len(text) + 3) / 4 }
	}
	rule := func(unit string, n int, price func(*chat) (first, total int)) spec {
		return spec{
			Rule:  Rule{Name: unit, Unit: unit, N: n, Per: time.Minute, Algorithm: TokenBucket, Divide: ByJSONField("model")},
			price: price,
		}
	}
	api := API{vendor: v, respond: v.respond, rules: []spec{
		rule(unitRequests, n.requests, func(*chat) (int, int) { return 1, 1 }),
		rule(unitTokens, n.tokens, func(c *chat) (int, int) { return v.Tariff.price(c.prompt, c.most, c.output) }),
		rule(unitInput, n.input, func(c *chat) (int, int) { return v.Tariff.price(c.prompt, 0, 0) }),
		rule(unitOutput, n.output, func(c *chat) (int, int) { return v.Tariff.price(0, c.most, c.output) }),
	}}
	if err := v.validate(); err != nil {
		api.err = fmt.Errorf("LLM: %w", err)
	}
	return api
}

func (v *vendor) respond(r *reply, verdict *verdict) {
	for i := range verdict.readings {
		if b := &verdict.readings[i]; b.rule.Unit != unitRequests {
			b.remaining = min((b.remaining+v.RoundTo/2)/v.RoundTo*v.RoundTo, b.limit)
		}
	}
	v.report(r, verdict)
	switch c := verdict.chat; {
	case verdict.refusedBy != nil:
	case c.streamed:
		r.contentType, r.body, r.events = streamType, "", c.events()
	default:
		r.body = c.format.answer(c)
	}
}

// overload words the failure as the vendor does. A stream has begun by then, with a 200.
func (v *vendor) overload(r *reply, c *chat) {
	if c.streamed {
		r.status, r.contentType, r.body = http.StatusOK, streamType, c.format.opening(c)+c.format.overload
		return
	}
	r.status, r.contentType, r.body = v.overloadStatus, jsonType, v.overloadBody
}

// settleLocked brings what an accepted call has paid to its total. It does so only once.
func (m *Mock) settleLocked(v *visit, now time.Time) (freed bool) {
	for i := range v.draws {
		d := &v.draws[i]
		if d.owed == 0 {
			continue
		}
		d.budget.advance(now)
		if d.owed > 0 {
			d.budget.take(d.owed)
		} else {
			d.budget.refund(v.admitted, -d.owed)
			freed = true
		}
		d.owed = 0
	}
	return freed
}

// finish settles a call whose answer is whole before its headers are sent.
func (m *Mock) finish(v *visit) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.nowLocked()
	freed := m.settleLocked(v, now)
	if verdict := &v.verdict; m.api.vendor.ReportAtEnd {
		verdict.now, verdict.service, verdict.readings = now, 0, verdict.readings[:0]
		for _, d := range v.draws {
			d.budget.advance(now)
			verdict.report(d.budget.read(d.cost))
		}
	}
	if freed {
		m.dispatchLocked()
	}
}

package mock

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Anthropic returns an API in the shape of Anthropic's, with /messages under any prefix. A model
// allows 50 "requests", 30,000 "input-tokens" and 8,000 "output-tokens" a minute, and the limit
// "tokens" of an [LLM] is off. While it is, and the other two are on, its headers give their sum.
func Anthropic(l LLM) API {
	const overload = `,"error":{"type":"overloaded_error","message":"Overloaded"}`
	v := &vendor{
		LLM: l,
		routes: map[string]format{"/messages": {
			answer: message, opening: messageOpening, piece: messagePiece, closing: messageClosing,
			overload: named("error", overload),
		}},
		report:         reportAnthropic,
		overloadStatus: 529,
		overloadBody:   `{"type":"error"` + overload + "}",
	}
	return v.api(perMinute{requests: 50, tokens: Unlimited, input: 30_000, output: 8_000})
}

func reportAnthropic(r *reply, v *verdict) {
	set := func(unit string, limit, remaining int, reset time.Time) {
		prefix := "Anthropic-Ratelimit-" + unit
		r.set(prefix+"-Limit", strconv.Itoa(limit))
		r.set(prefix+"-Remaining", strconv.Itoa(remaining))
		r.set(prefix+"-Reset", reset.Add(time.Second-1).UTC().Format(time.RFC3339))
	}
	byUnit := map[string]*reading{}
	for i := range v.readings {
		b := &v.readings[i]
		byUnit[b.rule.Unit] = b
		set(b.rule.Unit, b.limit, b.remaining, b.reset)
	}
	if in, out := byUnit[unitInput], byUnit[unitOutput]; in != nil && out != nil && byUnit[unitTokens] == nil {
		reset := in.reset
		if out.reset.Before(reset) {
			reset = out.reset
		}
		set(unitTokens, in.limit+out.limit, in.remaining+out.remaining, reset)
	}
	if b := v.refusedBy; b != nil {
		r.setRetryAfter(v)
		r.body = fmt.Sprintf(`{"type":"error","error":{"type":"rate_limit_error","message":"This request would exceed the rate limit of %d %s per minute."}}`,
			b.limit, strings.ReplaceAll(b.rule.Unit, "-", " "))
	}
}

const messageHead = `{"id":"msg_mock","type":"message","role":"assistant","model":%s,`

func message(c *chat) string {
	return fmt.Sprintf(messageHead+`"content":[{"type":"text","text":"%s"}],"stop_reason":%q,"usage":{"input_tokens":%d,"output_tokens":%d}}`,
		quote(c.model), words(c.output), c.ending("end_turn", "max_tokens"), c.prompt, c.output)
}

func messageOpening(c *chat) string {
	return named("message_start", `,"message":`+messageHead+`"content":[],"stop_reason":null,"usage":{"input_tokens":%d,"output_tokens":1}}`, quote(c.model), c.prompt) +
		named("content_block_start", `,"index":0,"content_block":{"type":"text","text":""}`)
}

func messagePiece(_ *chat, text string) string {
	return named("content_block_delta", `,"index":0,"delta":{"type":"text_delta","text":"%s"}`, text)
}

func messageClosing(c *chat) string {
	return named("content_block_stop", `,"index":0`) +
		named("message_delta", `,"delta":{"stop_reason":%q},"usage":{"output_tokens":%d}`, c.ending("end_turn", "max_tokens"), c.output) +
		named("message_stop", "")
}

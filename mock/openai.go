package mock

import (
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// OpenAI returns an API in the shape of OpenAI's, with /chat/completions, /responses and
// /embeddings under any prefix. A model allows 500 "requests" and 30,000 "tokens" a minute, and
// the other limits of an [LLM] are off. A streamed chat completion has usage only if the request
// asks for it in stream_options.
func OpenAI(l LLM) API {
	const overload = `"error":{"message":"The server is overloaded.","type":"service_unavailable_error","param":null,"code":"server_is_overloaded"}`
	v := &vendor{
		LLM: l,
		routes: map[string]format{
			"/chat/completions": {
				answer: completion, opening: completionOpening, piece: completionPiece, closing: completionClosing,
				overload: data("{" + overload + "}"),
			},
			"/responses": {
				answer: response, opening: responseOpening, piece: responsePiece, closing: responseClosing,
				overload: named("error", ","+overload),
			},
			"/embeddings": {answer: embedding},
		},
		report:         reportOpenAI,
		overloadStatus: http.StatusServiceUnavailable,
		overloadBody:   "{" + overload + "}",
	}
	return v.api(perMinute{requests: 500, tokens: 30_000, input: Unlimited, output: Unlimited})
}

func reportOpenAI(r *reply, v *verdict) {
	d := Dialect{Headers: UnitSuffix, Reset: ResetExact}
	d.reportByUnit(r, v)
	b := v.refusedBy
	if b == nil {
		return
	}
	budget := fmt.Sprintf("%s on %s per min: Limit %d", v.chat.model, b.rule.Unit, b.limit)
	message := fmt.Sprintf("Request too large for %s, Requested %d.", budget, b.cost)
	if b.cost <= b.limit {
		wait := d.round(v.retryAfter)
		r.setRetryAfter(v)
		r.set("Retry-After-Ms", strconv.FormatInt(int64(wait/time.Millisecond), 10))
		message = fmt.Sprintf("Rate limit reached for %s, Used %d, Requested %d. Please try again in %v.", budget, b.limit-b.remaining, b.cost, wait)
	}
	r.body = fmt.Sprintf(`{"error":{"message":%s,"type":%q,"param":null,"code":"rate_limit_exceeded"}}`, quote(message), b.rule.Unit)
}

func completion(c *chat) string {
	return fmt.Sprintf(`{"id":"chatcmpl-mock","object":"chat.completion","model":%s,`+
		`"choices":[{"index":0,"message":{"role":"assistant","content":"%s"},"finish_reason":%q}],"usage":%s}`,
		quote(c.model), words(c.output), c.ending("stop", "length"), completionUsage(c))
}

func completionUsage(c *chat) string {
	return fmt.Sprintf(`{"prompt_tokens":%d,"completion_tokens":%d,"total_tokens":%d}`, c.prompt, c.output, c.prompt+c.output)
}

func completionChunk(c *chat, choice, usage string) string {
	if !c.withUsage {
		usage = ""
	}
	return data(`{"id":"chatcmpl-mock","object":"chat.completion.chunk","model":%s,"choices":[%s]%s}`, quote(c.model), choice, optional(`,"usage":`, usage))
}

func completionOpening(c *chat) string {
	return completionChunk(c, `{"index":0,"delta":{"role":"assistant","content":""},"finish_reason":null}`, "null")
}

func completionPiece(c *chat, text string) string {
	return completionChunk(c, `{"index":0,"delta":{"content":"`+text+`"},"finish_reason":null}`, "null")
}

func completionClosing(c *chat) string {
	events := completionChunk(c, `{"index":0,"delta":{},"finish_reason":"`+c.ending("stop", "length")+`"}`, "null")
	if c.withUsage {
		events += completionChunk(c, "", completionUsage(c))
	}
	return events + data("[DONE]")
}

func response(c *chat) string {
	return fmt.Sprintf(`{"id":"resp_mock","object":"response","model":%s,"status":%q,`+
		`"output":[{"id":"msg_mock","type":"message","role":"assistant","content":[{"type":"output_text","text":"%s"}]}],`+
		`"usage":{"input_tokens":%d,"output_tokens":%d,"total_tokens":%d}}`,
		quote(c.model), c.ending("completed", "incomplete"), words(c.output), c.prompt, c.output, c.prompt+c.output)
}

func responseOpening(c *chat) string {
	return named("response.created", `,"response":{"id":"resp_mock","object":"response","model":%s,"status":"in_progress","output":[],"usage":null}`, quote(c.model))
}

func responsePiece(_ *chat, text string) string {
	return named("response.output_text.delta", `,"item_id":"msg_mock","output_index":0,"content_index":0,"delta":"%s"`, text)
}

func responseClosing(c *chat) string {
	return named(c.ending("response.completed", "response.incomplete"), `,"response":%s`, response(c))
}

// embedding has one short vector, however many inputs there are.
func embedding(c *chat) string {
	return fmt.Sprintf(`{"object":"list","model":%s,"data":[{"object":"embedding","index":0,"embedding":[0.6,0.8]}],`+
		`"usage":{"prompt_tokens":%[2]d,"total_tokens":%[2]d}}`, quote(c.model), c.prompt)
}

package worlds

import (
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/politely-go/politely/mock"
)

// An llm is a server whose budgets are in tokens.
type llm struct {
	api       mock.API
	algorithm mock.Algorithm
	limits    []mock.Limit
	about     string
}

func (l *llm) options() []mock.Option {
	options := []mock.Option{mock.WithAlgorithm(l.algorithm)}
	for _, name := range l.api.LimitNames() {
		options = append(options, mock.WithLimit(mock.Limit{Name: name, N: mock.Unlimited}))
	}
	// Vendors always report a budget of requests, but here it is never the one that binds.
	for _, limit := range append([]mock.Limit{{Name: "requests", N: 10_000}}, l.limits...) {
		options = append(options, mock.WithLimit(limit))
	}
	return options
}

// tokens is a batch of prompts, against a limit on tokens in a minute.
func tokens(w *World, d dice) {
	w.Rules, w.Dialect = nil, mock.Dialect{}
	w.Workers, w.age = pick(d, 8, 16, 32, 64, d.between(8, 64)), d.duration(0, 5*time.Second)
	w.service = d.duration(200*time.Millisecond, time.Second).Round(10 * time.Millisecond)

	most, bytesPerToken := d.figure(100, 4096, 100, 256, 500, 1000, 1024, 2000, 2048, 4096), d.share(3, 4.5)
	model := mock.LLM{
		Tariff:      pick(d, mock.Booked, mock.Refunded, mock.Larger, mock.AsProduced),
		ReportAtEnd: d.oneIn(2),
		Output:      int(d.scale(50, min(float64(most), 800))),
		Speed:       d.between(40, 200),
		Tokenize:    tokenizer(bytesPerToken),
	}
	w.llm = &llm{algorithm: pick(d, mock.TokenBucket, mock.TokenBucket, mock.FixedWindow, mock.ClockWindow), limits: tokenLimits(d)}
	w.llm.api, w.traffic = chatRoute(d, model, most)
	w.traffic.write(d, w.Requests, d.scale(300, 3000)*bytesPerToken)

	w.llm.about = string(w.llm.algorithm)
	for _, l := range w.llm.limits {
		w.llm.about += fmt.Sprintf(", %d %s", l.N, l.Name)
	}
	w.llm.about += fmt.Sprintf(" in 60s; %s, reported at the end: %v; %.1f bytes a token; outputs of about %d, at %d a second",
		model.Tariff, model.ReportAtEnd, bytesPerToken, model.Output, model.Speed)
}

// tokenLimits returns one budget for all tokens, or else one for either half, or for each.
func tokenLimits(d dice) []mock.Limit {
	n := 1000 * d.figure(30, 200, 30, 40, 50, 60, 80, 90, 100, 150, 200)
	// Vendors allow about a fifth as much output as input.
	input, output := mock.Limit{Name: "input-tokens", N: n}, mock.Limit{Name: "output-tokens", N: n / 5}
	if d.oneIn(3) {
		return pick(d, []mock.Limit{input}, []mock.Limit{output}, []mock.Limit{input, output})
	}
	return []mock.Limit{{Name: "tokens", N: n}}
}

// tokenizer counts a text by its length, but is up to a tenth off for each: no client can know better.
func tokenizer(bytesPerToken float64) func(string) int {
	return func(text string) int {
		luck := float64(crc32.ChecksumIEEE([]byte(text))) / math.MaxUint32
		return int(math.Ceil(float64(len(text)) / bytesPerToken * (0.9 + 0.2*luck)))
	}
}

func chatRoute(d dice, model mock.LLM, most int) (mock.API, traffic) {
	type route struct {
		api                       func(mock.LLM) mock.API
		path, cap, prompt, stream string
	}
	const messages, stream = `"messages":[{"role":"user","content":"{n} {text}"}]`, `,"stream":true`
	r := pick(d,
		route{mock.OpenAI, "/v1/chat/completions", pick(d, "max_tokens", "max_completion_tokens"), messages, stream + `,"stream_options":{"include_usage":true}`},
		route{mock.OpenAI, "/v1/responses", "max_output_tokens", `"input":"{n} {text}"`, stream},
		route{mock.Anthropic, "/v1/messages", "max_tokens", messages, stream},
	)
	fields := []string{`"model":"sage-2"`, fmt.Sprintf(`%q:%d`, r.cap, most), r.prompt}
	if d.oneIn(2) {
		slices.Reverse(fields)
	}
	return r.api(model), post(r.path, jsonType, fmt.Sprintf("{%s,%s,%s%s}", fields[0], fields[1], fields[2], pick(d, "", "", r.stream)))
}

// write gives n requests their {text}, of a mean length: about even, or varying a hundredfold.
func (t *traffic) write(d dice, n int, mean float64) {
	least, most := 0.9*mean, 1.1*mean
	if d.oneIn(2) {
		least = mean * math.Log(100) / 99 // which keeps the mean
		most = 100 * least
	}
	t.lengths = make([]int, n)
	for i := range t.lengths {
		t.lengths[i] = int(d.scale(least, most))
	}
}

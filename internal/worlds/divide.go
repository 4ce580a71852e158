package worlds

import (
	"net/http"
	"strings"

	"github.com/politely-go/politely/mock"
)

// divided gives the job several kinds of request, which mostly have a budget each. In
// the other worlds they only look as if they might.
func divided(w *World, d dice) {
	w.Requests = longJob
	n := d.between(2, 5)
	w.divide(d, n, d.IntN(dividingKinds+2))
}

// dividingKinds is how many of the kinds that divide knows have a budget for each part.
const dividingKinds = 4

func (w *World) divide(d dice, n, kind int) {
	rule := &w.Rules[0]
	var parts []string
	switch kind {
	case 0:
		w.traffic, parts = get(pick(d, "/v1/{part}", "/v1/{part}?page={n}", "/v1/{part}/{n}")), some(d, resources, n)
		rule.Divide = mock.ByPathSegment(1)
	case 1:
		w.traffic = pick(d,
			get("/v1/channels/{part}/messages"),
			get("/v1/channels/{part}/messages/{n}"),
			post("/v1/channels/{part}/messages", jsonType, `{"content":"hello {n}"}`),
		)
		parts, rule.Divide = ids(d, n), mock.ByPathSegment(2)
	case 2:
		if d.oneIn(3) {
			w.traffic = post("/v1/sendMessage", jsonType, `{"chat_id":{part},"text":"hello {n}"}`)
			parts, rule.Divide = numbers(d, n, 1e8), mock.ByJSONField("chat_id")
			break
		}
		w.traffic = post("/v1/chat/completions", jsonType, pick(d,
			`{"model":"{part}","messages":[{"role":"user","content":"hello {n}"}]}`,
			`{"messages":[{"role":"user","content":"hello {n}"}],"model":"{part}"}`,
		))
		parts, rule.Divide = some(d, models, n), mock.ByJSONField("model")
	case 3:
		field := pick(d, "channel", "chat_id")
		w.traffic = post("/api/chat.postMessage", formType, field+"={part}&text=hello+{n}")
		parts, rule.Divide = ids(d, n), mock.ByFormField(field)
	case 4:
		w.traffic, parts = get(pick(d, "/v1/{part}", "/v1/{part}/{n}")), some(d, resources, d.between(2, len(resources)))
	default:
		w.traffic.key, parts = "key-{part}", numbers(d, d.between(2, 12), 1e3)
		rule.Scope = mock.PerIP
	}
	w.traffic.share(d, parts)
	if rule.Divide != nil {
		w.sizeParts(d)
	}
}

func (w *World) sizeParts(d dice) {
	equal := d.oneIn(2)
	for i, part := range w.traffic.parts {
		limit := mock.Limit{Part: part, N: w.Rules[0].N}
		if i > 0 && !equal {
			limit.N = d.limit(10, 300)
		}
		w.Parts = append(w.Parts, limit)
	}
}

func nested(w *World, d dice) {
	w.Requests = longJob
	pick(d, twoFacets, insideWider)(w, d)
}

// twoFacets gives a budget to each pair of values of two facets.
func twoFacets(w *World, d dice) {
	rule, n, m := &w.Rules[0], d.between(2, 3), d.between(2, 3)
	byKey := func(r *http.Request) string { return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer key-") }
	var parts, others []string
	switch d.IntN(3) {
	case 0:
		w.traffic, parts, others = get("/v1/channels/{part}/{other}"), ids(d, n), some(d, resources, m)
		rule.Divide = byBoth(mock.ByPathSegment(2), mock.ByPathSegment(3))
	case 1:
		w.traffic, parts, others = get(pick(d, "/v1/{part}", "/v1/{part}/{n}")), some(d, resources, n), numbers(d, m, 1e3)
		w.traffic.key, rule.Divide = "key-{other}", byBoth(mock.ByPathSegment(1), byKey)
	default:
		w.traffic = post("/v1/chat/completions", jsonType, `{"model":"{part}","messages":[{"role":"user","content":"hello {n}"}]}`)
		parts, others = some(d, models, n), numbers(d, m, 1e3)
		w.traffic.key, rule.Divide = "key-{other}", byBoth(mock.ByJSONField("model"), byKey)
	}
	var pairs []string
	for _, part := range parts {
		for _, other := range others {
			pairs = append(pairs, part+pairSeparator+other)
		}
	}
	w.traffic.share(d, pairs)
	w.sizeParts(d)
}

func byBoth(first, second func(*http.Request) string) func(*http.Request) string {
	return func(r *http.Request) string { return first(r) + pairSeparator + second(r) }
}

// insideWider puts divided budgets inside one that is larger than each, but smaller than their
// sum. The headers report whichever is the tighter.
func insideWider(w *World, d dice) {
	w.divide(d, d.between(2, 5), d.IntN(dividingKinds))
	largest := 0
	for _, p := range w.Parts {
		largest = max(largest, p.N)
	}
	w.Rules = append(w.Rules, mock.Rule{
		Name: "wider",
		N:    largest + int(d.share(0.2, 0.8)*float64(w.perWindow()-largest)),
		Per:  w.Rules[0].Per,
	})
}

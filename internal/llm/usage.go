package llm

import (
	"bytes"
	"cmp"
	"net/http"
	"regexp"
	"strconv"
)

// Usage is what an answer says of the tokens that its call used.
type Usage struct {
	// Input is the whole prompt, and Cached the part of it that was read from a cache. Output
	// includes reasoning. All are 0 unless Known.
	Input, Output, Cached int64
	// Known reports that the answer gave its final counts.
	Known bool
	// Overloaded reports that the body had an error about the server's load, or a rate limit.
	Overloaded bool
}

// A counter is one of the figures in a usage object.
type counter uint8

const (
	wholeInput counter = iota
	plainInput         // Anthropic and Bedrock leave out of it what a cache read or wrote.
	cacheRead
	cacheWrite
	cachedPart // of either kind of input
	toolInput
	output
	thoughts // apart from the output
	total
	counters
)

// usagePaths are where a usage object stands, and counterNames what is in one.
var (
	usagePaths = []string{
		"usage.", "message.usage.", "response.usage.", "xgroq.usage.", "usagemetadata.", "amazonbedrockinvocationmetrics.",
	}
	counterNames = map[string]counter{
		"prompttokens": wholeInput, "prompttokencount": wholeInput,
		"inputtokens": plainInput, "inputtokencount": plainInput,
		"cachereadinputtokens": cacheRead, "cachereadinputtokencount": cacheRead,
		"cachecreationinputtokens": cacheWrite, "cachewriteinputtokens": cacheWrite, "cachewriteinputtokencount": cacheWrite,
		"prompttokensdetails.cachedtokens": cachedPart, "inputtokensdetails.cachedtokens": cachedPart, "cachedcontenttokencount": cachedPart,
		"completiontokens": output, "outputtokens": output, "outputtokencount": output, "candidatestokencount": output,
		"tooluseprompttokencount": toolInput, "thoughtstokencount": thoughts,
		"totaltokens": total, "totaltokencount": total,
	}
	counterHeaders = map[string]counter{
		"X-Amzn-Bedrock-Input-Token-Count":             plainInput,
		"X-Amzn-Bedrock-Output-Token-Count":            output,
		"X-Amzn-Bedrock-Cache-Read-Input-Token-Count":  cacheRead,
		"X-Amzn-Bedrock-Cache-Write-Input-Token-Count": cacheWrite,
	}
	overloadCode = regexp.MustCompile(`(?i)overload|rate_?limit|throttl|too_?many|slow_?down|resource_exhausted|unavailable|^(?:429|503|529)$`)
)

// A tally is what an answer has said so far. A stream's counts are running totals.
type tally struct {
	counts     [counters]int64
	awaitsStop bool // the stream is of a kind that announces its end
	stopped    bool // it has done so
	failed     bool
	overloaded bool
}

func (t *tally) readHeader(header http.Header) {
	for name, c := range counterHeaders {
		if n, err := strconv.ParseInt(header.Get(name), 10, 64); err == nil {
			t.counts[c] = min(max(n, 0), maxCount)
		}
	}
}

func (t *tally) visit(l *leaf) {
	if l.blank() {
		return
	}
	switch string(l.path) {
	case "type":
		switch string(l.head) {
		case "message_start":
			t.awaitsStop = true
		case "message_stop", "response.completed", "response.incomplete", "response.failed":
			t.stopped = true
		case "error":
			t.failed = true
		}
	case "error", "error.type", "error.code", "error.status", "response.error.code":
		t.failed = true
		fallthrough
	case "code":
		t.overloaded = t.overloaded || overloadCode.Match(l.head)
	}
	for _, prefix := range usagePaths {
		if name, ok := bytes.CutPrefix(l.path, []byte(prefix)); ok {
			if c, ok := counterNames[string(name)]; ok {
				t.counts[c] = max(t.counts[c], l.count())
			}
		}
	}
}

func (t *tally) counted() bool { return t.counts != [counters]int64{} }

// usage sums up an answer, which is either complete or not.
func (t *tally) usage(complete bool) Usage {
	if !complete || t.failed || !t.counted() {
		return Usage{Overloaded: t.failed && t.overloaded}
	}
	n := &t.counts
	u := Usage{Known: true, Output: n[output] + n[thoughts], Cached: max(n[cachedPart], n[cacheRead])}
	u.Input = cmp.Or(n[wholeInput], n[plainInput]+n[cacheRead]+n[cacheWrite]) + n[toolInput]
	// Some embeddings give nothing but a total, and some models' reasoning shows only there.
	u.Input = cmp.Or(u.Input, max(n[total]-u.Output, 0))
	u.Output = max(u.Output, n[total]-u.Input)
	u.Cached = min(u.Cached, u.Input)
	return u
}

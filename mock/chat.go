package mock

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"
)

// A chat is a call to a model, with the answer that it will get.
type chat struct {
	format              format
	model               string
	streamed, withUsage bool

	prompt, most, output int           // in tokens
	writing              time.Duration // of the whole output
}

// chatRequest has the fields that matter of every route's request.
type chatRequest struct {
	Model         string `json:"model"`
	Stream        bool   `json:"stream"`
	StreamOptions struct {
		IncludeUsage bool `json:"include_usage"`
	} `json:"stream_options"`

	MaxTokens           uint32 `json:"max_tokens"`
	MaxCompletionTokens uint32 `json:"max_completion_tokens"`
	MaxOutputTokens     uint32 `json:"max_output_tokens"`

	// Each may be a string, or a list of strings, messages or blocks.
	System       any `json:"system"`
	Instructions any `json:"instructions"`
	Messages     any `json:"messages"`
	Input        any `json:"input"`

	Tools json.RawMessage `json:"tools"`
}

const (
	defaultCap = 4096
	// longestAnswer bounds the memory that a request can ask for.
	longestAnswer = 1 << 20
)

// read returns the call that r makes. Its answer depends only on its body and on seed.
func (v *vendor) read(r *http.Request, seed uint64) (*chat, error) {
	routes := slices.Sorted(maps.Keys(v.routes))
	i := slices.IndexFunc(routes, func(end string) bool { return strings.HasSuffix(r.URL.Path, end) })
	if i < 0 {
		return nil, fmt.Errorf("unknown route %q: want a path that ends in one of %q", r.URL.Path, routes)
	}
	body := peekBody(r)
	var req chatRequest
	if err := json.Unmarshal(body, &req); err != nil {
		return nil, fmt.Errorf("the body is not a call to a model: %w", err)
	}
	var text strings.Builder
	collectText(&text, []any{req.System, req.Instructions, req.Messages, req.Input})
	text.Write(req.Tools)

	c := &chat{format: v.routes[routes[i]], model: req.Model, prompt: max(v.Tokenize(text.String()), 0)}
	if c.format.piece == nil {
		return c, nil
	}
	c.streamed, c.withUsage = req.Stream, req.StreamOptions.IncludeUsage
	c.most = int(min(cmp.Or(req.MaxCompletionTokens, req.MaxOutputTokens, req.MaxTokens, defaultCap), longestAnswer))
	random := rand.New(rand.NewPCG(seed, uint64(crc32.ChecksumIEEE(body))))
	c.output = max(int(min(float64(v.Output)*longTail(random), float64(c.most))), 1)
	if v.Speed > 0 {
		c.writing = time.Duration(c.output) * time.Second / time.Duration(v.Speed)
	}
	return c, nil
}

// collectText writes the text in a decoded JSON value. It passes over attachments, whose data
// goes by other names.
func collectText(text *strings.Builder, value any) {
	switch value := value.(type) {
	case string:
		text.WriteString(value)
	case []any:
		for _, item := range value {
			collectText(text, item)
		}
	case map[string]any:
		collectText(text, value["text"])
		collectText(text, value["content"])
	}
}

// words returns a text of so many tokens.
func words(tokens int) string { return strings.Repeat("and ", tokens) }

// ending returns the reason that the answer ended, given the vendor's words for the two.
func (c *chat) ending(whole, cut string) string {
	if c.output == c.most {
		return cut
	}
	return whole
}

// events returns the answer as a stream, in a few pieces at even steps.
func (c *chat) events() []event {
	pieces := min(c.output, 8)
	events := []event{{text: c.format.opening(c)}}
	for i := range pieces {
		tokens := (i+1)*c.output/pieces - i*c.output/pieces
		events = append(events, event{c.writing * time.Duration(i+1) / time.Duration(pieces), c.format.piece(c, words(tokens))})
	}
	return append(events, event{c.writing, c.format.closing(c)})
}

// quote returns s as a JSON string.
func quote(s string) string {
	text, _ := json.Marshal(s) //nolint:errchkjson // a string always encodes
	return string(text)
}

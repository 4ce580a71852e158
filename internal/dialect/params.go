package dialect

import (
	"cmp"
	"strings"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// setParams reads `key=value` parameters in the IETF drafts' spellings and
// those of their imitators.
func (b *Bucket) setParams(params string) {
	for key, value := range parameters(params) {
		b.setParam(key, value)
	}
}

func (b *Bucket) setParam(key, value string) {
	switch key {
	case "q", "limit":
		b.Limit = figure.ParseCount(value)
	case "l", "quota", "total", "max":
		if b.Limit == unstated {
			b.Limit = figure.ParseCount(value)
		}
	case "r", "remaining":
		b.Remaining = figure.ParseCount(value)
	case "a", "available":
		if b.Remaining == unstated {
			b.Remaining = figure.ParseCount(value)
		}
	case "t", "reset", "resets":
		b.Reset = figure.ParseMoment(value, 0)
	case "w":
		b.Window = figure.ParseSpan(value, 0)
	case "window", "period":
		b.Window = cmp.Or(b.Window, figure.ParseSpan(value, 0))
	case "qu", "unit":
		b.Unit = parseUnit(value)
	case "pk":
		b.Partition = value
	case "name", "policy", "b":
		b.setName(value)
	}
}

// setItemParams reads the parameters of an item in the drafts' form. One that has its count as the
// drafts give it follows them, and there any other parameter is a comment.
func (b *Bucket) setItemParams(params string) {
	numeric := b.Limit != unstated // as in `100;w=60`, from before items had names
	for key, value := range parameters(params) {
		switch {
		case isOneOf(key, "q", "r", "t", "w", "qu", "pk"),
			numeric && (key == "window" || key == "name"): // the first draft; Envoy
			b.setParam(key, value)
		case key != "" && key[0] == '"': // "fixed window";"api";q=1000
			b.setName(unquote(key))
		}
	}
	if b.Limit == unstated && b.Remaining == unstated {
		b.setParams(params)
	}
}

// setLiveParams is setItemParams for an item of the RateLimit header. There, w is
// the time left in the window, unless t has already said that.
func (b *Bucket) setLiveParams(params string) {
	b.setItemParams(params)
	if !b.Reset.Stated() {
		b.Reset, b.Window = figure.ParseMoment(findParam(params, "w"), 0), 0
	}
}

// setWindow takes only the window from params, if they give one.
func (b *Bucket) setWindow(params string) {
	if params == "" {
		return
	}
	var stated Bucket
	stated.setParams(params)
	b.Window = cmp.Or(stated.Window, b.Window)
}

func findParam(params, want string) string {
	for key, value := range parameters(params) {
		if key == want {
			return value
		}
	}
	return ""
}

func parseUnit(s string) string {
	if s = document.Clean(strings.ToLower(s), maxName); s == "" || requestWords[s] {
		return Requests
	}
	return s
}

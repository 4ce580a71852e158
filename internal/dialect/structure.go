package dialect

import (
	"cmp"
	"strings"

	"github.com/politely-go/politely/internal/document"
	"github.com/politely-go/politely/internal/figure"
)

// appendStructure reads a header that describes whole budgets by itself.
func (g *group) appendStructure(buf []Bucket, l *line) []Bucket {
	dictionary := emptyBucket(g.unit) // limit=100, remaining=50, reset=5
	items := l.list()
	for item := items.next(); item != "" && len(buf) < maxBuckets; item = items.next() {
		b := emptyBucket(g.unit)
		head, params := cutUnquoted(item, ';')
		switch keyed := head != "" && head[0] != '"' && strings.Contains(head, "="); {
		case figure.StartsWithDigit(head) && params == "":
			g.readPair(&b, head, l.role)
		case keyed && strings.Contains(head, "/"):
			buf = g.appendKeyedPairs(buf, item)
		case keyed && params == "":
			dictionary.setParams(head)
		case keyed: // total=100; remaining=99
			b.setParams(item)
		case l.role == roleRemaining: // Provider/Policy;107
			b.setName(head)
			b.Remaining = figure.ParseCount(trim(params))
		default: // "burst";r=50;t=30
			b.setName(unquote(head))
			b.setLiveParams(params)
		}
		buf = g.addStructured(buf, &b)
	}
	return g.addStructured(buf, &dictionary)
}

func (g *group) addStructured(buf []Bucket, b *Bucket) []Bucket {
	if b.Remaining == unstated && (b.Limit == unstated || !g.sure) {
		return buf
	}
	b.Window = cmp.Or(b.Window, g.window)
	if !b.Reset.Stated() {
		b.Reset = g.reset
	}
	return add(buf, b)
}

func (b *Bucket) setName(name string) {
	b.Name = document.Clean(name, maxName)
	b.Named = b.Name != ""
}

// setParams reads `key=value` parameters in the IETF drafts' spellings and
// those of their imitators.
func (b *Bucket) setParams(params string) {
	for params != "" {
		var key, value string
		if key, value, params = cutParam(params); !b.setDraftParam(key, value) {
			b.setLookalikeParam(key, value)
		}
	}
}

// setDraftParam reads a parameter that the drafts define, and reports whether it is one.
func (b *Bucket) setDraftParam(key, value string) bool {
	switch key {
	case "q":
		b.Limit = figure.ParseCount(value)
	case "r":
		b.Remaining = figure.ParseCount(value)
	case "t":
		b.Reset = figure.ParseMoment(value, 0)
	case "w":
		b.Window = figure.ParseSpan(value, 0)
	case "qu":
		b.Unit = parseUnit(value)
	case "pk":
		b.Partition = value
	default:
		return false
	}
	return true
}

func (b *Bucket) setLookalikeParam(key, value string) {
	switch key {
	case "limit":
		b.Limit = figure.ParseCount(value)
	case "l", "quota", "total", "max":
		if b.Limit == unstated {
			b.Limit = figure.ParseCount(value)
		}
	case "remaining":
		b.Remaining = figure.ParseCount(value)
	case "a", "available":
		if b.Remaining == unstated {
			b.Remaining = figure.ParseCount(value)
		}
	case "reset", "resets":
		b.Reset = figure.ParseMoment(value, 0)
	case "window", "period":
		b.Window = cmp.Or(b.Window, figure.ParseSpan(value, 0))
	case "unit":
		b.Unit = parseUnit(value)
	case "name", "policy", "b":
		b.setName(value)
	}
}

// setItemParams reads the parameters of an item in the drafts' form. One that has its count as the
// drafts give it follows them, and there any other parameter is a comment.
func (b *Bucket) setItemParams(params string) {
	numeric := b.Limit != unstated // as in `100;w=60`, from before items had names
	for rest := params; rest != ""; {
		var key, value string
		if key, value, rest = cutParam(rest); b.setDraftParam(key, value) {
			continue
		}
		switch {
		case numeric && (key == "window" || key == "name"): // the first draft; Envoy
			b.setLookalikeParam(key, value)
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
	for params != "" {
		var key, value string
		if key, value, params = cutParam(params); key == want {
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

// applyPolicies joins the quota policies listed in l to the live budgets in
// buf[start:], and appends those that have none.
func (g *group) applyPolicies(buf []Bucket, start int, l *line) []Bucket {
	items := l.list()
	for item := items.next(); item != ""; item = items.next() {
		head, params := cutUnquoted(item, ';')
		if params == "" {
			continue
		}
		policy := emptyBucket(g.unit)
		if policy.Limit = figure.ParseCount(head); policy.Limit == unstated {
			policy.setName(unquote(head))
		}
		policy.setItemParams(params)
		if policy.Limit == unstated {
			continue
		}
		policy.Closed = policy.Limit == 0
		if live := governed(buf[start:], &policy); live != nil {
			live.Limit, live.Unit, live.Closed = policy.Limit, policy.Unit, policy.Closed
			live.unitless = live.unitless && live.Window != 0 // The drafts count in seconds.
			live.Window = cmp.Or(policy.Window, live.Window)
			live.Partition = cmp.Or(live.Partition, policy.Partition)
			if policy.Named {
				live.Name, live.Named = policy.Name, true
			}
		} else {
			buf = add(buf, &policy)
		}
	}
	return buf
}

// governed returns the bucket that policy describes, or nil. The drafts match
// them by name, and before there were names, by quota.
func governed(buckets []Bucket, policy *Bucket) *Bucket {
	for i := range buckets {
		b := &buckets[i]
		if !agree(b.Window, policy.Window, 0) || !agree(b.Partition, policy.Partition, "") {
			continue
		}
		if b.Named && policy.Named {
			if b.Name == policy.Name {
				return b
			}
		} else if b.Limit == policy.Limit || b.Limit == unstated && b.Remaining <= policy.Limit {
			return b
		}
	}
	return nil
}

package worlds

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// traffic is what a job's requests look like. In its templates, {part} stands for a
// request's part, and {n} for a number that no other request has. A part that is a pair fills
// {part} and {other}. In the body, {text} stands for a prompt.
type traffic struct {
	target            string // path and query
	contentType, body string // a request with a body is a POST
	key               string

	parts []string
	mix   string // how the parts follow each other, in words
	order []int  // the index of each request's part, repeated as needed

	lengths []int // of each request's text, in bytes
}

const (
	origin        = "https://api.example.test"
	pairSeparator = "+"
)

// prose is longer than any prompt.
var prose = strings.Repeat("Sum up this report in plain words. ", 2000)

func (t *traffic) request(i int) *http.Request {
	fill := func(template string) string {
		if len(t.parts) > 0 {
			part, other, _ := strings.Cut(t.parts[t.order[i%len(t.order)]], pairSeparator)
			template = strings.ReplaceAll(strings.ReplaceAll(template, "{part}", part), "{other}", other)
		}
		template = strings.ReplaceAll(template, "{n}", strconv.Itoa(1000+i))
		if len(t.lengths) > 0 {
			template = strings.Replace(template, "{text}", prose[:t.lengths[i]], 1)
		}
		return template
	}
	var req *http.Request
	var err error
	if t.body == "" {
		req, err = http.NewRequest(http.MethodGet, origin+fill(t.target), nil)
	} else {
		req, err = http.NewRequest(http.MethodPost, origin+fill(t.target), strings.NewReader(fill(t.body)))
	}
	if err != nil {
		panic("worlds: a template is not a URL: " + err.Error())
	}
	if t.body != "" {
		req.Header.Set("Content-Type", t.contentType)
	}
	req.Header.Set("Authorization", "Bearer "+fill(t.key))
	return req
}

func (t *traffic) String() string {
	s := "GET " + t.target
	if t.body != "" {
		s = "POST " + t.target + " " + t.body
	}
	if t.key != oneKey {
		s += " with the key " + t.key
	}
	if len(t.lengths) > 0 {
		s += fmt.Sprintf(", texts of %d to %d bytes", slices.Min(t.lengths), slices.Max(t.lengths))
	}
	if len(t.parts) > 0 {
		s += fmt.Sprintf(", %d parts %s", len(t.parts), t.mix)
	}
	return s
}

const (
	oneKey   = "key"
	jsonType = "application/json"
	formType = "application/x-www-form-urlencoded"
)

func get(target string) traffic { return traffic{target: target, key: oneKey} }

func post(target, contentType, body string) traffic {
	return traffic{target: target, contentType: contentType, body: body, key: oneKey}
}

func oneRoute(d dice) traffic {
	return pick(d, append(reads(), post("/v1/things", jsonType, `{"name":"thing {n}"}`))...)
}

// reads are requests that a client may repeat after a failure.
func reads() []traffic {
	return []traffic{get("/v1/things"), get("/v1/things"), get("/v1/things?page={n}"), get("/v1/things/{n}")}
}

var (
	resources = []string{
		"users", "groups", "orders", "search", "events", "invoices", "files", "teams", "reports", "tags", "comments", "products",
	}
	models = []string{"swift-1", "swift-1-mini", "sage-2", "sage-2-pro", "embed-small"}
)

// share deals the requests out among parts.
func (t *traffic) share(d dice, parts []string) {
	t.parts, t.order = parts, make([]int, longJob*len(parts))
	var next func(i int) int
	switch d.IntN(3) {
	case 0:
		t.mix, next = "in turn", func(i int) int { return i % len(parts) }
	case 1:
		t.mix, next = "evenly at random", func(int) int { return d.IntN(len(parts)) }
	default:
		favourite, bias := d.IntN(len(parts)), d.share(0.5, 0.85)
		t.mix, next = "skewed to "+parts[favourite], func(int) int {
			if d.Float64() < bias {
				return favourite
			}
			return d.IntN(len(parts))
		}
	}
	for i := range t.order {
		t.order[i] = next(i)
	}
}

// some returns n of the names.
func some(d dice, names []string, n int) []string {
	chosen := make([]string, n)
	for i, j := range d.Perm(len(names))[:n] {
		chosen[i] = names[j]
	}
	return chosen
}

// numbers returns n different numbers, about as long as least.
func numbers(d dice, n int, least int64) []string {
	chosen, last := make([]string, n), least
	for i := range chosen {
		last += 1 + d.Int64N(least)
		chosen[i] = strconv.FormatInt(last, 10)
	}
	return chosen
}

// ids returns n identifiers in one of the usual styles.
func ids(d dice, n int) []string {
	if d.oneIn(2) {
		return numbers(d, n, pick[int64](d, 100, 1e17))
	}
	uuids, chosen := d.oneIn(2), make([]string, n)
	for i := range chosen {
		chosen[i] = fmt.Sprintf("C0%09X", d.Int64N(1<<36))
		if uuids {
			chosen[i] = fmt.Sprintf("%08x-%04x-4%03x-a%03x-%012x", d.Uint32(), d.IntN(1<<16), d.IntN(1<<12), d.IntN(1<<12), d.Int64N(1<<48))
		}
	}
	return chosen
}

package identity

import (
	"bufio"
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"github.com/politely-go/politely/internal/graphql"
)

// MaxSought is how much of a request's body is searched for a selector.
const MaxSought = 1 << 20

// maxValue is how much of a field's value is looked at.
const maxValue = 256

// selectors are the fields by which servers divide budgets, the likeliest first, and tenants those
// that say whom a request is for. Each also stands for its forms with "id" or "name" appended.
var (
	selectors = []string{
		"model", "chat", "channel", "deployment", "engine", "room", "guild", "recipient", "conversation",
		"queue", "topic", "stream", "bucket", "table", "index", "action", "method", "operation", "target", "region", "zone",
	}
	tenants = []string{
		"tenant", "org", "organization", "project", "workspace", "team", "account", "shop", "customer", "partition",
		"user", "token", "key", "apikey", "api_key", "access_token", "accesstoken", "cookie",
	}
)

// A Field is a value from a request, and the word of ours that its name matched.
type Field struct {
	Word, Value string
	rank        int // the word's place in its list, from 1
}

// offer takes the field if its name is among words, and likelier than that of the field so far. A
// header's name only has to end in a word, as X-Tenant-ID does.
func (f *Field) offer(words []string, name, value string, header bool) {
	rank := rankOf(words, name, header)
	// The values break a tie, since the order of headers changes.
	if rank != 0 && value != "" && (f.rank == 0 || rank < f.rank || rank == f.rank && value < f.Value) {
		*f = Field{words[rank-1], value, rank}
	}
}

// rankOf returns the place among words, from 1, of the one that a name is a form of, or 0.
func rankOf(words []string, name string, header bool) int {
	for _, suffix := range [...]string{"id", "name"} {
		if n := len(name) - len(suffix); n > 0 && strings.EqualFold(name[n:], suffix) {
			name = strings.TrimRight(name[:n], "-_")
		}
	}
	if header {
		if endsIn(name, "idempotencykey") || namesSecret(name) {
			return 0
		}
		name = name[strings.LastIndexByte(name, '-')+1:]
	}
	for i, word := range words {
		if len(word) == len(name) && word[0] == name[0]|' ' && strings.EqualFold(word, name) {
			return i + 1
		}
	}
	return 0
}

// A Selection is what a request says of the budget that it wants, beyond its path and credential.
type Selection struct {
	Selector, Tenant Field
	// document is what may be a GraphQL one, while the request is searched.
	document string
}

func (s *Selection) offer(name, value string) {
	s.Selector.offer(selectors, name, value, false)
	s.Tenant.offer(tenants, name, value, false)
}

// Select searches a request's headers, its query, and the top level of a JSON or form body. It reads
// the body only through GetBody, and up to [MaxSought]. A body that it cannot read selects nothing.
func Select(r *http.Request) (s Selection) {
	for name, values := range r.Header {
		if len(values) > 0 {
			s.Selector.offer(selectors, name, values[0], true)
			s.Tenant.offer(tenants, name, values[0], true)
		}
	}
	for name, value := range params(r.URL.RawQuery) {
		if s.offer(name, value); name == "query" {
			s.document, _ = url.QueryUnescape(value)
		}
	}
	if r.GetBody != nil && r.Body != nil && r.Body != http.NoBody {
		s = selectBody(s, r)
	}
	if s.Selector.Value == "" && s.document != "" {
		// A GraphQL request need not say its operationName.
		s.offer("operation", graphql.OutlineOf(s.document).Name)
	}
	s.document = ""
	return s
}

func selectBody(s Selection, r *http.Request) Selection {
	media, mediaParams, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	form, parts := media == "application/x-www-form-urlencoded", media == "multipart/form-data"
	if !form && !parts && media != "" && media != "text/plain" && !strings.HasSuffix(media, "json") {
		return s
	}
	ReadBody(r, func(body io.Reader) {
		text := bufio.NewReader(io.LimitReader(body, MaxSought))
		switch first, _ := text.Peek(1); {
		case parts:
			s.readParts(multipart.NewReader(text, mediaParams["boundary"]))
		case form && string(first) != "{":
			s.readForm(text)
		default:
			s.readJSON(json.NewDecoder(text))
		}
	})
	return s
}

// ReadBody shows read a copy of a request's body, if there is one to be had.
func ReadBody(r *http.Request, read func(io.Reader)) {
	if r.GetBody == nil || r.Body == nil || r.Body == http.NoBody {
		return
	}
	body, err := r.GetBody()
	if err != nil || body == nil {
		return
	}
	// Some SDKs' GetBody rewinds and returns the very reader of Body, which has to be rewound again.
	defer func() {
		body.Close()
		if again, err := r.GetBody(); err == nil && again != nil {
			again.Close()
		}
	}()
	read(body)
}

func (s *Selection) readJSON(d *json.Decoder) {
	if open, err := d.Token(); err != nil || open != json.Delim('{') {
		return
	}
	var value json.RawMessage
	for d.More() {
		key, err := d.Token()
		if err != nil || d.Decode(&value) != nil {
			return
		}
		if key == "query" {
			_ = json.Unmarshal(value, &s.document) // Only a string is one.
		}
		if name, ok := key.(string); ok && len(value) <= maxValue && !strings.ContainsRune("{[n", rune(value[0])) {
			s.offer(name, strings.Trim(string(value), `"`))
		}
	}
}

func (s *Selection) readForm(text *bufio.Reader) {
	for err := error(nil); err == nil; {
		var pair string
		pair, err = text.ReadString('&')
		if name, value, _ := strings.Cut(strings.TrimSuffix(pair, "&"), "="); len(value) <= maxValue {
			s.offer(name, value)
		}
	}
}

func (s *Selection) readParts(r *multipart.Reader) {
	for {
		part, err := r.NextRawPart()
		if err != nil {
			return
		}
		if value, err := io.ReadAll(io.LimitReader(part, maxValue)); err == nil && part.FileName() == "" {
			s.offer(part.FormName(), string(value))
		}
	}
}

package request

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/politely-go/politely/internal/facet"
	"github.com/politely-go/politely/internal/mirror"
	"github.com/politely-go/politely/internal/policy"
)

func read(t *testing.T, rd Reader, method, url, key, body string) *Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+key)
	r := new(Request)
	rd.Policies = policy.NewTable(nil, nil)
	if err := rd.Read(req, ControlsOf(t.Context()), r, new(mirror.Request)); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestEachFacetDiffersAlone(t *testing.T) {
	const post, notes, small = http.MethodPost, "https://api.test/rooms/7/notes", `{"model":"small"}`
	base := read(t, Reader{}, post, notes, "ann", small)
	base.Select()
	for want, r := range map[facet.Facet]*Request{
		facet.Credential: read(t, Reader{}, post, notes, "bob", small),
		facet.Method:     read(t, Reader{}, http.MethodPut, notes, "ann", small),
		facet.Route:      read(t, Reader{}, post, "https://api.test/rooms/7/pins", "ann", small),
		facet.ID:         read(t, Reader{}, post, "https://API.test:443/rooms/8/notes", "ann", small),
		facet.Selector:   read(t, Reader{}, post, notes, "ann", `{"model":"large"}`),
	} {
		r.Select()
		if got := r.Paced.Facets.Differ(&base.Paced.Facets); got != want.Set() || r.Pacer != base.Pacer {
			t.Errorf("%v: they differ in %v, and their pacers are %x and %x", want, slices.Collect(got.Facets()), r.Pacer, base.Pacer)
		}
		if body, _ := io.ReadAll(r.HTTP.Body); len(body) != len(small) {
			t.Errorf("%v: what is left of the body is %q", want, body)
		}
	}
}

func TestKeysOfTheUsersHavePacersOfTheirOwn(t *testing.T) {
	byUser := Reader{Key: func(r *http.Request) string { return r.Header.Get("Authorization") }}
	pacers := func(rd Reader) int {
		return len(slices.Compact([]uint64{
			uint64(read(t, rd, "", "https://api.test", "ann", "").Pacer), uint64(read(t, rd, "", "https://api.test", "bob", "").Pacer),
		}))
	}
	crawling := byUser
	crawling.WholeSites = true
	if got := [...]int{pacers(byUser), pacers(crawling)}; got != [...]int{2, 1} {
		t.Errorf("pacers of two keys, and of the same under a Crawl-delay: got %v", got)
	}
}

func TestSecrets(t *testing.T) {
	r := read(t, Reader{}, "", "https://api.test/bot1234567890abc/send?page=2", "opensesame", "")
	const want = "[redacted] may not call /[redacted]/send so often"
	if got := r.Secrets().Replace("opensesame may not call /bot1234567890abc/send so often"); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

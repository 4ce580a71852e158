package politely_test

import (
	"io/fs"
	"net/http"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

var (
	goBlockPattern = regexp.MustCompile("(?s)```go\n(.*?)```")
	blockPattern   = regexp.MustCompile("(?s)```.*?```")
	linkPattern    = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	headingPattern = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor    = regexp.MustCompile(`[^\w -]`)
)

func TestManualQuotesCompiledCode(t *testing.T) {
	var code strings.Builder
	for _, text := range readAll(t, "*_test.go", "examples/*/*.go", "interop/*.go", "interop/sdk/*.go") {
		code.WriteString(unspaced(text))
	}
	missing := func(text string) bool { return !strings.Contains(code.String(), unspaced(text)) }

	for page, text := range readAll(t, "README.md", "docs/*.md") {
		for _, m := range goBlockPattern.FindAllStringSubmatch(text, -1) {
			quotes := m[1:]
			// Other ways to make the one client cannot stand in one function.
			if strings.Count(m[1], "client :=") == strings.Count(m[1], "\n") {
				quotes = slices.Collect(strings.Lines(m[1]))
			}
			if slices.ContainsFunc(quotes, missing) {
				t.Errorf("%s shows code that is in no example or recipe:\n%s", page, m[1])
			}
		}
	}
}

func TestManualHasNoBrokenLink(t *testing.T) {
	pages := readAll(t, "README.md", "docs/*.md")
	for page, text := range pages {
		if page != "README.md" && !strings.Contains(pages["README.md"], "]("+page+")") {
			t.Errorf("the README does not list %s", page)
		}
		for _, m := range linkPattern.FindAllStringSubmatch(blockPattern.ReplaceAllString(text, ""), -1) {
			target := page
			if m[1] != "" {
				target = path.Join(path.Dir(page), m[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if m[2] != "" && !slices.Contains(anchors(pages[target]), m[2]) {
				t.Errorf("%s: %s has no heading #%s", page, target, m[2])
			}
		}
	}
}

// Go's documentation shows these errors as names from an internal package, without their texts.
func TestCommentsQuoteTheErrors(t *testing.T) {
	for file, err := range map[string]error{"errors.go": politely.ErrRateLimited, "store.go": politely.ErrStoreUnavailable} {
		if !strings.Contains(readAll(t, file)[file], `"`+err.Error()+`"`) {
			t.Errorf("%s does not quote %q", file, err)
		}
	}
}

// docs/testing.md quotes this test.
func TestJobKeepsToTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // in virtual time, so the waits cost nothing
		api, err := mock.New(mock.Generic(mock.Dialect{}, mock.Rule{N: 100, Per: time.Hour}))
		if err != nil {
			t.Fatal(err)
		}
		client := &http.Client{Transport: politely.NewTransport(api)}

		for range 250 {
			resp, err := client.Get("https://api.example.test/things")
			if err != nil {
				t.Fatal(err)
			}
			resp.Body.Close()
		}
		if refused := api.Counts().Refused; refused > 0 {
			t.Errorf("%d requests were refused", refused)
		}
	})
}

// readAll returns the files that match, by their paths, whichever line ends Git gave them.
func readAll(t *testing.T, patterns ...string) map[string]string {
	t.Helper()
	files := map[string]string{}
	for _, pattern := range patterns {
		names, err := fs.Glob(os.DirFS("."), pattern)
		if err != nil || len(names) == 0 {
			t.Fatalf("no file matches %s: %v", pattern, err)
		}
		for _, name := range names {
			text, err := os.ReadFile(name)
			if err != nil {
				t.Fatal(err)
			}
			files[name] = strings.ReplaceAll(string(text), "\r\n", "\n")
		}
	}
	return files
}

// unspaced returns whole lines of code without their indentation and alignment.
func unspaced(code string) string {
	var b strings.Builder
	for line := range strings.Lines(code) {
		b.WriteString("\n" + strings.Join(strings.Fields(line), " "))
	}
	return b.String() + "\n"
}

// anchors returns the names that GitHub gives to a page's headings.
func anchors(page string) []string {
	var names []string
	for _, m := range headingPattern.FindAllStringSubmatch(blockPattern.ReplaceAllString(page, ""), -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return names
}

package interop_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/gocolly/colly/v2"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/interop"
)

// crawl visits urls and the links on them, and counts the pages that came and that failed.
func crawl(t *testing.T, c *colly.Collector, urls ...string) (pages, failures int64) {
	t.Helper()
	var came, failed atomic.Int64
	c.OnResponse(func(*colly.Response) { came.Add(1) })
	c.OnError(func(*colly.Response, error) { failed.Add(1) })
	c.OnHTML("a[href]", func(e *colly.HTMLElement) {
		if err := e.Request.Visit(e.Attr("href")); err != nil {
			t.Error(err)
		}
	})
	for _, url := range urls {
		if err := c.Visit(url); err != nil {
			t.Error(err)
		}
	}
	c.Wait()
	return came.Load(), failed.Load()
}

func TestCollyCrawlsWithoutRefusals(t *testing.T) {
	t.Parallel()
	site := http.NewServeMux()
	site.HandleFunc("/pages/{id}", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<p>A page") })
	site.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		for id := range jobSize - 1 {
			fmt.Fprintf(w, `<a href="/pages/%d">A link</a>`, id)
		}
	})
	m := newMock(t, brief())

	pages, failures := crawl(t, interop.NewCollector(nil), serve(t, m.Middleware(site)))
	if pages != jobSize || failures != 0 {
		t.Errorf("%d pages came and %d failed, want %d and 0", pages, failures, jobSize)
	}
	wantCounts(t, m, jobSize, 0)
}

// The wait is an hour, so this runs in memory and in virtual time.
func TestCollyWaitsBeyondItsDefaultTimeout(t *testing.T) {
	urls := []string{"http://site.test/1", "http://site.test/2"}
	synctest.Test(t, func(t *testing.T) {
		if pages, failures := crawl(t, interop.NewCollector(newMock(t, hourly(1))), urls...); pages != 2 || failures != 0 {
			t.Errorf("with the recipe, %d pages came and %d failed, want 2 and 0", pages, failures)
		}

		naive := colly.NewCollector(colly.Async())
		naive.WithTransport(politely.NewTransport(newMock(t, hourly(1))))
		if pages, failures := crawl(t, naive, urls...); pages != 1 || failures != 1 {
			t.Errorf("with the default timeout, %d pages came and %d failed, want 1 and 1", pages, failures)
		}
	})
}

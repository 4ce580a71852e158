package interop

import (
	"net/http"
	"time"

	"github.com/gocolly/colly/v2"

	"github.com/politely-go/politely"
)

// NewCollector returns a collector that paces itself. A nil base is http.DefaultTransport.
func NewCollector(base http.RoundTripper) *colly.Collector {
	c := colly.NewCollector(colly.Async())
	// Colly's timeout of 10 s would count the wait for a turn, so move it to each attempt.
	c.SetRequestTimeout(0)
	c.WithTransport(politely.NewTransport(base, politely.WithAttemptTimeout(10*time.Second)))
	return c
}

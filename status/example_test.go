package status_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/status"
)

func ExampleHandler() {
	api, err := mock.New(mock.Hivelocity())
	if err != nil {
		log.Fatal(err)
	}
	transport := politely.NewTransport(api)
	mux := http.NewServeMux()
	mux.Handle("/debug/politely/", status.Handler(transport))

	resp, err := (&http.Client{Transport: transport}).Get("https://api.example.com/things")
	if err != nil {
		log.Fatal(err)
	}
	resp.Body.Close()

	scrape := httptest.NewRecorder()
	mux.ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/debug/politely/metrics", nil))
	for line := range strings.Lines(scrape.Body.String()) {
		if strings.HasPrefix(line, "politely_requests_total") {
			fmt.Print(line)
		}
	}
	// Output: politely_requests_total{transport="0",origin="https://api.example.com"} 1
}

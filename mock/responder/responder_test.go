package responder_test

import (
	"fmt"
	"log"
	"net/http"
	"testing"

	"github.com/jarcoal/httpmock"

	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/mock/responder"
)

func TestRespondersShareTheMocksBudgets(t *testing.T) {
	m, err := mock.New(mock.Hivelocity())
	if err != nil {
		t.Fatal(err)
	}
	transport := httpmock.NewMockTransport()
	transport.RegisterResponder(http.MethodGet, "/new", responder.New(m))
	transport.RegisterResponder(http.MethodGet, "/nil", responder.Limit(m, nil))
	transport.RegisterResponder(http.MethodGet, "/own", responder.Limit(m, httpmock.NewStringResponder(http.StatusOK, "mine")))

	for _, step := range []struct {
		path      string
		succeeded int
	}{{"/new", 80}, {"/nil", 80}, {"/own", 40}, {"/new", 0}} {
		job := sim.Job{Requests: 80, Workers: 4, Request: sim.Get("https://api.example.test" + step.path)}
		if got := job.Run(&http.Client{Transport: transport}); got.Succeeded != step.succeeded {
			t.Errorf("%s: %+v, want %d to succeed", step.path, got, step.succeeded)
		}
	}
	if got := m.Counts().Refused; got != 120 {
		t.Errorf("refused %d, want 120", got)
	}
}

func ExampleLimit() {
	m, err := mock.New(mock.Hivelocity(), mock.WithLimit(mock.Limit{Name: "anonymous", N: 2}))
	if err != nil {
		log.Fatal(err)
	}
	const url = "https://api.example.test/devices"
	transport := httpmock.NewMockTransport()
	transport.RegisterResponder(http.MethodGet, url, responder.Limit(m, httpmock.NewStringResponder(http.StatusOK, `[]`)))

	client := &http.Client{Transport: transport}
	for range 3 {
		resp, err := client.Get(url)
		if err != nil {
			log.Fatal(err)
		}
		resp.Body.Close()
		fmt.Println(resp.StatusCode, resp.Header.Get("X-RateLimit-Remaining"))
	}
	// Output:
	// 200 1
	// 200 0
	// 429 0
}

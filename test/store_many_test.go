package test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// More budgets than a value keeps, which all look alike, must not be taken for each other.
func TestFleetFailsNoRequestWhoseBudgetHasRoom(t *testing.T) {
	const each = 5
	for name, c := range map[string]struct {
		budgets int
		request func(t *testing.T, i int) *http.Request
	}{
		"IDs": {500, func(t *testing.T, i int) *http.Request {
			return newRequest(t.Context(), http.MethodGet, fmt.Sprint(thingsURL, "/", i), nil, keyHeader(0))
		}},
		"models": {300, func(t *testing.T, i int) *http.Request { return chat(t.Context(), fmt.Sprint("model", i)) }},
		"keys": {300, func(t *testing.T, i int) *http.Request {
			return newRequest(t.Context(), http.MethodGet, thingsURL+"/1", nil, keyHeader(i))
		}},
	} {
		for order, budget := range map[string]func(n int) int{
			"in turn":    func(n int) int { return n % c.budgets },
			"one by one": func(n int) int { return n / each },
		} {
			for _, processes := range slow.Pick([]int{2}, []int{1, 2, 4}) {
				t.Run(fmt.Sprint(name, " ", order, " ", processes), func(t *testing.T) {
					model := mock.ByJSONField("model")
					rule := mock.Rule{N: each, Per: 2 * time.Hour, Divide: func(r *http.Request) string { return r.URL.Path + model(r) }}
					fleetTest(t, mock.Generic(mock.Dialect{}, rule), func(r *fleetRig) {
						clients := r.start(processes, politely.WithMaxWait(time.Minute))
						took := r.share(clients, 100/processes, c.budgets*each, func(n int) *http.Request { return c.request(r.T, budget(n-1)) })
						r.expectTime("the job", took, 0, 10*time.Minute)
						r.expectRefusals(0)
					})
				})
			}
		}
	}
}

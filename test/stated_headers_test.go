package test

import (
	"net/http"
	"testing"
	"time"

	"github.com/politely-go/politely"
)

func TestStatedCapIsKept(t *testing.T) {
	for name, header := range map[string]http.Header{
		"threads":  headers("X-Concurrent-Threads: 4", "X-Concurrent-Threads-Active: 1"),
		"requests": headers("Maximum-Concurrent-Requests: 4", "Current-Concurrent-Requests: 1"),
	} {
		bubble(t, name, func(t *testing.T) {
			client := serve(t, reply{header: header, after: time.Second}).client()
			fetchInTurn(t, client, 1)
			start := time.Now()
			wantAllOK(t, fetchAtOnce(t.Context(), client, thingsURL, 20))
			wantEqual(t, "the job's time", time.Since(start), 5*time.Second)
		})
	}
}

func TestMonthlyLimitDoesNotSlowAJobThatFits(t *testing.T) {
	bubble(t, "without a count", func(t *testing.T) {
		s := serve(t, reply{header: headers("X-Endpoint-Monthly-Call-Limit: 1000")})
		fetchInTurn(t, s.client(), 900)
		wantEqual(t, "the job's time", time.Since(s.start), 0)
	})
}

func TestFetchLimitsReadsBudgetsNamedByTheirKeys(t *testing.T) {
	bubble(t, "resources", func(t *testing.T) {
		const budget = `{"limit": 60, "remaining": 58, "reset": 946688400, "used": 2}`
		client := serve(t, reply{body: `{"resources": {"core": ` + budget + `}, "rate": ` + budget + `}`}).client()
		limits, err := client.Transport.(*politely.Transport).FetchLimits(newRequest(t.Context(), http.MethodGet, thingsURL, nil))
		if err != nil || len(limits.Buckets) != 1 || limits.Buckets[0].Name != "core" || limits.Buckets[0].Remaining != 58 {
			t.Errorf("got %+v and %v", limits, err)
		}
	})
}

package main

import (
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"testing"

	"github.com/politely-go/politely/internal/release"
)

// BenchmarkFleetOnRedis has 32 clients draw on one budget in Redis, as this tree does it and as the last
// release that stored working state did. Each runs its own redisstore.BenchmarkSharedBudget.
func BenchmarkFleetOnRedis(b *testing.B) {
	if _, err := exec.LookPath("redis-server"); err != nil {
		b.Skip("this needs redis-server")
	}
	before := release.TestBinary(b, release.Checkout(b, release.Format2), "./redisstore")
	ours := release.TestBinary(b, release.Root(b), "./redisstore")
	for _, workers := range []int{1, 16} {
		b.Run(fmt.Sprint("workers=", workers), func(b *testing.B) {
			var was, is float64
			for b.Loop() {
				was += sharedRate(b, "format 2", before, workers)
				is += sharedRate(b, "this tree", ours, workers)
			}
			b.ReportMetric(was/float64(b.N), "format2-requests/s")
			b.ReportMetric(is/float64(b.N), "requests/s")
			b.ReportMetric(is/was, "times")
		})
	}
}

var sharedResult = regexp.MustCompile(`([\d.]+) outages\s+([\d.]+) requests/s`)

// sharedRate returns the requests a second that a build's clients reach.
func sharedRate(b *testing.B, name, binary string, workers int) float64 {
	b.Helper()
	pattern := fmt.Sprintf("^BenchmarkSharedBudget$/^clients=32$/^workers=%d$", workers)
	out, err := exec.CommandContext(b.Context(), binary, "-test.run=^$", "-test.benchtime=3s", "-test.bench="+pattern).CombinedOutput()
	found := sharedResult.FindSubmatch(out)
	if err != nil || found == nil {
		b.Fatalf("run the benchmark: %v\n%s", err, out)
	}
	if string(found[1]) != "0" {
		b.Logf("%s: the store timed out %s times, so some requests were not shared", name, found[1])
	}
	rate, err := strconv.ParseFloat(string(found[2]), 64)
	if err != nil {
		b.Fatal(err)
	}
	return rate
}

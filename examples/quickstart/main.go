// Quickstart runs one job against a mock API on loopback, with a plain client and with one
// that throttles itself. It then does so again, through a short outage.
package main

import (
	"cmp"
	"fmt"
	"io"
	"log"
	"net/http"
	"sync"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

const (
	requests = 200
	workers  = 8
	// Hivelocity's hourly limit, scaled down so that the job takes seconds.
	limit  = 100
	window = 4 * time.Second
)

var outage = mock.Fault{From: 100 * time.Millisecond, Until: 1100 * time.Millisecond}

func main() {
	fmt.Printf("%d requests by %d workers, against a limit of %d in %v\n", requests, workers, limit, window)
	compare()

	fmt.Printf("\nThe same, and the server answers 503 for %v on the way\n", outage.Until-outage.From)
	compare(mock.WithFault(outage))
}

func compare(opts ...mock.Option) {
	fmt.Printf("\n%-22s %8s %8s %7s %7s\n", "client", "accepted", "refused", "failed", "time")
	if _, err := run("http.DefaultClient", http.DefaultClient, opts); err != nil {
		log.Fatal(err)
	}
	counts, err := run("politely.NewClient()", politely.NewClient(), opts)
	if err != nil {
		log.Fatal(err)
	}
	if counts.Accepted != requests || counts.Refused > 0 {
		log.Fatal("every request should have been accepted, and none refused")
	}
}

// run sends the job to a new server, and prints what that saw.
func run(name string, client *http.Client, opts []mock.Option) (mock.Counts, error) {
	server, err := mock.NewServer(mock.Hivelocity(), append(opts,
		mock.WithLimit(mock.Limit{Name: "anonymous", N: limit, Per: window}),
		mock.WithLatency(5*time.Millisecond, 25*time.Millisecond))...)
	if err != nil {
		return mock.Counts{}, err
	}
	defer server.Close()

	start := time.Now()
	errs := make([]error, workers)
	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			for id := w; id < requests && errs[w] == nil; id += workers {
				errs[w] = fetch(client, fmt.Sprintf("%s/devices/%d", server.URL, id))
			}
		})
	}
	wg.Wait()

	counts := server.Counts()
	fmt.Printf("%-22s %8d %8d %7d %6.1fs\n", name, counts.Accepted, counts.Refused, server.Failed(), time.Since(start).Seconds())
	return counts, cmp.Or(errs...)
}

func fetch(client *http.Client, url string) error {
	resp, err := client.Get(url)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}

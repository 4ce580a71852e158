package politely_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/filestore"
	"github.com/politely-go/politely/profile"
	"github.com/politely-go/politely/redisstore"
	"github.com/politely-go/politely/status"
)

// The manual quotes this file. An example with no output is compiled and not run.

// exampleUse stands for the rest of a program.
func exampleUse(...any) {}

func Example() {
	client := politely.NewClient(
		politely.WithMaxWait(time.Minute),   // by default a request may wait for 90 minutes
		politely.WithLogger(slog.Default()), // by default nothing is printed
	)

	resp, err := client.Get("https://api.example.com/things")
	if err != nil {
		log.Fatal(err)
	}
	defer resp.Body.Close()
}

func Example_errors() {
	client := politely.NewClient() // or politely.Wrap(yourClient)

	resp, err := client.Get("https://api.example.com/things")
	limited, ok := errors.AsType[*politely.RateLimitError](err)
	switch {
	case ok && limited.Permanent:
		log.Print("waiting will not help: ", limited.Message)
	case ok && !limited.RetryAt.IsZero():
		log.Print("come back at ", limited.RetryAt)
	case err != nil:
		log.Print(err)
	default:
		defer resp.Body.Close() // a 5xx that outlived its retries arrives here
	}
}

func Example_limits() {
	client := politely.NewClient(politely.WithLimits(
		politely.FixedWindow(100, time.Minute),                             // for each credential
		politely.TokenBucket(600, time.Minute, 50).PerGroup().For("write"), // for a team's writes
		politely.Concurrent(8).PerOrigin(),                                 // for the whole host
	))
	write := politely.ContextWithClass(context.Background(), "write") // make writes with this
	exampleUse(client, write)
}

func Example_profile() {
	client := politely.NewClient(politely.WithProfile(profile.Kataven()))
	exampleUse(client)
}

func ExampleWithCostFunc() {
	client := politely.NewClient(
		politely.WithLimits(politely.FixedWindow(90_000, time.Minute).In("tokens")),
		politely.WithCostFunc(func(r *http.Request) map[string]int64 {
			const maxOutput = 1000
			return map[string]int64{"tokens": max(r.ContentLength, 0)/4 + maxOutput}
		}),
	)
	exampleUse(client)
}

func Example_scraper() {
	client := politely.NewClient(
		politely.WithCrawlDelay("mybot"),
		politely.WithLimits(politely.FixedWindow(30, time.Minute).On("fragile.example")),
		politely.WithSharedHosts("*.shops.example"),
		politely.WithIdleTimeout(30*time.Second),
		politely.WithMaxQueue(100),
	)
	exampleUse(client)
}

func Example_watching() {
	transport := politely.NewTransport(nil, politely.WithLogger(slog.Default()))
	client := &http.Client{Transport: transport}

	http.Handle("/debug/politely/", status.Handler(transport))
	go func() { log.Print(http.ListenAndServe("localhost:6060", nil)) }()
	exampleUse(client)
}

func ExampleWithStore_folder() {
	dir := filepath.Join(os.TempDir(), "budgets")
	client := politely.NewClient(politely.WithStore(filestore.New(dir))) // one machine
	exampleUse(client)
}

func ExampleWithStore_redis() {
	rdb := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	client := politely.NewClient(politely.WithStore(redisstore.New(rdb))) // several
	exampleUse(client)
}

// runJob sends a job's request, or else returns when to run the job again.
func runJob(transport *politely.Transport, req *http.Request) (again time.Time, err error) {
	const patience = 5 * time.Second
	if at := transport.When(req).At; time.Until(at) > patience {
		return at, nil
	}
	// When reserves nothing, so another worker may yet take the turn.
	req = req.WithContext(politely.ContextWithMaxWait(req.Context(), patience))
	resp, err := (&http.Client{Transport: transport}).Do(req)
	limited, ok := errors.AsType[*politely.RateLimitError](err)
	if ok && !limited.RetryAt.IsZero() && !limited.Redirected {
		return limited.RetryAt, nil
	}
	if err != nil {
		return time.Time{}, err
	}
	return time.Time{}, resp.Body.Close() // a real job reads the response first
}

func ExampleTransport_When() {
	transport := politely.NewTransport(exampleHourly(1))

	for range 2 {
		again, err := runJob(transport, exampleRequest(context.Background(), exampleURL, "key"))
		switch {
		case err != nil:
			log.Fatal(err)
		case again.IsZero():
			fmt.Println("done")
		default:
			fmt.Println("again in", time.Until(again).Round(time.Minute))
		}
	}
	// Output:
	// done
	// again in 1h0m0s
}

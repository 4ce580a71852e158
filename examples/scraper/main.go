// Scraper fetches many pages at once and shows a progress bar. Its workers know nothing of rate
// limits: they share one client, which holds each request until it fits.
//
//	go run ./examples/scraper [URL...]
//
// With no URLs it scrapes a mock site on loopback.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

const workers = 16

func main() {
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(urls []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if len(urls) > 0 {
		return scrape(ctx, urls)
	}

	site, err := mock.NewServer(
		mock.Generic(mock.Dialect{Headers: mock.IETF10}, mock.Rule{Algorithm: mock.TokenBucket, N: 60, Per: 2 * time.Second}),
		mock.WithLatency(20*time.Millisecond, 120*time.Millisecond))
	if err != nil {
		return err
	}
	defer site.Close()
	for page := range 150 {
		urls = append(urls, fmt.Sprintf("%s/pages/%d", site.URL, page))
	}
	if err := scrape(ctx, urls); err != nil {
		return err
	}
	if refused := site.Counts().Refused; refused > 0 {
		return fmt.Errorf("the site refused %d requests", refused)
	}
	fmt.Println("The site refused no request.")
	return nil
}

// scrape fetches every URL. A page that fails does not stop the others.
func scrape(ctx context.Context, urls []string) error {
	bar := newProgress(os.Stdout, len(urls))
	client := politely.NewClient(
		// Unlike http.Client.Timeout, this does not count the wait for a turn.
		politely.WithAttemptTimeout(30*time.Second),
		// A bar that stands still should say why.
		politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventWaiting {
				bar.wait(e.Reason)
			}
		}),
	)

	next := make(chan int)
	errs := make([]error, len(urls))
	var wg sync.WaitGroup
	for range workers {
		wg.Go(func() {
			for i := range next {
				var size int64
				size, errs[i] = download(ctx, client, urls[i])
				bar.advance(size)
			}
		})
	}
	for i := 0; i < len(urls) && ctx.Err() == nil; i++ {
		next <- i
	}
	close(next)
	wg.Wait()
	bar.finish()

	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return errors.Join(errs...)
}

func download(ctx context.Context, client *http.Client, url string) (size int64, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("%s: %s", url, resp.Status)
	}
	return io.Copy(io.Discard, resp.Body)
}

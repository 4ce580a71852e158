// Package sim runs jobs of many requests through an HTTP client, for tests and
// benchmarks. It works on real time and inside a testing/synctest bubble alike.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// A Job is a number of requests shared out among workers.
type Job struct {
	// Requests is how many requests to send.
	Requests int
	// Workers is how many goroutines send them. The default is 1.
	Workers int
	// Request builds request number i, counted from 0. Workers call it concurrently.
	Request func(i int) *http.Request
	// Hopeless tells the requests that the server never serves. They succeed however they
	// end. By default there are none.
	Hopeless func(*http.Request) bool
}

// A Result says how a job went.
type Result struct {
	// Elapsed runs from the job's start to the end of its last response, in whole microseconds.
	Elapsed time.Duration
	// Succeeded counts 2xx responses that were read to the end.
	Succeeded int
	// Lost counts every other request: errors and other statuses.
	Lost int
	// Err is why the first lost request was lost, or nil.
	Err error
}

// Run sends every request once through c, and drains and closes each body. A
// lost request does not stop the job.
func (j Job) Run(c *http.Client) Result {
	var (
		workers sync.WaitGroup
		taken   atomic.Int64
		mu      sync.Mutex // guards result
		result  Result
	)
	start := time.Now()
	for worker := range max(j.Workers, 1) {
		workers.Go(func() {
			time.Sleep(time.Duration(worker)) // so that they start in order
			for {
				i := int(taken.Add(1)) - 1
				if i >= j.Requests {
					return
				}
				req := Numbered(j.Request(i), i)
				err := Send(c, req)
				if j.Hopeless != nil && j.Hopeless(req) {
					err = nil
				}
				mu.Lock()
				result.record(i, err)
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	result.Elapsed = time.Since(start).Truncate(time.Microsecond)
	return result
}

func (r *Result) record(i int, err error) {
	if err == nil {
		r.Succeeded++
		return
	}
	r.Lost++
	if r.Err == nil {
		r.Err = fmt.Errorf("request %d: %w", i, err)
	}
}

// Send sends req and reads the response to its end. A status other than 2xx is an error.
func Send(c *http.Client, req *http.Request) error {
	resp, err := c.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil {
		return fmt.Errorf("reading the body: %w", err)
	}
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("status %d", resp.StatusCode)
	}
	return nil
}

// Get returns a [Job.Request] function that fetches url with each of the bearer
// keys in turn, or anonymously when there are none. The function panics if url
// does not parse.
func Get(url string, keys ...string) func(i int) *http.Request {
	return func(i int) *http.Request {
		req, err := http.NewRequest(http.MethodGet, url, nil)
		if err != nil {
			panic("sim: " + err.Error())
		}
		if len(keys) > 0 {
			req.Header.Set("Authorization", "Bearer "+keys[i%len(keys)])
		}
		return req
	}
}

// Stagger sleeps for a time that seed picks, shorter than span.
//
// A synctest bubble starts at midnight exactly, where every window on the clock
// has just opened and no reset needs rounding. Call Stagger first to start
// somewhere less kind.
func Stagger(seed uint64, span time.Duration) {
	time.Sleep(time.Duration(rand.New(rand.NewPCG(seed, 0)).Float64() * float64(span)))
}

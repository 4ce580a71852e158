// Fleet runs one job in four processes that share its budget through Redis.
//
// Start Redis in one of these ways, and then the example:
//
//	redis-server --bind 127.0.0.1 --save ''
//	docker run --rm -p 127.0.0.1:6379:6379 redis
//
//	go run ./examples/fleet -redis 127.0.0.1:6379
//
// With no -redis, it runs a stand-in for Redis itself. The API is a mock on loopback.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/exec"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/redisstore"
)

const processes, each = 4, 10

func main() {
	addr := flag.String("redis", "", "the `address` of Redis (default: a stand-in, in memory)")
	url := flag.String("work", "", "be one worker, for the API at this `URL`")
	flag.Parse()

	var err error
	if *url != "" {
		err = work(*addr, *url)
	} else {
		err = lead(*addr)
	}
	if err != nil {
		log.Fatal(err)
	}
}

// work is what each process of a fleet does. It needs to know nothing of the others, or of the limit.
func work(addr, url string) error {
	rdb := redis.NewClient(&redis.Options{Addr: addr})
	client := politely.NewClient(
		politely.WithStore(redisstore.New(rdb)),
		politely.WithHook(func(_ context.Context, e politely.Event) {
			if e.Kind == politely.EventStoreFailed {
				log.Printf("keeping to this process's share: %v", e.Err)
			}
		}),
	)

	start := time.Now()
	for range each {
		resp, err := client.Get(url)
		if err != nil {
			return err
		}
		resp.Body.Close()
		if resp.StatusCode != http.StatusOK {
			return fmt.Errorf("the API answered %s", resp.Status)
		}
	}
	fmt.Printf("process %d sent %d requests in %.1f s\n", os.Getpid(), each, time.Since(start).Seconds())
	return rdb.Close()
}

// lead starts the API and the workers, and tells how they did.
func lead(addr string) error {
	if addr == "" {
		standIn, err := miniredis.Run()
		if err != nil {
			return err
		}
		defer standIn.Close()
		addr = standIn.Addr()
	}
	api, err := mock.NewServer(mock.Generic(mock.Dialect{}, mock.Rule{Name: "requests", N: 20, Per: 2 * time.Second}))
	if err != nil {
		return err
	}
	defer api.Close()
	self, err := os.Executable()
	if err != nil {
		return err
	}

	results := make(chan error)
	for range processes {
		worker := exec.Command(self, "-redis", addr, "-work", api.URL)
		worker.Stdout, worker.Stderr = os.Stdout, os.Stderr
		go func() { results <- worker.Run() }()
	}
	for range processes {
		err = errors.Join(err, <-results)
	}
	counts := api.Counts()
	fmt.Printf("at 20 requests in 2 s, the API accepted %d and refused %d\n", counts.Accepted, counts.Refused)
	return err
}

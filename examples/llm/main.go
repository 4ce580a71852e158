// Llm runs a batch of prompts, short and long, against a mock of an LLM API on loopback. The
// client is told nothing of the limit on tokens, or of what a prompt costs.
//
// A vendor's SDK takes the same client: see interop/sdk.
package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

const (
	prompts = 100
	workers = 16
	// A limit for a minute, scaled down so that the job takes seconds.
	limit  = 30_000
	window = 3 * time.Second
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	// This server books max_tokens as a call arrives, and refunds what the answer leaves.
	server, err := mock.NewServer(mock.OpenAI(mock.LLM{Tariff: mock.Refunded, Speed: 2000}),
		mock.WithLimit(mock.Limit{Name: "tokens", N: limit, Per: window}))
	if err != nil {
		return err
	}
	defer server.Close()
	fmt.Printf("%d prompts by %d workers, against a limit of %d tokens in %v\n", prompts, workers, limit, window)

	client := politely.NewClient()
	start := time.Now()
	errs := make([]error, workers)
	var used atomic.Int64
	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			for i := w; i < prompts && errs[w] == nil; i += workers {
				var tokens int64
				tokens, errs[w] = complete(client, server.URL, document(i))
				used.Add(tokens)
			}
		})
	}
	wg.Wait()

	counts := server.Counts()
	fmt.Printf("%d answers used %d tokens in %.1fs, with %d refusals\n", counts.Accepted, used.Load(), time.Since(start).Seconds(), counts.Refused)
	return cmp.Or(errs...)
}

// document returns a prompt. The longest is a hundred times the shortest.
func document(i int) string {
	size := 1 + i*7%10
	return fmt.Sprintf("Sum up report %d. %s", i, strings.Repeat("The quarter went well. ", 4*size*size))
}

// complete asks for a chat completion, and returns the tokens that it used.
func complete(client *http.Client, origin, prompt string) (int64, error) {
	type message struct {
		Role    string `json:"role"`
		Content string `json:"content"`
	}
	body, err := json.Marshal(struct {
		Model     string    `json:"model"`
		MaxTokens int       `json:"max_tokens"`
		Messages  []message `json:"messages"`
	}{"small-1", 2000, []message{{"user", prompt}}})
	if err != nil {
		return 0, err
	}
	resp, err := client.Post(origin+"/v1/chat/completions", "application/json", bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("the API answered %s", resp.Status)
	}
	var answer struct {
		Usage struct {
			Total int64 `json:"total_tokens"`
		} `json:"usage"`
	}
	err = json.NewDecoder(resp.Body).Decode(&answer)
	return answer.Usage.Total, err
}

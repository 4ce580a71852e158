package sdk_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anthropics/anthropic-sdk-go/v2"
	anthropicoption "github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/openai/openai-go/v3"
	openaioption "github.com/openai/openai-go/v3/option"
	"github.com/openai/openai-go/v3/responses"

	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/interop/sdk"
	"github.com/politely-go/politely/mock"
)

const outputCap = 1000

// An exchange is an answer as an SDK gives it.
type exchange struct {
	text          string
	input, output int64
}

// An asker sends a prompt to a model.
type asker func(ctx context.Context, prompt string) (exchange, error)

// clients has both SDKs.
type clients struct {
	openAI    openai.Client
	anthropic anthropic.Client
}

func byRecipe(base http.RoundTripper) clients {
	return clients{sdk.NewOpenAI("key", base), sdk.NewAnthropic("key", base)}
}

func unpaced(base http.RoundTripper) clients {
	c := &http.Client{Transport: base}
	return clients{
		openai.NewClient(openaioption.WithAPIKey("key"), openaioption.WithHTTPClient(c)),
		anthropic.NewClient(anthropicoption.WithAPIKey("key"), anthropicoption.WithHTTPClient(c)),
	}
}

// askers are the ways in which the SDKs call a model.
var askers = map[string]struct {
	api  func(mock.LLM) mock.API
	with func(c clients, streamed bool) asker
}{
	"OpenAI chat":      {mock.OpenAI, askChat},
	"OpenAI responses": {mock.OpenAI, askResponses},
	"Anthropic":        {mock.Anthropic, askMessages},
}

func askChat(c clients, streamed bool) asker {
	return func(ctx context.Context, prompt string) (exchange, error) {
		params := openai.ChatCompletionNewParams{
			Model: "large", MaxCompletionTokens: openai.Int(outputCap),
			Messages: []openai.ChatCompletionMessageParamUnion{openai.UserMessage(prompt)},
		}
		var got *openai.ChatCompletion
		var err error
		if streamed {
			params.StreamOptions.IncludeUsage = openai.Bool(true)
			var whole openai.ChatCompletionAccumulator
			s := c.openAI.Chat.Completions.NewStreaming(ctx, params)
			for s.Next() {
				whole.AddChunk(s.Current())
			}
			got, err = &whole.ChatCompletion, errors.Join(s.Err(), s.Close())
		} else {
			got, err = c.openAI.Chat.Completions.New(ctx, params)
		}
		if err != nil {
			return exchange{}, err
		}
		return exchange{got.Choices[0].Message.Content, got.Usage.PromptTokens, got.Usage.CompletionTokens}, nil
	}
}

func askResponses(c clients, streamed bool) asker {
	return func(ctx context.Context, prompt string) (exchange, error) {
		params := responses.ResponseNewParams{
			Model: "large", MaxOutputTokens: openai.Int(outputCap),
			Input: responses.ResponseNewParamsInputUnion{OfString: openai.String(prompt)},
		}
		if !streamed {
			got, err := c.openAI.Responses.New(ctx, params)
			if err != nil {
				return exchange{}, err
			}
			return exchange{got.OutputText(), got.Usage.InputTokens, got.Usage.OutputTokens}, nil
		}
		var e exchange
		s := c.openAI.Responses.NewStreaming(ctx, params)
		for s.Next() {
			event := s.Current()
			e = exchange{e.text + event.Delta, event.Response.Usage.InputTokens, event.Response.Usage.OutputTokens}
		}
		return e, errors.Join(s.Err(), s.Close())
	}
}

func askMessages(c clients, streamed bool) asker {
	return func(ctx context.Context, prompt string) (exchange, error) {
		params := anthropic.MessageNewParams{
			Model: "large", MaxTokens: outputCap,
			Messages: []anthropic.MessageParam{anthropic.NewUserMessage(anthropic.NewTextBlock(prompt))},
		}
		got := new(anthropic.Message)
		var err error
		if streamed {
			s := c.anthropic.Messages.NewStreaming(ctx, params)
			for err == nil && s.Next() {
				err = got.Accumulate(s.Current())
			}
			err = errors.Join(err, s.Err(), s.Close())
		} else {
			got, err = c.anthropic.Messages.New(ctx, params)
		}
		if err != nil {
			return exchange{}, err
		}
		return exchange{got.Content[0].Text, got.Usage.InputTokens, got.Usage.OutputTokens}, nil
	}
}

// A serveFunc starts a mock, and returns it with an SDK's way to ask it.
type serveFunc func(func(http.RoundTripper) clients, mock.LLM, ...mock.Option) (*mock.Mock, asker)

// eachAsker runs a test for each way of asking, streamed and not.
func eachAsker(t *testing.T, test func(t *testing.T, serve serveFunc)) {
	for name, a := range askers {
		for how, streamed := range map[string]bool{"whole": false, "streamed": true} {
			t.Run(name+", "+how, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					test(t, func(setUp func(http.RoundTripper) clients, l mock.LLM, opts ...mock.Option) (*mock.Mock, asker) {
						m, err := mock.New(a.api(l), opts...)
						must(t, err)
						return m, a.with(setUp(inMemory(t, m)), streamed)
					})
				})
			})
		}
	}
}

const batchSize = 200

// runBatch sends prompts of 50 to 4,950 tokens, checks that each answer is whole, and returns the time taken.
func runBatch(t *testing.T, ask asker) time.Duration {
	var (
		workers sync.WaitGroup
		taken   atomic.Int64
	)
	start := time.Now()
	for range 16 {
		workers.Go(func() {
			for i := taken.Add(1); i <= batchSize; i = taken.Add(1) {
				step := i * 37 % 71
				tokens := 50 + step*step
				got, err := ask(t.Context(), strings.Repeat("word", int(tokens)))
				if err != nil || got.input != tokens || got.output == 0 || int64(len(strings.Fields(got.text))) != got.output {
					t.Errorf("a prompt of %d tokens got %+v and error %v", tokens, got, err)
				}
			}
		})
	}
	workers.Wait()
	return time.Since(start)
}

func TestBatchKeepsToItsTokens(t *testing.T) {
	const mostRefused, leastPace = batchSize / 50, 0.95
	tariffs := []mock.Tariff{mock.Refunded, mock.Booked, mock.Larger, mock.AsProduced}
	for _, tariff := range slow.Pick(tariffs[:1], tariffs) {
		t.Run(string(tariff), func(t *testing.T) {
			eachAsker(t, func(t *testing.T, serve serveFunc) {
				model := mock.LLM{Tariff: tariff, Speed: 100}
				_, held := serve(unpaced, model, mock.WithHold())
				m, ask := serve(byRecipe, model)
				pace := runBatch(t, held).Seconds() / runBatch(t, ask).Seconds()
				t.Logf("%+v at a pace of %.2f", m.Counts(), pace)
				if m.Counts().Refused > mostRefused || pace < leastPace {
					t.Errorf("want at most %d refused, and a pace of %v", mostRefused, leastPace)
				}
			})
		})
	}
}

func TestOverloadReachesTheCallerAsTheSDKsError(t *testing.T) {
	eachAsker(t, func(t *testing.T, serve serveFunc) {
		_, ask := serve(byRecipe, mock.LLM{}, mock.WithFault(mock.Fault{Status: mock.Overload}))
		_, err := ask(t.Context(), "word")
		said := fmt.Sprint(err)
		if e, ok := errors.AsType[*openai.Error](err); ok {
			said = e.Code
		}
		if !strings.Contains(said, "overloaded") {
			t.Errorf("got error %v, want an overload", err)
		}
	})
}

package mock_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/mock"
)

const (
	chatPath     = "/v1/chat/completions"
	messagesPath = "/v1/messages"
	// endless is an Output at which every answer is cut at its cap.
	endless = 1 << 30
)

// asking returns the body of a call whose prompt has so many tokens. Further fields begin with a comma.
func asking(prompt, most int, fields string) string {
	return fmt.Sprintf(`{"model":"m","max_tokens":%d,"messages":[{"role":"user","content":%q}]%s}`, most, strings.Repeat("abcd", prompt), fields)
}

func posting(t *testing.T, url, body string) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	return req
}

func ask(t *testing.T, m *mock.Mock, path, body string) answer {
	t.Helper()
	return do(t, m.Client(), posting(t, baseURL+path, body))
}

type usage struct {
	Prompt int `json:"prompt_tokens"`
	Output int `json:"completion_tokens"`
}

func (a answer) usage(t *testing.T) usage {
	t.Helper()
	var got struct{ Usage usage }
	if err := json.Unmarshal([]byte(a.body), &got); err != nil {
		t.Fatalf("%v in %s", err, a.body)
	}
	return got.Usage
}

// spent returns what an answer's headers say has gone of the budgets of all, input and output tokens.
func (a answer) spent() (spent [3]int) {
	for i, unit := range []string{"Tokens", "Input-Tokens", "Output-Tokens"} {
		limit, _ := strconv.Atoi(a.header.Get("X-RateLimit-Limit-" + unit))
		remaining, _ := strconv.Atoi(a.header.Get("X-RateLimit-Remaining-" + unit))
		spent[i] = limit - remaining
	}
	return spent
}

func TestTariffs(t *testing.T) {
	const prompt, most = 300, 5000
	for _, algorithm := range []mock.Algorithm{mock.FixedWindow, mock.TokenBucket, mock.SlidingLog, mock.SlidingCounter} {
		for _, tariff := range []mock.Tariff{mock.Booked, mock.Refunded, mock.Larger, mock.AsProduced} {
			synctest.Test(t, func(t *testing.T) {
				call := func(atEnd bool) answer {
					return ask(t, newMock(t, mock.OpenAI(mock.LLM{Tariff: tariff, ReportAtEnd: atEnd}), mock.WithAlgorithm(algorithm),
						mock.WithLimit(mock.Limit{Name: "input-tokens", N: 9000}), mock.WithLimit(mock.Limit{Name: "output-tokens", N: 9000}),
					), chatPath, asking(prompt, most, ""))
				}
				early, late := call(false), call(true)
				output := late.usage(t).Output
				booked, used := [3]int{prompt + most, prompt, most}, [3]int{prompt + output, prompt, output}
				want := map[mock.Tariff][2][3]int{
					mock.Booked:     {booked, booked},
					mock.Refunded:   {booked, used},
					mock.Larger:     {{most, prompt, most}, {most, prompt, most}},
					mock.AsProduced: {{prompt, prompt, 1}, used},
				}
				wantEqual(t, fmt.Sprint(algorithm, ", ", tariff), [2][3]int{early.spent(), late.spent()}, want[tariff])
				wantEqual(t, "the same request's usage", early.usage(t), usage{prompt, output})
			})
		}
	}
}

func TestRefundOfAPastWindowAddsNothingToTheNext(t *testing.T) {
	for _, algorithm := range []mock.Algorithm{mock.FixedWindow, mock.SlidingLog, mock.SlidingCounter, mock.TokenBucket} {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.OpenAI(mock.LLM{Tariff: mock.Refunded, Output: 1000, Speed: 1}), mock.WithAlgorithm(algorithm))
			ask(t, m, chatPath, asking(10, 20_000, ""))
			ask(t, m, chatPath, asking(10, 90, "")).wantHeaders(t, headers{"X-RateLimit-Remaining-Tokens": "29900"})
		})
	}
}

func TestOverdrawnOutputRefusesTheNextCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, mock.Anthropic(mock.LLM{Tariff: mock.AsProduced, Output: endless}))
		ask(t, m, messagesPath, asking(1000, 12_000, "")).wantHeaders(t, headers{
			"Anthropic-RateLimit-Input-Tokens-Remaining": "29000",
			"Anthropic-RateLimit-Input-Tokens-Reset":     "2000-01-01T00:00:02Z",
			"Anthropic-RateLimit-Tokens-Limit":           "38000",
		})
		a := ask(t, m, messagesPath, asking(1, 1, ""))
		wantEqual(t, "status", a.status, http.StatusTooManyRequests)
		a.wantWait(t, "31")
		wantEqual(t, "another model's status", ask(t, m, messagesPath, `{"model":"other"}`).status, http.StatusOK)
	})
}

func TestOpenAITellsASpentBudgetFromACallThatNeverFits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, mock.OpenAI(mock.LLM{}))
		ask(t, m, chatPath, asking(0, 29_900, ""))
		spent := ask(t, m, chatPath, asking(0, 350, ""))
		spent.wantHeaders(t, headers{"Retry-After": "1", "Retry-After-Ms": "500"})
		spent.wantBody(t, `{"error":{"message":"Rate limit reached for m on tokens per min: Limit 30000, Used 29900, Requested 350. `+
			`Please try again in 500ms.","type":"tokens","param":null,"code":"rate_limit_exceeded"}}`)
		large := ask(t, m, chatPath, asking(1, 30_000, ""))
		large.wantWait(t, "")
		if !strings.Contains(large.body, "Request too large") {
			t.Errorf("got %s", large.body)
		}
	})
}

func TestPromptIsTheTextAlone(t *testing.T) {
	m := newMock(t, mock.OpenAI(mock.LLM{Tokenize: func(text string) int { return len(text) }}))
	for body, want := range map[string]int{
		`{"system":[{"type":"text","text":"12"}],"messages":[{"role":"user","content":"345"}]}`:                           5,
		`{"messages":[{"content":[{"text":"1"},{"type":"image_url","image_url":{"url":"data:image/png;base64,AAAA"}}]}]}`: 1,
		`{"instructions":"1","input":["23","4"],"tools":[{}]}`:                                                            8,
	} {
		wantEqual(t, body, ask(t, m, chatPath, body).usage(t).Prompt, want)
	}
}

func TestEmbeddingBooksNoOutput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := ask(t, newMock(t, mock.OpenAI(mock.LLM{})), "/v1/embeddings", `{"model":"m","input":"12345678"}`)
		wantEqual(t, "spent", a.spent()[0], 2)
		wantEqual(t, "usage", a.usage(t), usage{Prompt: 2})
	})
}

func TestStreamComesAsItIsWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, mock.Anthropic(mock.LLM{Output: endless, Speed: 10}))
		start := time.Now()
		resp, err := m.Client().Do(posting(t, baseURL+messagesPath, asking(5, 80, `,"stream":true`)))
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		var seconds []float64
		for lines := bufio.NewScanner(resp.Body); lines.Scan(); {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok && json.Valid([]byte(data)) {
				seconds = append(seconds, time.Since(start).Seconds())
			}
		}
		wantEqual(t, "the events' times", fmt.Sprint(seconds), "[0 0 1 2 3 4 5 6 7 8 8 8 8]")
	})
}

func TestStreamIsPaidForHoweverItEnds(t *testing.T) {
	for name, end := range map[string]func(io.ReadCloser){
		"read":   func(body io.ReadCloser) { _, _ = io.Copy(io.Discard, body) },
		"closed": func(body io.ReadCloser) { _ = body.Close() },
		"left":   func(io.ReadCloser) { time.Sleep(2 * time.Second) },
	} {
		synctest.Test(t, func(t *testing.T) {
			m := newMock(t, mock.OpenAI(mock.LLM{Tariff: mock.AsProduced, Output: endless, Speed: 100}), mock.WithAlgorithm(mock.FixedWindow))
			resp, err := m.Client().Do(posting(t, baseURL+chatPath, asking(10, 100, `,"stream":true`)))
			if err != nil {
				t.Fatal(err)
			}
			defer resp.Body.Close()
			end(resp.Body)
			wantEqual(t, name+": spent", ask(t, m, chatPath, asking(1, 1, "")).spent()[0], 111)
			wantEqual(t, name+": peak in flight", m.Counts().PeakInFlight, 1)
		})
	}
}

func TestChatStreamHasUsageOnlyIfAsked(t *testing.T) {
	server, err := mock.NewServer(mock.OpenAI(mock.LLM{}))
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	for _, asked := range []bool{false, true} {
		a := do(t, server.Client(), posting(t, server.URL+chatPath, asking(1, 1, fmt.Sprintf(`,"stream":true,"stream_options":{"include_usage":%v}`, asked))))
		a.wantHeaders(t, headers{"Content-Type": "text/event-stream"})
		if strings.Contains(a.body, `"total_tokens":2`) != asked || !strings.HasSuffix(a.body, "data: [DONE]\n\n") {
			t.Errorf("with include_usage %v, got %s", asked, a.body)
		}
	}
}

func TestOverloadIsAnEventInAStream(t *testing.T) {
	overload := mock.WithFault(mock.Fault{Status: mock.Overload})
	for _, tt := range []struct {
		api          mock.API
		path, fields string
		status       int
		want         string
	}{
		{mock.Anthropic(mock.LLM{}), messagesPath, "", 529, "overloaded_error"},
		{mock.Anthropic(mock.LLM{}), messagesPath, `,"stream":true`, 200, "event: error\ndata: {\"type\":\"error\",\"error\":{\"type\":\"overloaded_error\""},
		{mock.OpenAI(mock.LLM{}), chatPath, "", 503, "server_is_overloaded"},
		{mock.OpenAI(mock.LLM{}), chatPath, `,"stream":true`, 200, `data: {"error":`},
		{generic(), "/", "", 503, ""},
	} {
		if a := ask(t, newMock(t, tt.api, overload), tt.path, asking(1, 1, tt.fields)); a.status != tt.status || !strings.Contains(a.body, tt.want) {
			t.Errorf("%s%s: got %d and %s", tt.path, tt.fields, a.status, a.body)
		}
	}
}

func TestRefundWakesAHeldCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, mock.OpenAI(mock.LLM{Tariff: mock.Refunded, Output: 100, Speed: 100}), mock.WithHold(), mock.WithAlgorithm(mock.FixedWindow))
		start := time.Now()
		go ask(t, m, chatPath, asking(1, 20_000, ""))
		synctest.Wait()
		a := ask(t, m, chatPath, asking(1, 20_000, ""))
		wantEqual(t, "time", time.Since(start), 2*time.Duration(a.usage(t).Output)*10*time.Millisecond)
	})
}

func TestBadCallsAndLLMsAreNamed(t *testing.T) {
	m := newMock(t, mock.OpenAI(mock.LLM{}))
	for want, a := range map[string]answer{
		`unknown route "/v1/messages"`: ask(t, m, messagesPath, "{}"),
		"not a call to a model":        ask(t, m, chatPath, "{"),
		"max_tokens":                   ask(t, m, chatPath, asking(1, -1, "")),
	} {
		if a.status != http.StatusBadRequest || !strings.Contains(a.body, want) {
			t.Errorf("got %d and %q, want a 400 with %q", a.status, a.body, want)
		}
	}
	for want, l := range map[string]mock.LLM{`unknown Tariff "free"`: {Tariff: "free"}, "Speed -1": {Speed: -1}} {
		if _, err := mock.New(mock.Anthropic(l)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}

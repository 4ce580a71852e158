package test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/politely-go/politely/internal/llm"
	"github.com/politely-go/politely/mock"
)

func TestUsageIsFoundInTheMocksAnswers(t *testing.T) {
	const messages = `"messages":[{"role":"user","content":"hello there"}]`
	long := mock.LLM{Output: 100_000} // so that the cap ends each answer
	for _, c := range []struct {
		api          mock.API
		path, fields string
	}{
		{mock.OpenAI(long), "/v1/chat/completions", messages + `,"max_completion_tokens":9,"stream_options":{"include_usage":true}`},
		{mock.OpenAI(long), "/v1/responses", `"input":"hello there","max_output_tokens":9`},
		{mock.Anthropic(long), "/v1/messages", messages + `,"max_tokens":9`},
	} {
		for _, stream := range []bool{false, true} {
			bubble(t, fmt.Sprint(c.path, " ", stream), func(t *testing.T) {
				body := fmt.Sprintf(`{"model":"m","stream":%t,%s}`, stream, c.fields)
				prompt, _ := llm.ReadPrompt(c.path, strings.NewReader(body))
				wantEqual(t, "the prompt", prompt, llm.Prompt{Text: len("hello there"), MaxOutput: 9, Stream: stream})

				req := newRequest(t.Context(), http.MethodPost, "http://api.test"+c.path, strings.NewReader(body), "Authorization: Bearer k")
				resp, err := mustMock(t, c.api).RoundTrip(req)
				if err != nil {
					t.Fatal(err)
				}
				defer resp.Body.Close()
				var usage llm.Usage
				_, err = io.Copy(io.Discard, llm.Watch(resp.Body, resp.Header, func(u llm.Usage) { usage = u }))
				if err != nil || !usage.Known || usage.Input == 0 || usage.Output != 9 {
					t.Errorf("got %+v and %v, with status %d", usage, err, resp.StatusCode)
				}
			})
		}
	}
}

package main

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
)

func TestFlagsShapeTheLLM(t *testing.T) {
	const (
		// A prompt of 2 tokens, with a cap of 1,000.
		body      = `{"model":"m","max_tokens":1000,"messages":[{"role":"user","content":"12345678"}]}`
		remaining = "X-Ratelimit-Remaining-Tokens"
	)
	for _, tt := range []struct{ args, path, header, want string }{
		{"-api openai", "/v1/chat/completions", remaining, "28998"},
		{"-api openai -tariff larger -limit tokens=5000", "/v1/chat/completions", remaining, "4000"},
		{"-api openai -round-to 100", "/v1/chat/completions", remaining, "29000"},
		{"-api openai -tariff as-produced", "/v1/chat/completions", remaining, "29998"},
		{"-api openai -tariff as-produced -report end -output 100000 -algorithm fixed-window", "/v1/chat/completions", remaining, "28998"},
		{"-api anthropic -output 100000 -speed 100", "/v1/messages", "Date", "Sat, 01 Jan 2000 00:00:10 GMT"},
		{"-api anthropic -fail status=overload", "/v1/messages", "Content-Type", "application/json"},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, err := parseFlags(strings.Fields(tt.args), io.Discard)
			if err != nil {
				t.Fatal(err)
			}
			if got := post(s.mock, tt.path, body).Header().Get(tt.header); got != tt.want {
				t.Errorf("%s: %s is %q, want %q", tt.args, tt.header, got, tt.want)
			}
		})
	}
}

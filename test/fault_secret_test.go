package test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/politely-go/politely"
)

func TestFaultSecrets(t *testing.T) {
	const key, wordyKey = "sk_live_4eC39HqLyjWD", "skliveAbcdEfghIjklMnopQrst"
	for name, c := range map[string]struct {
		secret, url string
		header      []string
	}{
		"a bearer token":            {key, thingsURL, []string{"Authorization: Bearer " + key}},
		"a key header":              {key, thingsURL, []string{"X-Api-Key: " + key}},
		"a header of the API's own": {key, thingsURL, []string{"X-Acme: " + key}},
		"a password in the query":   {"hunter2", thingsURL + "?password=hunter2", nil},
		"a cookie":                  {key, thingsURL, []string{"Cookie: theme=dark; session=" + key}},
		"a short key in the query":  {"hunter2", thingsURL + "?key=hunter2", nil},
		"a signature":               {key, thingsURL + "?sig=" + key, nil},
		"a key in the path":         {key, "http://api.test/" + key + "/send", nil},
		"letters in the path":       {wordyKey, "http://api.test/" + wordyKey + "/send", nil},
		"a password in the URL":     {"hunter2", "http://ann:hunter2@api.test/", nil},
	} {
		bubble(t, name, func(t *testing.T) {
			echo := reply{
				status: http.StatusTooManyRequests,
				header: quota("5", "0", "3600", "Retry-After: 3600", "X-Echo: "+c.secret, "X-RateLimit-Resource: key:"+c.secret),
				body:   fmt.Sprintf(`{"code":%[1]q,"message":"too many from %[1]s","hint":%[1]q}`, c.secret),
			}
			var shown strings.Builder
			show := func(err error) {
				fmt.Fprintln(&shown, err)
				if e, ok := errors.AsType[*politely.RateLimitError](err); ok {
					fields, _ := json.Marshal(e)
					fmt.Fprintf(&shown, "%s %s %#v\n", fields, e.Body, e)
				}
			}
			client := serve(t, reply{err: fmt.Errorf("proxy drops %s: %w", c.secret, io.EOF)}, echo).client(
				politely.WithMaxWait(time.Minute),
				politely.WithLogger(slog.New(slog.NewJSONHandler(&shown, &slog.HandlerOptions{Level: slog.LevelDebug}))),
				politely.WithHook(func(_ context.Context, e politely.Event) {
					fmt.Fprintf(&shown, "%+v\n", e)
					show(e.Err)
				}))
			// The url.Error around ours is net/http's, and quotes the URL.
			show(fetch(t.Context(), client, c.url, c.header...).limited(t, http.StatusTooManyRequests))
			show(fetch(t.Context(), client, c.url, c.header...).limited(t, 0))
			fmt.Fprintf(&shown, "%+v\n", budgetsOf(client))

			for line := range strings.Lines(shown.String()) {
				if strings.Contains(line, c.secret) {
					t.Fatalf("the secret shows in: %s", line)
				}
			}
		})
	}

	bubble(t, "a key that reads as a word, in a path that the server quotes", func(t *testing.T) {
		client := serve(t, reply{status: http.StatusTooManyRequests, body: "too many calls of /v1/opensesame/send"}).client()
		text := fetch(t.Context(), client, "http://api.test/v1/opensesame/send").limited(t, http.StatusTooManyRequests).Error()
		if !strings.Contains(text, "too many calls") || strings.Contains(text, "opensesame") {
			t.Errorf("the error reads %q", text)
		}
	})

	bubble(t, "the server's text is cut short, without control characters", func(t *testing.T) {
		body := `{"message":"slow\u001b[2J down\r\nlevel=ERROR \u202e` + strings.Repeat("x", 5000) + `"}`
		client := serve(t, reply{status: http.StatusTooManyRequests, body: body}).client(politely.WithMaxRetries(0))
		text := fetch(t.Context(), client, thingsURL).limited(t, http.StatusTooManyRequests).Error()
		if !strings.Contains(text, "slow") || len(text) > 300 || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("the error reads %q", text)
		}
	})
}

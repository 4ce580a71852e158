package sdk_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"testing"
	"time"

	"github.com/bwmarrin/discordgo"
	"github.com/go-telegram/bot"
	"github.com/slack-go/slack"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/interop/sdk"
)

// Slack has a budget for each method, which is the end of the path.
var slackVendor = vendor{
	api: func(charge func(string) standing) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.FormValue("channel") == "" {
				answer(w, `{"ok": false, "error": "channel_not_found"}`)
			} else if s := charge(path.Base(r.URL.Path)); s.refused {
				refuse(w, s, `{"ok": false, "error": "ratelimited"}`)
			} else {
				answer(w, `{"ok": true}`)
			}
		})
	},
	parts:  [2]string{"conversations.history", "reactions.add"},
	silent: true,
	recipe: func(_ *testing.T, base http.RoundTripper) call {
		c := sdk.NewSlack("xoxb-token", base)
		return func(ctx context.Context, method string) error {
			if method == "reactions.add" {
				return c.AddReactionContext(ctx, "wave", slack.NewRefToMessage("C012AB3CD", "1700000000.000100"))
			}
			_, err := c.GetConversationHistoryContext(ctx, &slack.GetConversationHistoryParameters{ChannelID: "C012AB3CD"})
			return err
		}
	},
	isRefusal: func(err error) bool { return errors.As(err, new(*slack.RateLimitedError)) },
}

// Discord has a budget for each channel in the path, and gives them all one name.
var discordVendor = vendor{
	api: func(charge func(string) standing) http.Handler {
		routes := http.NewServeMux()
		routes.HandleFunc("POST /api/{version}/channels/{id}/messages", func(w http.ResponseWriter, r *http.Request) {
			if _, err := io.Copy(io.Discard, r.Body); err != nil {
				return
			}
			s, h := charge(r.PathValue("id")), w.Header()
			h.Set("X-RateLimit-Bucket", "abcd1234")
			h.Set("X-RateLimit-Limit", s.limit)
			h.Set("X-RateLimit-Remaining", s.remaining)
			h.Set("X-RateLimit-Reset", fmt.Sprintf("%.3f", float64(time.Now().Add(s.reset).UnixMilli())/1000))
			h.Set("X-RateLimit-Reset-After", fmt.Sprintf("%.3f", s.reset.Seconds()))
			if !s.refused {
				answer(w, `{"id": "1"}`)
				return
			}
			h.Set("X-RateLimit-Scope", "user")
			refuse(w, s, fmt.Sprintf(`{"message": "You are being rate limited.", "retry_after": %.3f, "global": false}`, s.reset.Seconds()))
		})
		return routes
	},
	parts: [2]string{"1100000000000000001", "1100000000000000002"},
	recipe: func(t *testing.T, base http.RoundTripper) call {
		s, err := sdk.NewDiscord("token", base)
		must(t, err)
		return post(s)
	},
	naive: func(t *testing.T, base http.RoundTripper) call {
		s, err := discordgo.New("Bot token")
		must(t, err)
		s.Client.Transport = politely.NewTransport(base)
		return post(s)
	},
	timesOut:    true,
	waitsItself: true,
	isRefusal:   func(err error) bool { return errors.As(err, new(*discordgo.RateLimitError)) },
}

func post(s *discordgo.Session) call {
	return func(ctx context.Context, channel string) error {
		_, err := s.ChannelMessageSend(channel, "Hello", discordgo.WithContext(ctx))
		return err
	}
}

const botToken = "123456:AAHdqTcvCH1vGWJxfSeofSAs0K5PALDsaw"

// Telegram has a budget for each chat_id, which this library sends in a multipart body.
var telegramVendor = vendor{
	api: func(charge func(string) standing) http.Handler {
		routes := http.NewServeMux()
		routes.HandleFunc("/{token}/getMe", func(w http.ResponseWriter, _ *http.Request) { answer(w, `{"ok": true, "result": {"id": 123456}}`) })
		routes.HandleFunc("/{token}/getUpdates", func(w http.ResponseWriter, r *http.Request) {
			poll, _ := time.ParseDuration(r.FormValue("timeout") + "s") // With none, it answers at once.
			if _, err := io.Copy(io.Discard, r.Body); err != nil {
				return
			}
			select {
			case <-time.After(poll):
				answer(w, `{"ok": true, "result": []}`)
			case <-r.Context().Done():
			}
		})
		routes.HandleFunc("/{token}/{method}", func(w http.ResponseWriter, r *http.Request) {
			if s := charge(chatOf(r)); s.refused {
				refuse(w, s, fmt.Sprintf(`{"ok": false, "error_code": 429, "description": "Too Many Requests: retry after %s", "parameters": {"retry_after": %[1]s}}`, s.retryAfter()))
			} else {
				answer(w, `{"ok": true, "result": {"message_id": 1}}`)
			}
		})
		return routes
	},
	parts:  [2]string{"-1001000000001", "-1001000000002"},
	silent: true,
	recipe: telegramRecipe(),
	cold:   telegramRecipe(bot.WithSkipGetMe()),
	naive: func(t *testing.T, base http.RoundTripper) call {
		b, err := bot.New(botToken, bot.WithHTTPClient(time.Minute, politely.Wrap(&http.Client{Transport: base, Timeout: time.Minute})))
		must(t, err)
		return tell(b)
	},
	timesOut:  true,
	isRefusal: bot.IsTooManyRequestsError,
}

func telegramRecipe(opts ...bot.Option) func(*testing.T, http.RoundTripper) call {
	return func(t *testing.T, base http.RoundTripper) call {
		t.Helper()
		b, err := sdk.NewTelegram(botToken, base, opts...)
		must(t, err)
		return tell(b)
	}
}

func tell(b *bot.Bot) call {
	return func(ctx context.Context, chat string) error {
		_, err := b.SendMessage(ctx, &bot.SendMessageParams{ChatID: chat, Text: "Hello"})
		return err
	}
}

// chatOf returns a request's chat_id, from any of the bodies that Telegram takes.
func chatOf(r *http.Request) string {
	if r.Header.Get("Content-Type") != "application/json" {
		return r.FormValue("chat_id")
	}
	var params struct {
		Chat json.Number `json:"chat_id"`
	}
	_ = json.NewDecoder(r.Body).Decode(&params) // The meter reports an empty one.
	return params.Chat.String()
}

package interop

import (
	"context"
	"net/http"

	"golang.org/x/oauth2"

	"github.com/politely-go/politely"
)

// NewOAuth2Client returns a client whose budgets belong to account, whatever its token.
func NewOAuth2Client(ctx context.Context, account string, tokens oauth2.TokenSource, opts ...politely.Option) *http.Client {
	key := politely.WithKeyFunc(func(*http.Request) string { return account })
	// In this order the token is added after the wait, so it cannot expire in the queue.
	return politely.Wrap(oauth2.NewClient(ctx, tokens), append([]politely.Option{key}, opts...)...)
}

package interop

import (
	"github.com/google/go-github/v93/github"

	"github.com/politely-go/politely"
)

// NewGitHub returns a client for the API at baseURL that waits for its budget.
func NewGitHub(baseURL, token string, opts ...politely.Option) (*github.Client, error) {
	// go-github reads refusals itself, into a *github.RateLimitError.
	opts = append([]politely.Option{politely.WithPassthrough()}, opts...)
	return github.NewClient(
		github.WithURLs(&baseURL, nil),
		github.WithAuthToken(token),
		github.WithTransport(politely.NewTransport(nil, opts...)),
		// Its own check fails a call on a spent budget before the transport can hold it.
		github.WithDisableRateLimitCheck(),
	)
}

package interop_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/google/go-github/v93/github"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/interop"
	"github.com/politely-go/politely/mock"
)

// likeGitHub has a primary limit in GitHub's form: epoch resets, and a 403 with no Retry-After.
func likeGitHub(t *testing.T, n int, per time.Duration) *mock.Mock {
	t.Helper()
	dialect := mock.Dialect{Headers: mock.XRateLimitEpoch, Status: http.StatusForbidden, NoRetryAfter: true}
	return newMock(t, mock.Generic(dialect, mock.Rule{N: n, Per: per}))
}

// repoGetter returns a function that gets a repository from h, through the recipe's client.
func repoGetter(t *testing.T, h http.Handler, opts ...politely.Option) func() error {
	t.Helper()
	c, err := interop.NewGitHub(serve(t, h)+"/", "token", opts...)
	if err != nil {
		t.Fatal(err)
	}
	return func() error {
		_, _, err := c.Repositories.Get(t.Context(), "octo", "repo")
		return err
	}
}

func TestGitHubWaitsForItsBudget(t *testing.T) {
	t.Parallel()
	m := likeGitHub(t, 5, time.Second)
	getRepo := repoGetter(t, m)
	for range 8 {
		if err := getRepo(); err != nil {
			t.Fatal(err)
		}
	}
	wantCounts(t, m, 8, 0)
}

func TestGitHubRetriesA403Refusal(t *testing.T) {
	t.Parallel()
	m := likeGitHub(t, 5, time.Hour)
	if err := repoGetter(t, refuseFirst(http.StatusForbidden, m))(); err != nil {
		t.Fatal(err)
	}
	wantCounts(t, m, 1, 0)
}

func TestGitHubGetsItsOwnErrorAndThenOurs(t *testing.T) {
	t.Parallel()
	m := likeGitHub(t, 1, time.Hour)
	spend(t, m, "token")
	getRepo := repoGetter(t, m, politely.WithMaxWait(time.Minute))

	err := getRepo()
	if limited, ok := errors.AsType[*github.RateLimitError](err); !ok || limited.Rate.Limit != 1 {
		t.Errorf("the refused call returned %v, want go-github's error with the limit", err)
	}
	if err := getRepo(); !errors.Is(err, politely.ErrRateLimited) {
		t.Errorf("the call that was held back returned %v, want ours", err)
	}
	wantCounts(t, m, 1, 1)
}

// This is why the recipe turns the check off.
func TestGitHubsOwnCheckFailsCallsThatCouldWait(t *testing.T) {
	t.Parallel()
	m := likeGitHub(t, 1, time.Hour)
	c, err := github.NewClient(github.WithURLs(new(serve(t, m)+"/"), nil), github.WithTransport(politely.NewTransport(nil)))
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		_, _, err = c.Repositories.Get(t.Context(), "octo", "repo")
	}
	if _, ok := errors.AsType[*github.RateLimitError](err); !ok {
		t.Errorf("got %v, want go-github's error", err)
	}
	wantCounts(t, m, 1, 0)
}

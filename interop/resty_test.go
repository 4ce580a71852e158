package interop_test

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/go-resty/resty/v2"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/interop"
)

func TestRestyIsNotRefused(t *testing.T) {
	t.Parallel()
	m := newMock(t, brief())
	c := interop.PaceResty(resty.New().SetBaseURL(serve(t, m)))

	var wg sync.WaitGroup
	for range jobSize {
		wg.Go(func() {
			if resp, err := c.R().Get("/things"); err != nil || !resp.IsSuccess() {
				t.Errorf("got %v and %v", resp, err)
			}
		})
	}
	wg.Wait()
	wantCounts(t, m, jobSize, 0)
}

func TestRestyBodyIsSentAgainAfterARefusal(t *testing.T) {
	t.Parallel()
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(w, r.Body); err != nil {
			t.Error(err)
		}
	})
	url := serve(t, refuseFirst(http.StatusTooManyRequests, echo))

	resp, err := interop.PaceResty(resty.New()).R().SetBody(map[string]int{"n": 1}).Post(url)
	if want := `{"n":1}`; err != nil || resp.String() != want {
		t.Errorf("got %q and %v, want %q", resp, err, want)
	}
}

func TestRestyReturnsTheTypedError(t *testing.T) {
	t.Parallel()
	m := newMock(t, hourly(1))
	spend(t, m)

	_, err := interop.PaceResty(resty.New(), politely.WithMaxWait(time.Minute)).R().Get(serve(t, m))
	if limited, ok := errors.AsType[*politely.RateLimitError](err); !ok || limited.StatusCode != http.StatusTooManyRequests {
		t.Errorf("got %v, want a refusal", err)
	}
	wantCounts(t, m, 1, 1)
}

package fleet_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/fleet/old"
	"github.com/politely-go/politely/internal/memstore"
	"github.com/politely-go/politely/internal/sim"
)

// The golden sample is a file with a key on its first line, and that key's value after it. Once
// a format is released its sample must never change: fleets in the field hold such values.
func goldenPath(version int) string { return fmt.Sprintf("testdata/v%d.golden", version) }

const (
	goldenURL = "https://api.example.com/items"
	day       = 24 * time.Hour
)

// goldenLimits put every credential in one record, since one of them is per origin.
var goldenLimits = []politely.Option{
	politely.WithLimits(
		politely.TokenBucket(1000, time.Second, 1000).PerOrigin().Named("address"),
		politely.FixedWindow(5, day).For("export").Named("exports"),
		politely.Concurrent(1).For("stream").PerGroup(),
	),
	politely.WithProfile(politely.Profile{Limits: []politely.Limit{politely.FixedWindow(50, time.Minute).For("search").PerGroup()}}),
	politely.WithGroupFunc(func(*http.Request) string { return "acme" }),
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func newProcess(store politely.Store, api roundTripper, opts ...politely.Option) *http.Client {
	return politely.Wrap(&http.Client{Transport: api}, slices.Concat(goldenLimits, opts, []politely.Option{politely.WithStore(store)})...)
}

func send(ctx context.Context, c *http.Client, key, class string) error {
	resp, err := c.Do(sim.Get(goldenURL, key)(0).WithContext(politely.ContextWithClass(ctx, class)))
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// readGolden returns a sample, and when it was written by its store's clock.
func readGolden(t *testing.T, version int) (key string, value []byte, written time.Time) {
	t.Helper()
	sample, err := os.ReadFile(goldenPath(version))
	if err != nil {
		t.Fatal(err)
	}
	line, value, _ := bytes.Cut(sample, []byte("\n"))
	if version > 2 {
		return string(line), value, time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC) // in virtual time
	}
	_, body, _ := bytes.Cut(value, []byte("\n"))
	record, err := old.Convert(version, body, 0)
	if err != nil {
		t.Fatal(err)
	}
	return string(line), value, time.Unix(0, int64(record.Updated.Add(-record.Shift)))
}

func TestGoldenSamplesStillPace(t *testing.T) {
	for version := 1; version <= 3; version++ {
		t.Run(fmt.Sprint("format ", version), func(t *testing.T) { testPaces(t, version) })
	}
}

func testPaces(t *testing.T, version int) {
	key, value, written := readGolden(t, version)
	for _, c := range []struct {
		key, class string
		left       int
	}{
		{"daily", "", 2}, // Of 10, seven were answered and one was in flight.
		{"declared", "export", 2},
		{"paused", "", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			store := new(memstore.Store)
			store.SetSkew(time.Until(written.Add(time.Minute)))
			store.Set(key, value)
			// The API says nothing, so that all that the process knows is from the sample.
			sent := 0
			client := newProcess(store, func(*http.Request) (*http.Response, error) {
				sent++
				return &http.Response{StatusCode: http.StatusNotFound, Body: http.NoBody}, nil
			})
			var err error
			for err == nil && sent < 10 {
				err = send(t.Context(), client, c.key, c.class)
			}
			held, _ := errors.AsType[*politely.RateLimitError](err)
			if sent != c.left || held == nil || held.RetryAfter < 23*time.Hour || held.RetryAfter > day {
				t.Errorf("%s: %d requests went, and then: %v; want %d, and a wait of nearly a day", c.key, sent, err, c.left)
			}
		})
	}
}

// Both of these servers allowed 12 a minute, and only refusals had shown that.
func TestLearnedLimitsOfFormat1StillPace(t *testing.T) {
	key, value, written := readGolden(t, 1)
	for _, caller := range []string{"silent window", "silent bucket"} {
		for _, refused := range []int{0, 3} {
			synctest.Test(t, func(t *testing.T) {
				store := new(memstore.Store)
				store.SetSkew(time.Until(written.Add(time.Second)))
				store.Set(key, value)
				sent, start := 0, time.Now()
				client := newProcess(store, func(*http.Request) (*http.Response, error) {
					time.Sleep(20 * time.Millisecond)
					if sent++; sent == refused { // The mirror takes the limit over here.
						return &http.Response{StatusCode: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {"1"}}, Body: http.NoBody}, nil
					}
					return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
				})
				for range 30 {
					if err := send(t.Context(), client, caller, ""); err != nil {
						t.Fatal(err)
					}
				}
				if took := time.Since(start); took < time.Minute || took > 5*time.Minute {
					t.Errorf("%s, with request %d refused: 30 took %v, want about 2m", caller, refused, took)
				}
			})
		}
	}
}

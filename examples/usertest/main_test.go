package main

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jarcoal/httpmock"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/mock/responder"
)

// The mock's client answers in memory, whatever the host.
const api = "https://api.example.test"

// newMock plays Hivelocity, which allows 3,600 requests an hour.
func newMock(t *testing.T, opts ...mock.Option) *mock.Mock {
	t.Helper()
	m, err := mock.New(mock.Hivelocity(), opts...)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// Inside synctest.Test the clock jumps whenever everything waits, so the hour costs nothing.
func TestLargeInventoryWaitsForTheNextHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, start := newMock(t), time.Now()

		if _, err := newInventory(m.Client(), api, "key").failing(t.Context(), 4000); err != nil {
			t.Fatal(err)
		}
		if got := m.Counts(); got.Accepted != 4000 || got.Refused != 0 {
			t.Errorf("got %+v, want 4000 accepted and none refused", got)
		}
		if took := time.Since(start); took.Round(time.Minute) != time.Hour {
			t.Errorf("took %v, want about an hour", took)
		}
	})
}

func TestDeadlineThatCannotBeMetFailsEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, mock.WithLimit(mock.Limit{Name: "authenticated", N: 5}))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()

		_, err := newInventory(m.Client(), api, "key").failing(ctx, 6)
		if !errors.Is(err, politely.ErrRateLimited) || ctx.Err() != nil {
			t.Errorf("got %v with the context at %v, want a rate-limit error before the deadline", err, ctx.Err())
		}
	})
}

// With httpmock, the answers are yours and the limits in front of them are the mock's.
func TestFaultsAreFoundUnderALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMock(t, mock.WithLimit(mock.Limit{Name: "authenticated", N: 2}))
		stubs := httpmock.NewMockTransport()
		stubs.RegisterResponder(http.MethodGet, api+"/devices/4",
			responder.Limit(m, httpmock.NewStringResponder(http.StatusOK, `{"fault": true}`)))
		stubs.RegisterNoResponder(responder.New(m))

		got, err := newInventory(&http.Client{Transport: stubs}, api, "key").failing(t.Context(), 5)
		if err != nil || !slices.Equal(got, []int{4}) {
			t.Errorf("got %v and %v, want device 4", got, err)
		}
		if refused := m.Counts().Refused; refused > 0 {
			t.Errorf("%d requests were refused", refused)
		}
	})
}

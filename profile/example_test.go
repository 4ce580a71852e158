package profile_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/profile"
)

// exampleClient returns a client for a mock of api, which answers in memory. It never waits, so
// a request fails where it would otherwise be held.
func exampleClient(api mock.API, p politely.Profile, opts ...mock.Option) *http.Client {
	m, err := mock.New(api, opts...)
	if err != nil {
		log.Fatal(err)
	}
	return politely.Wrap(m.Client(), politely.WithProfile(p), politely.WithMaxWait(0))
}

// exampleSend sends a request with a key, or without one if that is empty.
func exampleSend(ctx context.Context, client *http.Client, method, key string) error {
	req, err := http.NewRequestWithContext(ctx, method, "https://api.example.test/things", nil)
	if err != nil {
		return err
	}
	if key != "" {
		req.Header.Set("Authorization", "Bearer "+key)
	}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// exampleSpend sends requests with each key in turn until one is held back, and prints how many
// went before it.
func exampleSpend(ctx context.Context, client *http.Client, method string, keys ...string) {
	for sent := 0; ; sent++ {
		err := exampleSend(ctx, client, method, keys[sent%len(keys)])
		if limited, ok := errors.AsType[*politely.RateLimitError](err); ok && limited.StatusCode == 0 {
			fmt.Println(sent, "sent, and the next held back")
			return
		}
		if err != nil {
			log.Fatal(err)
		}
	}
}

func ExampleWarmHub() {
	client := exampleClient(mock.WarmHub(), profile.WarmHub(profile.WarmHubFree),
		mock.WithClass(func(*http.Request) string { return "org-create" }))

	// WarmHub gives no routes for its operations, so the caller names them.
	ctx := politely.ContextWithClass(context.Background(), profile.WarmHubOrgCreate)
	exampleSpend(ctx, client, http.MethodPost, "key")
	// Output: 10 sent, and the next held back
}

func ExampleHivelocity() {
	client := exampleClient(mock.Hivelocity(), profile.Hivelocity())

	// Anonymous requests have a small limit of their own.
	exampleSpend(context.Background(), client, http.MethodGet, "")
	// Output: 200 sent, and the next held back
}

func ExampleCloudsmith() {
	client := exampleClient(mock.Cloudsmith(), profile.Cloudsmith(profile.CloudsmithStandard))

	exampleSpend(context.Background(), client, http.MethodGet, "key")
	// Output: 5400 sent, and the next held back
}

func ExampleCloudsmithDownloads() {
	client := exampleClient(mock.CloudsmithDownloads(), profile.CloudsmithDownloads())

	// The limit is on the address, whatever the key.
	exampleSpend(context.Background(), client, http.MethodGet, "ann", "bob")
	// Output: 10000 sent, and the next held back
}

func ExampleManagedDev() {
	// The plan allows 3 creations a minute, which the profile reads from the limits endpoint.
	client := exampleClient(mock.ManagedDev(), profile.ManagedDev(),
		mock.WithLimit(mock.Limit{Name: "create", N: 3}),
		mock.WithClass(func(r *http.Request) string {
			if r.Method == http.MethodPost {
				return "create"
			}
			return ""
		}))

	ctx := politely.ContextWithClass(context.Background(), profile.ManagedDevCreate)
	exampleSpend(ctx, client, http.MethodPost, "key")
	// Output: 3 sent, and the next held back
}

func ExampleKataven() {
	client := exampleClient(mock.Kataven(), profile.Kataven(),
		mock.WithAccount("ann", mock.Account{Group: "acme"}),
		mock.WithAccount("bob", mock.Account{Group: "acme"}))

	// Two keys share their tenant's minute.
	exampleSpend(context.Background(), client, http.MethodGet, "ann", "bob")
	// Output: 60 sent, and the next held back
}

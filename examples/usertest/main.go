// Usertest is a small program with tests of its own, which are the point of the example: see
// main_test.go. They check how it behaves under Hivelocity's hourly limit, without a network
// and without waiting.
//
//	go test -v ./examples/usertest
//
// The program itself checks a few devices at a mock on loopback.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	server, err := mock.NewServer(mock.Hivelocity())
	if err != nil {
		return err
	}
	defer server.Close()

	const devices = 10
	failing, err := newInventory(http.DefaultClient, server.URL, "demo-key").failing(context.Background(), devices)
	if err != nil {
		return err
	}
	fmt.Printf("%d of %d devices are failing. Now try: go test -v ./examples/usertest\n", len(failing), devices)
	return nil
}

// An inventory is the code under test.
type inventory struct {
	client   *http.Client
	api, key string
}

// newInventory takes the client to wrap, so that a test can pass the mock's.
func newInventory(client *http.Client, api, key string) inventory {
	return inventory{client: politely.Wrap(client), api: api, key: key}
}

// failing returns which of the devices numbered 1 to n report a fault.
func (inv inventory) failing(ctx context.Context, n int) ([]int, error) {
	var ids []int
	for id := 1; id <= n; id++ {
		d, err := inv.device(ctx, id)
		if err != nil {
			return nil, fmt.Errorf("device %d: %w", id, err)
		}
		if d.Fault {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

type device struct {
	Fault bool `json:"fault"`
}

func (inv inventory) device(ctx context.Context, id int) (device, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("%s/devices/%d", inv.api, id), nil)
	if err != nil {
		return device{}, err
	}
	req.Header.Set("X-API-Key", inv.key)
	resp, err := inv.client.Do(req)
	if err != nil {
		return device{}, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return device{}, fmt.Errorf("status %d", resp.StatusCode)
	}
	var d device
	err = json.NewDecoder(resp.Body).Decode(&d)
	return d, err
}

// Typederror is an app whose user cannot wait long. It turns each *politely.RateLimitError into
// a message that says what happened and when to come back.
package main

import (
	"errors"
	"fmt"
	"log"
	"net/http"
	"slices"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/mock"
)

// An outcome is what became of a save.
type outcome string

const (
	saved   outcome = "saved"
	refused outcome = "refused"
	notSent outcome = "not sent"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	server, err := mock.NewServer(mock.ManagedDev(), mock.WithLimit(mock.Limit{Name: "write", N: 2}))
	if err != nil {
		return err
	}
	defer server.Close()

	// A request that would wait longer than this fails at once, not after two seconds.
	app := politely.NewClient(politely.WithMaxWait(2 * time.Second))

	var got []outcome
	for _, step := range []struct {
		who    string
		client *http.Client
	}{
		{"The app", app},
		{"Another program on the same key", server.Client()}, // takes the last write, unseen
		{"The app", app},
		{"The app", app}, // knows by now that the server would refuse
	} {
		fmt.Printf("%s saves a document.\n", step.who)
		o, err := explain(save(step.client, server.URL+"/documents"))
		if err != nil {
			return err
		}
		got = append(got, o)
	}
	if want := []outcome{saved, saved, refused, notSent}; !slices.Equal(got, want) {
		return fmt.Errorf("got %q, want %q", got, want)
	}
	return nil
}

// explain tells the user how a save went. It returns the errors that waiting will not cure.
func explain(err error) (outcome, error) {
	if err == nil {
		fmt.Println("  Saved.")
		return saved, nil
	}
	limited, ok := errors.AsType[*politely.RateLimitError](err)
	if !ok || limited.Permanent {
		return "", err
	}

	when := "later"
	if !limited.RetryAt.IsZero() {
		when = fmt.Sprintf("in %v, at %s", limited.RetryAfter.Round(time.Second), limited.RetryAt.Format(time.TimeOnly))
	}
	if limited.StatusCode == 0 {
		fmt.Printf("  Not sent, since it would be refused. Try again %s.\n", when)
		return notSent, nil
	}
	fmt.Printf("  Refused: %q. Try again %s.\n", limited.Message, when)
	fmt.Printf("  For support: code %q, request %q, %q\n", limited.Code, limited.RequestID, limited.DocURL)
	return refused, nil
}

func save(client *http.Client, url string) error {
	req, err := http.NewRequest(http.MethodPost, url, nil)
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "Bearer demo-key")
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("saving: %s", resp.Status)
	}
	return nil
}

package politely

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/politely-go/politely/internal/attempt"
	"github.com/politely-go/politely/internal/policy"
)

// An Option configures a [Transport]. Of two that set the same thing the later wins,
// unless its description says that they add up.
type Option func(*config)

type config struct {
	// err says which options are invalid.
	err error
	// loop takes the options that it can use as they are. The rest wait for NewTransport.
	loop attempt.Loop

	profiles []policy.Profile
	limits   []policy.Limit
	agent    string // whose Crawl-delay to obey, if any
	hooks    []func(context.Context, Event)
	// advice is a warning about the options, if any.
	advice error

	store         Store
	storeTimeout  time.Duration
	storeRequired bool
	fleetSize     int
}

// reject records that an option is invalid, if problem is not nil.
func (c *config) reject(option string, problem error) {
	if problem != nil {
		c.err = errors.Join(c.err, fmt.Errorf("politely: invalid option %s: %w", option, problem))
	}
}

func notNegative[N int | int64 | time.Duration](n N) error {
	if n < 0 {
		return fmt.Errorf("%v is negative", n)
	}
	return nil
}

func notNil(isNil bool) error {
	if isNil {
		return errors.New("its argument is nil")
	}
	return nil
}

func validShare(share float64) error {
	if share >= 0 && share < 1 {
		return nil
	}
	return fmt.Errorf("%v is not at least 0 and less than 1", share)
}

// WithParser replaces [Parse] as the reader of responses, and so also decides what is a
// refusal. parse can call Parse and amend its report. It may read the first 64 KiB of
// the body, which the caller still gets whole. It must be safe for concurrent use.
func WithParser(parse func(resp *http.Response, now time.Time) Report) Option {
	return func(c *config) {
		c.reject("WithParser", notNil(parse == nil))
		c.loop.Responses.Parser = parser(parse).read
	}
}

// WithHook has hook called for every [Event], with the context of the request concerned.
// Several hooks add up. By default there is none.
//
// hook must be safe for concurrent use, and delays its request for as long as it runs. No
// lock or turn is held meanwhile, so it may use the transport.
func WithHook(hook func(context.Context, Event)) Option {
	return func(c *config) {
		c.reject("WithHook", notNil(hook == nil))
		c.hooks = append(c.hooks, hook)
	}
}

// WithLogger logs each [Event]: warnings, giving up and trouble with the store at the level Warn;
// waits of a second or more, retries, learned limits and the store's recovery at Info; and the rest
// at Debug. Requests that wait for the same thing share one line. For as long as any wait, it also
// says at Info every half minute how many do, for what and until when. By default nothing is printed,
// not even a warning.
func WithLogger(logger *slog.Logger) Option {
	return func(c *config) {
		c.reject("WithLogger", notNil(logger == nil))
		c.hooks = append(c.hooks, (&eventLog{logger: logger, loop: &c.loop}).hook)
	}
}

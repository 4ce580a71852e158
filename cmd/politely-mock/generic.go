package main

import (
	"cmp"
	"errors"
	"flag"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/politely-go/politely/mock"
)

const (
	genericName = "generic"
	// genericLimit is how many requests a minute each limit allows, until -limit changes it.
	genericLimit = 60
	// absent is the value of -retry-after that leaves the header out.
	absent mock.Wait = "absent"
)

// The choices that the usage lists.
var (
	algorithms = []mock.Algorithm{
		mock.FixedWindow, mock.ClockWindow, mock.TokenBucket, mock.TokenBucketNext, mock.SlidingLog, mock.SlidingCounter,
	}
	dialects = []mock.Headers{
		mock.XRateLimit, mock.XRateLimitEpoch, mock.XRateLimitEpochMillis, mock.XRateLimitISO, mock.XRateLimitDuration,
		mock.IETF06, mock.IETF07, mock.IETF10, mock.UnitSuffix, mock.UsagePair, mock.RetryAfterOnly, mock.Bare, mock.Mute,
	}
	resets = []mock.Reset{mock.ResetUp, mock.ResetDown, mock.ResetExact, mock.ResetConstant, mock.ResetAbsent}
	waits  = []mock.Wait{mock.WaitExact, mock.WaitWindow, mock.WaitOne, absent}
)

// A genericAPI is what the flags say of the generic API.
type genericAPI struct {
	dialect  mock.Dialect
	rule     mock.Rule // what all its rules have in common
	lastFlag string    // the last of its flags that was given
}

// define adds the flags that only the generic API takes. Package mock checks the values
// that they pass on as they are.
func (g *genericAPI) define(flags *flag.FlagSet) {
	define := func(name, usage string, set func(string) error) {
		flags.Func(name, "generic: "+usage, func(value string) error {
			g.lastFlag = name
			return set(value)
		})
	}
	define("dialect", "the `headers` that report budgets: "+list(dialects)+" (default: the first)", func(s string) error {
		g.dialect.Headers = mock.Headers(s)
		return nil
	})
	define("reset", "`how` a reset is stated: "+list(resets)+" (default: the first)", func(s string) error {
		g.dialect.Reset = mock.Reset(s)
		return nil
	})
	define("retry-after", "`what` Retry-After says: "+list(waits)+" (default: the first)", g.setWait)
	define("status", "the status `code` of a refusal, or \"drop\" to close the connection (default: 429)", func(s string) (err error) {
		g.dialect.Status, err = parseStatus(s)
		return err
	})
	define("block", "refuse everything for this `duration` after a refusal (default: no block)", func(s string) (err error) {
		g.rule.Block, err = time.ParseDuration(s)
		return err
	})
	define("lump", "a token bucket gains this many `tokens` at once (default: it refills continuously)", func(s string) (err error) {
		g.rule.Lump, err = strconv.Atoi(s)
		return err
	})
	define("divide", "keep a budget for each `part`: "+divisions+" (default: one budget)", func(s string) (err error) {
		g.rule.Divide, err = parseDivision(s)
		return err
	})
}

func (g *genericAPI) setWait(s string) error {
	wait := mock.Wait(s)
	if !slices.Contains(waits, wait) {
		return errors.New("want one of " + list(waits))
	}
	if g.dialect.NoRetryAfter = wait == absent; wait != absent {
		g.dialect.Wait = wait
	}
	return nil
}

const divisions = "path, segment:INDEX, json:FIELD or form:FIELD"

func parseDivision(s string) (func(*http.Request) string, error) {
	kind, arg, _ := strings.Cut(s, ":")
	index, err := strconv.Atoi(arg)
	switch {
	case s == "path":
		return mock.ByPath(), nil
	case kind == "segment" && err == nil && index >= 0:
		return mock.ByPathSegment(index), nil
	case kind == "json" && arg != "":
		return mock.ByJSONField(arg), nil
	case kind == "form" && arg != "":
		return mock.ByFormField(arg), nil
	}
	return nil, errors.New("want " + divisions)
}

// build returns an API with a rule for each name among limits, which go on to size them.
func (g *genericAPI) build(algorithm mock.Algorithm, limits []mock.Limit) mock.API {
	if len(limits) == 0 {
		limits = []mock.Limit{{}}
	}
	var rules []mock.Rule
	for _, l := range limits {
		rule := g.rule
		rule.Name, rule.Algorithm, rule.N, rule.Per = cmp.Or(l.Name, "default"), algorithm, genericLimit, time.Minute
		if !slices.ContainsFunc(rules, func(r mock.Rule) bool { return r.Name == rule.Name }) {
			rules = append(rules, rule)
		}
	}
	return mock.Generic(g.dialect, rules...)
}

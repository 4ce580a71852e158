package main

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/politely-go/politely/mock"
)

const (
	faultKeys  = "status, retry-after, from, until, share, count, path"
	faultUsage = "fail requests with a 503, as `KEY=VALUE,...` of " + faultKeys + `; repeatable. For example:
from=1m,until=70s,status=502   an outage
share=0.05,status=429          one in twenty, at random
count=3,status=drop            the first three lose their connection
share=0.1,status=overload      an LLM is overloaded, and says so in its streams
path=/health,status=500        a page that always fails`
)

// parseFault reads the value of -fail. Package mock checks the ranges.
func parseFault(s string) (mock.Option, error) {
	var f mock.Fault
	for field := range strings.SplitSeq(s, ",") {
		key, value, _ := strings.Cut(field, "=")
		if err := setFaultField(&f, key, value); err != nil {
			return nil, fmt.Errorf("bad %q: %w", field, err)
		}
	}
	return mock.WithFault(f), nil
}

func setFaultField(f *mock.Fault, key, value string) (err error) {
	switch key {
	case "status":
		if f.Status = mock.Overload; value != "overload" {
			f.Status, err = parseStatus(value)
		}
	case "retry-after":
		f.RetryAfter, err = time.ParseDuration(value)
	case "from":
		f.From, err = time.ParseDuration(value)
	case "until":
		f.Until, err = aboveZero(time.ParseDuration(value))
	case "share":
		f.Share, err = aboveZero(strconv.ParseFloat(value, 64))
	case "count":
		f.Count, err = aboveZero(strconv.Atoi(value))
	case "path":
		if !strings.HasPrefix(value, "/") {
			return errors.New("want a path that begins with /")
		}
		f.Match = func(r *http.Request) bool { return r.URL.Path == value }
	default:
		return errors.New("want one of the keys " + faultKeys)
	}
	return err
}

// aboveZero rejects a 0, which a [mock.Fault] would take for no bound at all.
func aboveZero[N int | float64 | time.Duration](n N, err error) (N, error) {
	if err == nil && n == 0 {
		err = errors.New("want more than 0")
	}
	return n, err
}

func parseStatus(s string) (int, error) {
	if s == "drop" {
		return mock.Drop, nil
	}
	status, err := strconv.ParseUint(s, 10, 16)
	if err != nil {
		return 0, errors.New(`want a status code, or "drop"`)
	}
	return int(status), nil
}

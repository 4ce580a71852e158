package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/politely-go/politely/mock"
)

var apis = map[string]func() mock.API{
	"warmhub":              mock.WarmHub,
	"hivelocity":           mock.Hivelocity,
	"cloudsmith":           mock.Cloudsmith,
	"cloudsmith-downloads": mock.CloudsmithDownloads,
	"managed-dev":          mock.ManagedDev,
	"kataven":              mock.Kataven,
}

// parseFlags builds the mock that args describe. For -h it writes the usage to
// help, and returns [flag.ErrHelp].
func parseFlags(args []string, help io.Writer) (settings, error) {
	var (
		s        settings
		opts     []mock.Option
		apiNames = strings.Join(slices.Sorted(maps.Keys(apis)), ", ")
		flags    = flag.NewFlagSet("politely-mock", flag.ContinueOnError)
	)
	option := func(name, usage string, parse func(string) (mock.Option, error)) {
		flags.Func(name, usage, func(value string) error {
			opt, err := parse(value)
			opts = append(opts, opt)
			return err
		})
	}
	flags.StringVar(&s.api, "api", "", "the `API` to play (required): "+apiNames)
	flags.StringVar(&s.addr, "addr", "127.0.0.1:8429", "the `address` to listen on; port 0 picks a free one")
	tier := flags.String("tier", "", "every key's `tier`: free, pro or enterprise at warmhub; standard or premium at cloudsmith (default: the first)")
	algorithm := flags.String("algorithm", "", "count by this `algorithm`, such as fixed-window or token-bucket (default: the API's own)")
	skew := flags.Duration("skew", 0, "how far the server's clock is ahead; negative for behind")
	countRefused := flags.Bool("count-refused", false, "charge refused requests too, so that rapid retries extend the wait")
	option("limit", "change a limit, as `NAME[@OWNER]=N[/PER][,BURST]`, such as read=60/8s; N may be \"unlimited\"; repeatable", parseLimit)
	option("account", "say whose a key is, as `KEY=[USER][,GROUP[,TIER]]`, such as k1=ann,acme; repeatable", parseAccount)
	option("latency", "delay each request by `LEAST[-MOST]`, such as 20ms-200ms (default: none)", parseLatency)

	flags.SetOutput(io.Discard) // the caller reports errors, without the whole usage
	err := flags.Parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		flags.SetOutput(help)
		flags.Usage()
		return s, err
	case err != nil:
		return s, err
	case flags.NArg() > 0:
		return s, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case apis[s.api] == nil:
		return s, fmt.Errorf("-api is %q, want one of %s", s.api, apiNames)
	case s.addr == "":
		return s, errors.New("-addr is empty, want HOST:PORT") // net.Listen would take every interface
	}

	opts = append(opts, mock.WithTier(*tier), mock.WithAlgorithm(mock.Algorithm(*algorithm)), mock.WithSkew(*skew))
	if *countRefused {
		opts = append(opts, mock.WithCountRefused())
	}
	s.mock, err = mock.New(apis[s.api](), opts...)
	return s, err
}

// cutAssignment splits at the last "=", since a key in base64 may end in some.
func cutAssignment(s string) (name, value string, ok bool) {
	i := strings.LastIndex(s, "=")
	if i < 1 {
		return "", "", false
	}
	return s[:i], s[i+1:], true
}

func parseLimit(s string) (mock.Option, error) {
	name, size, ok := cutAssignment(s)
	if !ok {
		return nil, errors.New("want NAME[@OWNER]=N[/PER][,BURST]")
	}
	rate, burst, hasBurst := strings.Cut(size, ",")
	n, per, hasPer := strings.Cut(rate, "/")

	var err error
	l := mock.Limit{N: mock.Unlimited}
	l.Name, l.For, _ = strings.Cut(name, "@")
	if n != "unlimited" {
		if l.N, err = strconv.Atoi(n); err != nil || l.N < 1 {
			return nil, fmt.Errorf(`bad N %q: want a whole number from 1, or "unlimited"`, n)
		}
	}
	if hasPer {
		if l.Per, err = time.ParseDuration(per); err != nil || l.Per <= 0 {
			return nil, fmt.Errorf("bad PER %q: want a duration such as 8s or 1h", per)
		}
	}
	if hasBurst {
		if l.Burst, err = strconv.Atoi(burst); err != nil || l.Burst < 1 {
			return nil, fmt.Errorf("bad BURST %q: want a whole number from 1", burst)
		}
	}
	return mock.WithLimit(l), nil
}

func parseAccount(s string) (mock.Option, error) {
	key, fields, ok := cutAssignment(s)
	if !ok || strings.Count(fields, ",") > 2 {
		return nil, errors.New("want KEY=[USER][,GROUP[,TIER]]")
	}
	var a mock.Account
	a.User, fields, _ = strings.Cut(fields, ",")
	a.Group, a.Tier, _ = strings.Cut(fields, ",")
	return mock.WithAccount(key, a), nil
}

func parseLatency(s string) (mock.Option, error) {
	from, to, isRange := strings.Cut(s, "-")
	if !isRange {
		to = from
	}
	least, errLeast := time.ParseDuration(from)
	most, errMost := time.ParseDuration(to)
	if errLeast != nil || errMost != nil || most < least {
		return nil, errors.New("want a duration, or a rising range such as 20ms-200ms")
	}
	return mock.WithLatency(least, most), nil
}

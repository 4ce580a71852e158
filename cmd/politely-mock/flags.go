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

// namedAPIs returns every API but the generic one. Those of LLMs follow llm as it is when they are made.
func namedAPIs(llm *mock.LLM) map[string]func() mock.API {
	apis := map[string]func() mock.API{
		"warmhub":              mock.WarmHub,
		"hivelocity":           mock.Hivelocity,
		"cloudsmith":           mock.Cloudsmith,
		"cloudsmith-downloads": mock.CloudsmithDownloads,
		"managed-dev":          mock.ManagedDev,
		"kataven":              mock.Kataven,
	}
	for name, api := range llmAPIs {
		apis[name] = func() mock.API { return api(*llm) }
	}
	return apis
}

// parseFlags builds the mock that args describe. For -h it writes the usage to
// help, and returns [flag.ErrHelp].
func parseFlags(args []string, help io.Writer) (settings, error) {
	var (
		s        settings
		opts     []mock.Option
		limits   []mock.Limit
		generic  genericAPI
		llm      llmFlags
		apis     = namedAPIs(&llm.LLM)
		apiNames = strings.Join(append(slices.Sorted(maps.Keys(apis)), genericName), ", ")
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
	algorithm := flags.String("algorithm", "", "count by this `algorithm`: "+list(algorithms)+"; the generic API also takes concurrency (default: the API's own)")
	skew := flags.Duration("skew", 0, "how far the server's clock is ahead; negative for behind")
	countRefused := flags.Bool("count-refused", false, "charge refused requests too, so that rapid retries extend the wait")
	flags.Func("limit", "change a limit, as `NAME[@OWNER]=N[/PER][,BURST]`, such as read=60/8s; N may be \"unlimited\"; repeatable", func(value string) error {
		l, err := parseLimit(value)
		limits, opts = append(limits, l), append(opts, mock.WithLimit(l))
		return err
	})
	option("limit-at", "change a limit after a time, as `TIME:LIMIT`, such as 2m:read=30; repeatable", func(value string) (mock.Option, error) {
		after, l, err := parseChange(value)
		limits = append(limits, l)
		return mock.WithLimitAt(after, l), err
	})
	option("fail", faultUsage, parseFault)
	seed := flags.Uint64("seed", 0, "the `seed` of latencies and random failures")
	option("account", "say whose a key is, as `KEY=[USER][,GROUP[,TIER]]`, such as k1=ann,acme; repeatable", parseAccount)
	option("latency", "delay each request by `LEAST[-MOST]`, such as 20ms-200ms (default: none)", parseLatency)
	generic.define(flags)
	llm.define(flags)

	flags.SetOutput(io.Discard) // the caller reports errors, without the whole usage
	err := flags.Parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		flags.SetOutput(help)
		flags.Usage()
		printLimitNames(help, apis)
		return s, err
	case err != nil:
		return s, err
	case flags.NArg() > 0:
		return s, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case apis[s.api] == nil && s.api != genericName:
		return s, fmt.Errorf("-api is %q, want one of %s", s.api, apiNames)
	case s.api != genericName && generic.lastFlag != "":
		return s, fmt.Errorf("-%s needs -api %s: %s has a format and rules of its own", generic.lastFlag, genericName, s.api)
	case llmAPIs[s.api] == nil && llm.lastFlag != "":
		return s, fmt.Errorf("-%s needs -api openai or -api anthropic", llm.lastFlag)
	case s.addr == "":
		return s, errors.New("-addr is empty, want HOST:PORT") // net.Listen would take every interface
	}

	opts = append(opts, mock.WithTier(*tier), mock.WithSkew(*skew), mock.WithSeed(*seed))
	if *countRefused {
		opts = append(opts, mock.WithCountRefused())
	}
	if s.api == genericName {
		s.mock, err = mock.New(generic.build(mock.Algorithm(*algorithm), limits), opts...)
	} else {
		s.mock, err = mock.New(apis[s.api](), append(opts, mock.WithAlgorithm(mock.Algorithm(*algorithm)))...)
	}
	return s, err
}

func printLimitNames(w io.Writer, apis map[string]func() mock.API) {
	fmt.Fprintln(w, "\nThe names that -limit takes:")
	for _, name := range slices.Sorted(maps.Keys(apis)) {
		fmt.Fprintf(w, "  %s\n    \t%s\n", name, list(apis[name]().LimitNames()))
	}
	fmt.Fprintf(w, "  %s\n    \tany: each name makes a limit; with none, \"default\" allows %d a minute\n", genericName, genericLimit)
}

func list[T ~string](names []T) string {
	texts := make([]string, len(names))
	for i, name := range names {
		texts[i] = string(name)
	}
	return strings.Join(texts, ", ")
}

// cutAssignment splits at the last "=", since a key in base64 may end in some.
func cutAssignment(s string) (name, value string, ok bool) {
	i := strings.LastIndex(s, "=")
	if i < 1 {
		return "", "", false
	}
	return s[:i], s[i+1:], true
}

func parseLimit(s string) (mock.Limit, error) {
	name, size, ok := cutAssignment(s)
	if !ok {
		return mock.Limit{}, errors.New("want NAME[@OWNER]=N[/PER][,BURST]")
	}
	rate, burst, hasBurst := strings.Cut(size, ",")
	n, per, hasPer := strings.Cut(rate, "/")

	var err error
	l := mock.Limit{N: mock.Unlimited}
	l.Name, l.For, _ = strings.Cut(name, "@")
	if n != "unlimited" {
		if l.N, err = strconv.Atoi(n); err != nil || l.N < 1 {
			return l, fmt.Errorf(`bad N %q: want a whole number from 1, or "unlimited"`, n)
		}
	}
	if hasPer {
		if l.Per, err = time.ParseDuration(per); err != nil || l.Per <= 0 {
			return l, fmt.Errorf("bad PER %q: want a duration such as 8s or 1h", per)
		}
	}
	if hasBurst {
		if l.Burst, err = strconv.Atoi(burst); err != nil || l.Burst < 1 {
			return l, fmt.Errorf("bad BURST %q: want a whole number from 1", burst)
		}
	}
	return l, nil
}

func parseChange(s string) (time.Duration, mock.Limit, error) {
	at, limit, _ := strings.Cut(s, ":")
	after, err := time.ParseDuration(at)
	if err != nil {
		return 0, mock.Limit{}, errors.New("want TIME:LIMIT, such as 2m:read=30")
	}
	l, err := parseLimit(limit)
	return after, l, err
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

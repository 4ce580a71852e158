package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// parseArgs sets the flags, which may also follow the command's one operand, and returns that or "".
// For -h it prints help and the flags.
func parseArgs(flags *flag.FlagSet, args []string, help string, stdout io.Writer) (operand string, err error) {
	flags.SetOutput(io.Discard)
	for {
		switch err := flags.Parse(args); {
		case errors.Is(err, flag.ErrHelp):
			fmt.Fprint(stdout, help, "\nFlags:\n")
			flags.SetOutput(stdout)
			flags.PrintDefaults()
			return "", err
		case err != nil:
			return "", usagef("%w; see politely %s -h", err, flags.Name())
		case flags.NArg() == 0:
			return operand, nil
		case operand != "":
			return "", usagef("%s takes one URL: put quotes around a flag's value that has spaces", flags.Name())
		}
		operand, args = flags.Arg(0), flags.Args()[1:]
	}
}

// repeated collects the values of a flag. They are checked later, since package flag would quote
// a bad one, and it may hold a key.
func repeated(flags *flag.FlagSet, name, usage string) *[]string {
	var values []string
	flags.Func(name, usage, func(value string) error {
		values = append(values, value)
		return nil
	})
	return &values
}

// A duration is a flag whose error says how to write one. That of package flag is "parse error".
type duration struct{ time.Duration }

func (d *duration) Set(text string) (err error) {
	if d.Duration, err = time.ParseDuration(text); err != nil {
		return errors.New("write a number with its unit, such as 25s or 5m")
	}
	return nil
}

// parseURL reads the URL of a web server. For the same reason, its errors do not quote it.
func parseURL(text string) (*url.URL, error) {
	text = strings.TrimSpace(text)
	if scheme, _, ok := strings.Cut(strings.ToLower(text), "://"); !ok || scheme != "http" && scheme != "https" {
		return nil, usagef("the URL must start with https:// or http://")
	}
	u, err := url.Parse(text)
	if err != nil {
		return nil, usagef("the URL is malformed: check its host, its port and any %% in it")
	}
	if u.Hostname() == "" {
		return nil, usagef("the URL has no host")
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return nil, usagef("the URL's port must be from 1 to 65535")
	}
	return u, nil
}

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/politely-go/politely/internal/inspect"
)

const inspectHelp = `Usage:
  politely inspect [flags] URL
  curl -si URL | politely inspect [-json]

It prints the budgets, resets and refusal that politely reads from one response. With a URL it
sends one request, and follows no redirect. A refusal is a finding, so the exit status is 0.
`

func runInspect(ctx context.Context, args []string, c console) error {
	flags := flag.NewFlagSet("inspect", flag.ContinueOnError)
	var (
		headers = repeated(flags, "H", "send the header `\"Name: value\"`; may be repeated")
		method  = flags.String("X", "", "the request's `method` (default GET, or POST with -d)")
		body    = flags.String("d", "", "send `text` as the body, by default as application/json")
		timeout = duration{30 * time.Second}
		asJSON  = flags.Bool("json", false, "print JSON")
	)
	flags.Var(&timeout, "timeout", "the `duration` to wait for the response")
	target, err := parseArgs(flags, args, inspectHelp, c.stdout)
	if err != nil {
		return err
	}

	var findings inspect.Findings
	switch saved := target == "" || target == "-"; {
	case timeout.Duration <= 0:
		return usagef("-timeout must be positive")
	case saved && (len(*headers) > 0 || *method != "" || *body != ""):
		return usagef("-H, -X and -d need a URL")
	case saved && isTerminal(c.stdin):
		return usagef("inspect needs a URL, or the output of curl -i on standard input")
	case saved:
		if findings, err = inspect.Saved(c.stdin, time.Now()); err != nil {
			return usageError{err}
		}
	default:
		ctx, cancel := context.WithTimeoutCause(ctx, timeout.Duration, fmt.Errorf("no response within %v", timeout))
		defer cancel()
		req, err := newRequest(ctx, *method, target, *body, *headers)
		if err != nil {
			return err
		}
		if findings, err = inspect.Live(nil, req); err != nil {
			return err
		}
	}

	if *asJSON {
		encoder := json.NewEncoder(c.stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(findings)
	}
	_, err = fmt.Fprint(c.stdout, findings)
	return err
}

var headerPattern = regexp.MustCompile("^([\\w!#$%&'*+.^`|~-]+):[ \t]*([^\\x00-\\x1f\\x7f]*)$")

func newRequest(ctx context.Context, method, target, body string, headers []string) (*http.Request, error) {
	u, err := parseURL(target)
	if err != nil {
		return nil, err
	}
	if body != "" {
		method = cmp.Or(method, http.MethodPost)
	}
	req, err := http.NewRequestWithContext(ctx, strings.ToUpper(method), u.String(), strings.NewReader(body))
	if err != nil {
		return nil, usagef("-X: %q is not a method", method)
	}
	for i, header := range headers {
		m := headerPattern.FindStringSubmatch(strings.TrimSpace(header))
		if m == nil {
			return nil, usagef(`-H number %d is not of the form "Name: value"`, i+1)
		}
		req.Header.Add(m[1], m[2])
	}
	req.Host = req.Header.Get("Host")
	if password, _ := u.User.Password(); u.User != nil && req.Header.Get("Authorization") == "" {
		req.SetBasicAuth(u.User.Username(), password)
	}
	if body != "" && req.Header.Get("Content-Type") == "" {
		req.Header.Set("Content-Type", "application/json")
	}
	return req, nil
}

func isTerminal(r io.Reader) bool {
	file, ok := r.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

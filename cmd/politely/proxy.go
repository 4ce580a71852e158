package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/proxy"
)

const (
	tokenVariable = "POLITELY_TOKEN"
	mebibyte      = 1 << 20
	// maxBuffered is the memory for all request bodies together, in MiB.
	maxBuffered = 256
)

const proxyHelp = `Usage:
  politely proxy [flags] UPSTREAM

It serves UPSTREAM, such as https://api.example.com, on a local port. Give your programs that port
as their base URL: they keep their own keys, and their requests are paced and retried together.
No flag is needed. ` + proxy.StatusPath + ` shows who waits and why, and has json and metrics beneath it.

A request that cannot be sent within its wait gets a 429 with Retry-After. Every answer of the
proxy's own has the header "Proxy-Status: politely". SIGTERM or Ctrl-C lets open requests finish,
and a second one does not.
`

// proxyFlags are the flags of the proxy, as they were typed.
type proxyFlags struct {
	listen, token, profile, store string
	limits, hosts                 *[]string
	maxWait                       duration
	maxQueue                      int
	maxBody                       int64
}

func runProxy(ctx context.Context, args []string, c console) error {
	f := proxyFlags{maxWait: duration{25 * time.Second}}
	flags := flag.NewFlagSet("proxy", flag.ContinueOnError)
	flags.StringVar(&f.listen, "listen", "127.0.0.1:8080", "the `address` to listen on; any but loopback needs a token")
	flags.StringVar(&f.token, "token", "", "the `secret` that callers must send in the header "+proxy.TokenHeader+", or as their password\n(default $"+tokenVariable+", which other users cannot see)")
	f.hosts = repeated(flags, "host", "a `name` that callers reach the proxy by, beside localhost and its addresses; may be repeated")
	f.limits = repeated(flags, "limit", "a `limit` for each key: \"100/min\", \"5/s burst 20\", \"8 in flight\", \"90000 tokens/min\"; may be repeated")
	flags.StringVar(&f.profile, "profile", "", "the `name` of an API whose limits are known:\n"+profileNames())
	flags.StringVar(&f.store, "store", "", "a `folder` or redis:// URL, to share budgets with other processes and later runs")
	flags.Var(&f.maxWait, "max-wait", "the `duration` for which a request may wait, unless it states its timeout in X-Stainless-Timeout")
	flags.IntVar(&f.maxQueue, "max-queue", 2000, "how many requests may wait; more get a 429")
	flags.Int64Var(&f.maxBody, "max-body", 32, fmt.Sprintf("the largest body to keep for retries, in `MiB`; a larger one, or one past %d MiB in all, is sent once", maxBuffered))
	target, err := parseArgs(flags, args, proxyHelp, c.stdout)
	if err != nil {
		return err
	}
	f.token = strings.TrimSpace(cmp.Or(f.token, os.Getenv(tokenVariable)))

	config, err := f.config(target)
	if err != nil {
		return err
	}
	address, err := f.address(config.Upstream)
	if err != nil {
		return err
	}
	if f.store != "" {
		store, closeStore, err := openStore(f.store)
		if err != nil {
			return usagef("-store: %w", err)
		}
		defer closeStore()
		config.Options = append(config.Options, politely.WithStore(store))
	}
	config.Logger = slog.New(slog.NewTextHandler(c.stderr, nil))

	// Once the address is printed, a signal must find the proxy ready for it.
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // The next signal then ends the process.
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return fmt.Errorf("-listen: %w", err)
	}
	fmt.Fprintf(c.stdout, "serving on http://%s, with status at %s\n", listener.Addr(), proxy.StatusPath)
	return serve(ctx, listener, config)
}

func (f *proxyFlags) config(target string) (proxy.Config, error) {
	switch {
	case target == "":
		return proxy.Config{}, usagef("proxy needs an upstream, such as https://api.example.com")
	case f.maxWait.Duration < 0 || f.maxQueue < 0:
		return proxy.Config{}, usagef("-max-wait and -max-queue cannot be negative")
	case f.maxBody < 0 || f.maxBody > maxBuffered:
		return proxy.Config{}, usagef("-max-body must be from 0 to %d MiB", maxBuffered)
	}
	upstream, err := parseURL(target)
	if err != nil {
		return proxy.Config{}, err
	}
	if upstream.User != nil || upstream.RawQuery != "" || upstream.Fragment != "" {
		return proxy.Config{}, usagef("the upstream cannot have a user, query or fragment: the proxy keeps no keys, and callers send their own")
	}
	options, err := knownLimits(*f.limits, f.profile)
	if err != nil {
		return proxy.Config{}, err
	}
	guard := proxy.Guard{Token: f.token}
	for _, host := range append(*f.hosts, f.listen) {
		if strings.Contains(host, "/") {
			return proxy.Config{}, usagef("-listen and -host take a name or an address, not a URL")
		}
		if name := (&url.URL{Host: host}).Hostname(); name != "" {
			guard.Hosts = append(guard.Hosts, name)
		}
	}
	return proxy.Config{
		Upstream: upstream, Guard: guard, MaxBody: f.maxBody * mebibyte, MaxBuffered: maxBuffered * mebibyte,
		Options: append(options, politely.WithMaxWait(f.maxWait.Duration), politely.WithMaxQueue(f.maxQueue)),
	}, nil
}

// address returns where to listen, if that is safe.
func (f *proxyFlags) address(upstream *url.URL) (*net.TCPAddr, error) {
	address, err := net.ResolveTCPAddr("tcp", f.listen)
	if err != nil {
		return nil, usagef("-listen: %w; write it as 127.0.0.1:8080", err)
	}
	if !address.IP.IsLoopback() && f.token == "" {
		return nil, usagef("-listen: other machines could reach %q: set %s, or listen on 127.0.0.1", f.listen, tokenVariable)
	}
	ip := net.ParseIP(strings.Replace(upstream.Hostname(), "localhost", "127.0.0.1", 1))
	everywhere := address.IP == nil || address.IP.IsUnspecified()
	if upstream.Port() == strconv.Itoa(address.Port) && (everywhere && ip.IsLoopback() || ip != nil && ip.Equal(address.IP)) {
		return nil, usagef("the upstream is the proxy's own address: choose another with -listen")
	}
	return address, nil
}

// serve serves until ctx ends, and then until the open requests have.
func serve(ctx context.Context, listener net.Listener, config proxy.Config) error {
	base := proxy.NewBase()
	defer base.CloseIdleConnections()
	server := &http.Server{
		Handler:           proxy.New(base, config),
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       10 * time.Minute, // Longer than clients keep a connection, so that they close it first.
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(config.Logger.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
		config.Logger.Info("politely: stopping once the open requests are done")
		return server.Shutdown(context.WithoutCancel(ctx))
	}
}

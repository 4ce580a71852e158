// Politely-mock serves a rate-limited API on loopback, for trying clients in any
// language. It prints its URL, runs until it is interrupted, and then prints how
// many requests it accepted, refused and failed.
//
// Usage:
//
//	politely-mock -api warmhub|hivelocity|cloudsmith|cloudsmith-downloads|managed-dev|kataven|generic [flags]
//
// For example, Hivelocity with 60 authenticated requests in 8 seconds:
//
//	politely-mock -api hivelocity -limit authenticated=60/8s
//
// Or an API of your own, with a sliding window and the IETF's headers:
//
//	politely-mock -api generic -limit default=20/2s -algorithm sliding-log -dialect ietf-10
//
// Or one with no limit, which is down for 10 seconds and otherwise fails one request in 20:
//
//	politely-mock -api generic -limit default=unlimited -fail from=1m,until=70s,status=502 -fail share=0.05
//
// Or an LLM that books each answer's cap and refunds the rest, at 50 tokens a second:
//
//	politely-mock -api openai -limit tokens=16000 -tariff refunded -speed 50
//
// Run it with -h for the flags, and the names of each API's limits.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/politely-go/politely/mock"
)

// Exit statuses; 2 is package flag's for a bad command line.
const (
	exitOK     = 0
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

// run serves until ctx ends, and returns the exit status.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	s, err := parseFlags(args, stdout)
	if errors.Is(err, flag.ErrHelp) {
		return exitOK
	}
	if err != nil {
		fmt.Fprintf(stderr, "politely-mock: %v\nRun politely-mock -h for the flags.\n", err)
		return exitUsage
	}
	if err := serve(ctx, s, stdout); err != nil {
		fmt.Fprintln(stderr, "politely-mock:", err)
		return exitFailed
	}
	return exitOK
}

// settings are what the command line asks for.
type settings struct {
	api, addr string
	mock      *mock.Mock
}

func serve(ctx context.Context, s settings, stdout io.Writer) error {
	listener, err := net.Listen("tcp", s.addr)
	if err != nil {
		return fmt.Errorf("-addr: %w", err)
	}
	fmt.Fprintf(stdout, "serving %s on http://%s\n", s.api, listener.Addr())

	server := &http.Server{Handler: s.mock, ReadHeaderTimeout: 10 * time.Second}
	// Close and not Shutdown: a mock has no work that is worth finishing.
	stop := context.AfterFunc(ctx, func() { _ = server.Close() })
	defer stop()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	counts := s.mock.Counts()
	fmt.Fprintf(stdout, "accepted %d, refused %d", counts.Accepted, counts.Refused)
	if failed := s.mock.Failed(); failed > 0 {
		fmt.Fprintf(stdout, ", failed %d", failed)
	}
	fmt.Fprintln(stdout)
	return nil
}

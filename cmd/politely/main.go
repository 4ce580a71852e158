// Politely paces the requests of programs in any language, and shows what an API says of its limits.
//
// Usage:
//
//	politely proxy [flags] UPSTREAM
//	politely inspect [flags] [URL]
//
// With the proxy running, scripts swap their base URL and share one polite client:
//
//	politely proxy https://api.example.com &
//	curl http://127.0.0.1:8080/v1/things
//
// Its status page is at /_politely/. Run either command with -h for its flags.
//
// The exit status is 2 for a bad command line or input, and 1 for any other failure.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/politely-go/politely/internal/human"
)

const usage = `Politely paces the requests of programs in any language.

Usage:
  politely proxy [flags] UPSTREAM   serve UPSTREAM on a local port, within its rate limits
  politely inspect [flags] [URL]    show what one response says of rate limits
  politely -version

Run either command with -h for its flags.
`

const (
	exitOK     = 0
	exitFailed = 1
	exitUsage  = 2
)

// A console is a command's surroundings.
type console struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

// A usageError is the user's to mend.
type usageError struct{ error }

func usagef(format string, a ...any) error { return usageError{fmt.Errorf(format, a...)} }

func main() {
	os.Exit(run(context.Background(), os.Args[1:], console{os.Stdin, os.Stdout, os.Stderr}))
}

// run returns the exit status.
func run(ctx context.Context, args []string, c console) int {
	err := dispatch(ctx, args, c)
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return exitOK
	}
	fmt.Fprintln(c.stderr, "politely:", human.Text(err.Error(), 500))
	if errors.As(err, new(usageError)) {
		return exitUsage
	}
	return exitFailed
}

func dispatch(ctx context.Context, args []string, c console) error {
	if len(args) == 0 {
		return usagef("name a command, proxy or inspect; -h says more")
	}
	switch args[0] {
	case "proxy":
		return runProxy(ctx, args[1:], c)
	case "inspect":
		return runInspect(ctx, args[1:], c)
	case "-h", "-help", "--help", "help":
		fmt.Fprint(c.stdout, usage)
	case "-version", "--version", "version":
		fmt.Fprintln(c.stdout, "politely", version())
	default:
		return usagef("the first argument must be proxy, inspect, -h or -version")
	}
	return nil
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

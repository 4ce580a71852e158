package filestore_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/filestore"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/internal/slow"
	"github.com/politely-go/politely/mock"
)

// roleVar names a role, in the environment of a test binary that is to act as another program.
const roleVar = "POLITELY_TEST_ROLE"

// roles are those programs. Each gets its store, and the arguments after the store's folder.
var roles = map[string]func(s *filestore.Store, args []string) error{"work": work, "tool": tool, "write": write}

func TestMain(m *testing.M) {
	role := roles[os.Getenv(roleVar)]
	if role == nil {
		m.Run()
		return
	}
	if err := role(filestore.New(os.Args[1]), os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// command returns a process that plays a role, and that cannot outlive the test.
func command(t *testing.T, role string, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, self, args...)
	// The race detector would otherwise sleep for a second at each exit.
	cmd.Env, cmd.Stderr = append(os.Environ(), roleVar+"="+role, "GORACE=atexit_sleep_ms=0"), t.Output()
	return cmd
}

// newClient returns a client for which a stalled machine is no outage, and an outage is an error.
func newClient(s *filestore.Store, limits ...politely.Limit) *http.Client {
	return politely.NewClient(politely.WithStore(s), politely.WithStoreRequired(), politely.WithStoreTimeout(20*time.Second),
		politely.WithLimits(limits...), politely.WithMaxWait(time.Minute))
}

func serve(t *testing.T, h http.Handler) string {
	t.Helper()
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

// Eight processes need two windows of this limit, to the last request.
const (
	processes, each = 8, 10
	limit, window   = 40, 4 * time.Second
)

func work(s *filestore.Store, args []string) error {
	client := newClient(s)
	if args[1] == "declared" {
		client = newClient(s, politely.FixedWindow(limit, window))
	}
	return sim.Job{Requests: each, Workers: 4, Request: sim.Get(args[0], "key")}.Run(client).Err
}

func TestEightProcessesShareOneBudget(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	for name, headers := range map[string]mock.Headers{"reported": mock.XRateLimit, "declared": mock.RetryAfterOnly} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, api := t.TempDir(), newMock(t, headers, limit, window)
			url := serve(t, api)
			exits := make(chan error)
			for range processes {
				cmd := command(t, "work", dir, url, name)
				go func() { exits <- cmd.Run() }()
			}
			for range processes {
				if err := <-exits; err != nil {
					t.Error(err)
				}
			}
			if got := api.Counts(); got.Accepted != processes*each || got.Refused > 0 {
				t.Errorf("the API counted %+v, want %d accepted and none refused", got, processes*each)
			}
		})
	}
}

// tool sends one request, says how it went, and exits at once: it does not even close the body.
func tool(s *filestore.Store, args []string) error {
	limits := map[string][]politely.Limit{
		"declared":           {politely.FixedWindow(2, time.Hour)},
		"declared with slot": {politely.FixedWindow(2, time.Hour), politely.Concurrent(4)},
		"reported with slot": {politely.Concurrent(4)},
	}
	_, err := newClient(s, limits[args[1]]...).Get(args[0]) //nolint:bodyclose // As a careless tool would.
	if errors.Is(err, politely.ErrRateLimited) {
		fmt.Print("limited ")
		return nil
	}
	fmt.Print("served ")
	return err
}

func TestToolThatExitsAtOnceLeavesWhatItSpentAndLearned(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name    string
		headers mock.Headers
		refused int
	}{
		{"reported", mock.XRateLimit, 0},
		{"reported with slot", mock.XRateLimit, 0},
		{"declared", mock.RetryAfterOnly, 0},
		{"declared with slot", mock.RetryAfterOnly, 0},
		{"told by a refusal", mock.RetryAfterOnly, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			dir, api := t.TempDir(), newMock(t, c.headers, 2, time.Hour)
			url := serve(t, api)
			var got []byte
			for range 4 {
				out, err := command(t, "tool", dir, url, c.name).Output()
				must(t, err)
				got = append(got, out...)
			}
			if want := "served served limited limited "; string(got) != want || api.Counts().Refused != c.refused {
				t.Errorf("the runs said %q with %d refusals, want %q with %d", got, api.Counts().Refused, want, c.refused)
			}
		})
	}
}

// A count is stored as this many lines that each have it, so that a write takes a while.
const copies = 1 << 17

// write adds to a count until it is killed, and prints each that it has stored.
func write(s *filestore.Store, _ []string) error {
	for {
		var n int
		if err := s.Update(context.Background(), "count", func(old []byte, _ time.Time) ([]byte, time.Duration, error) {
			line, _, _ := bytes.Cut(old, []byte("\n"))
			n, _ = strconv.Atoi(string(line)) // No value counts as 0.
			return bytes.Repeat(fmt.Appendln(nil, n+1), copies), time.Hour, nil
		}); err != nil {
			return err
		}
		fmt.Println(n + 1) // If the test has crashed, the broken pipe ends this process.
	}
}

func TestKillInMidWriteLosesNothingAndLeavesNoLock(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// A kill came in mid-write if it left a draft.
	for kills, midWrite := 0, 0; midWrite < 3; kills++ {
		if kills == 100 {
			t.Fatalf("only %d of %d kills came in mid-write", midWrite, kills)
		}
		cmd := command(t, "write", dir)
		stdout, err := cmd.StdoutPipe()
		must(t, errors.Join(err, cmd.Start()))
		var stored int
		lines := bufio.NewScanner(stdout)
		for first := true; lines.Scan(); first = false {
			stored, err = strconv.Atoi(lines.Text())
			must(t, err)
			if first {
				for start := time.Now(); len(names(t, dir, ".draft")) == 0 && time.Since(start) < time.Second; {
					runtime.Gosched() // A sleep would miss the write.
				}
				must(t, cmd.Process.Kill())
			}
		}
		if err := cmd.Wait(); stored == 0 {
			t.Fatalf("after %d kills, the writer stored nothing: %v", kills, err)
		}
		midWrite += len(names(t, dir, ".draft"))

		got := get(t, filestore.New(dir), "count")
		if got != strings.Repeat(fmt.Sprintln(stored), copies) && got != strings.Repeat(fmt.Sprintln(stored+1), copies) {
			t.Fatalf("the value is %.20q (%d bytes), want the whole of %d or of the next", got, len(got), stored)
		}
	}
}

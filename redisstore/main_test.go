package redisstore_test

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/sim"
	"github.com/politely-go/politely/mock"
	"github.com/politely-go/politely/profile"
	"github.com/politely-go/politely/redisstore"
)

// orderVar holds an order, in the environment of a test binary that is to act as a worker.
const orderVar = "POLITELY_TEST_ORDER"

func TestMain(m *testing.M) {
	if text := os.Getenv(orderVar); text != "" {
		if err := work(text); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	// These tests wait on real time far more than they compute, so by default all run at once.
	// The command line is parsed later, and overrides this.
	if err := flag.Set("test.parallel", "64"); err != nil {
		panic(err)
	}
	m.Run()
}

// An order tells a worker process what to do.
type order struct {
	// Program is the test binary that does it, if not this one.
	Program string
	// Redis is the address of a server, or with Master set of a Sentinel.
	Redis, Master     string
	URL               string
	Requests, Workers int
	// Window and Slots, if not 0, declare a limit of so many per window, and in flight.
	Window, Slots int
	Kataven       bool
	// Rejoin has it stay until it has told of the end of every outage.
	Rejoin bool
	// Timeout, if not 0, replaces the defaults of the store and of go-redis.
	Timeout time.Duration
}

// A report is what a worker process has to say when it is done.
type report struct {
	Succeeded, Failures, Recoveries int
	Err                             string
}

// The job of the tests is the API's limit of 60 in 8 s.
const (
	limit  = 60
	window = 8 * time.Second
)

// work is a worker process. It says when it is ready, and starts on a line of input. It ends
// with its input, so that it cannot outlive a test that has crashed.
func work(text string) error {
	var o order
	if err := json.Unmarshal([]byte(text), &o); err != nil {
		return err
	}
	var failures, recoveries atomic.Int32
	opts := append(o.options(), politely.WithHook(func(_ context.Context, e politely.Event) {
		switch e.Kind {
		case politely.EventStoreFailed:
			failures.Add(1)
		case politely.EventStoreRecovered:
			recoveries.Add(1)
		}
	}))
	fmt.Println("ready")
	input := bufio.NewScanner(os.Stdin)
	if !input.Scan() {
		return io.ErrUnexpectedEOF
	}
	go func() {
		input.Scan()
		os.Exit(1)
	}()

	client := politely.NewClient(opts...)
	res := sim.Job{Requests: o.Requests, Workers: o.Workers, Request: sim.Get(o.URL, "key")}.Run(client)
	// A job may end before Redis is back, and an idle process does not look for it.
	for o.Rejoin && res.Err == nil && recoveries.Load() < failures.Load() {
		res.Err = sim.Job{Requests: 1, Request: sim.Get(o.URL, "another key")}.Run(client).Err
		time.Sleep(time.Second / 2)
	}
	r := report{Succeeded: res.Succeeded, Failures: int(failures.Load()), Recoveries: int(recoveries.Load())}
	if res.Err != nil {
		r.Err = res.Err.Error()
	}
	return json.NewEncoder(os.Stdout).Encode(r)
}

func (o order) options() []politely.Option {
	rdb := redis.NewClient(&redis.Options{Addr: o.Redis, ReadTimeout: o.Timeout})
	if o.Master != "" {
		rdb = redis.NewFailoverClient(&redis.FailoverOptions{MasterName: o.Master, SentinelAddrs: []string{o.Redis}, ReadTimeout: o.Timeout})
	}
	opts := []politely.Option{politely.WithStore(redisstore.New(rdb))}
	if o.Window > 0 {
		opts = append(opts, politely.WithLimits(politely.FixedWindow(o.Window, window)))
	}
	if o.Slots > 0 {
		opts = append(opts, politely.WithLimits(politely.Concurrent(o.Slots)))
	}
	if o.Kataven {
		opts = append(opts, politely.WithProfile(profile.Kataven()))
	}
	if o.Timeout > 0 {
		opts = append(opts, politely.WithStoreTimeout(o.Timeout))
	}
	return opts
}

// A worker is a process that has an order.
type worker struct {
	cmd    *exec.Cmd
	input  io.Writer
	output *bufio.Reader
	stderr bytes.Buffer
}

type fleet []*worker

// launch starts n processes, and once all are ready sets them to work.
func launch(tb testing.TB, n int, o order) fleet {
	tb.Helper()
	text, err := json.Marshal(o)
	must(tb, err)
	self, err := os.Executable()
	must(tb, err)
	ctx, cancel := context.WithTimeout(tb.Context(), 2*time.Minute)
	tb.Cleanup(cancel)

	f := make(fleet, n)
	for i := range f {
		w := &worker{cmd: exec.CommandContext(ctx, cmp.Or(o.Program, self))}
		// The race detector would otherwise sleep for a second at each exit.
		w.cmd.Env, w.cmd.Stderr = append(os.Environ(), orderVar+"="+string(text), "GORACE=atexit_sleep_ms=0"), &w.stderr
		w.input, err = w.cmd.StdinPipe()
		must(tb, err)
		output, err := w.cmd.StdoutPipe()
		must(tb, err)
		must(tb, w.cmd.Start())
		tb.Cleanup(w.kill)
		w.output, f[i] = bufio.NewReader(output), w
	}
	for _, w := range f {
		_, err := w.output.ReadString('\n')
		must(tb, err)
	}
	for _, w := range f {
		_, err := fmt.Fprintln(w.input, "go")
		must(tb, err)
	}
	return f
}

// kill ends the process. It fails only if that has already ended.
func (w *worker) kill() {
	_ = w.cmd.Process.Kill()
	_ = w.cmd.Wait()
}

// finish waits for the processes, and adds up their reports. No request may have been lost.
func (f fleet) finish(tb testing.TB) (total report) {
	tb.Helper()
	for i, w := range f {
		var r report
		decodeErr := json.NewDecoder(w.output).Decode(&r)
		if err := w.cmd.Wait(); err != nil || decodeErr != nil || r.Err != "" {
			tb.Errorf("process %d: exit: %v; report: %v; lost: %q\n%s", i, err, decodeErr, r.Err, &w.stderr)
		}
		total.Succeeded += r.Succeeded
		total.Failures += r.Failures
		total.Recoveries += r.Recoveries
	}
	return total
}

// serve starts a mock with the job's limit.
func serve(tb testing.TB, headers mock.Headers, opts ...mock.Option) *mock.Server {
	tb.Helper()
	api := mock.Generic(mock.Dialect{Headers: headers}, mock.Rule{Name: "limit", N: limit, Per: window})
	server, err := mock.NewServer(api, append(opts, mock.WithLatency(10*time.Millisecond, 30*time.Millisecond))...)
	must(tb, err)
	tb.Cleanup(server.Close)
	return server
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// closing returns c, and closes it when the test ends.
func closing[C redis.UniversalClient](t *testing.T, c C) C {
	t.Helper()
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

// A trips counts the commands that a client sends for a store.
type trips struct{ atomic.Int64 }

func (*trips) DialHook(next redis.DialHook) redis.DialHook { return next }

func (*trips) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (t *trips) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		t.Add(1)
		return next(ctx, cmd)
	}
}

// counted returns a store on c whose round trips are counted in t.
func (t *trips) counted(c *redis.Client) *redisstore.Store {
	c.AddHook(t)
	return redisstore.New(c)
}

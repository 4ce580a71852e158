package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/politely-go/politely/internal/sim"
)

func TestServesUntilInterrupted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	output, stdout := io.Pipe()
	status := make(chan int, 1)
	go func() {
		status <- run(ctx, strings.Fields("-api kataven -addr 127.0.0.1:0 -limit per-hour=3"), stdout, t.Output())
		_ = stdout.Close()
	}()

	lines := bufio.NewScanner(output)
	lines.Scan()
	url, ok := strings.CutPrefix(lines.Text(), "serving kataven on ")
	if !ok {
		t.Fatalf("the first line is %q, want the URL", lines.Text())
	}
	if got := (sim.Job{Requests: 5, Request: sim.Get(url, "key")}).Run(&http.Client{}); got.Succeeded != 3 {
		t.Errorf("job: %+v, want 3 to succeed", got)
	}

	interrupt()
	lines.Scan()
	if got, want := lines.Text(), "accepted 3, refused 2"; got != want {
		t.Errorf("the last line is %q, want %q", got, want)
	}
	if got := <-status; got != exitOK {
		t.Errorf("exit status %d, want %d", got, exitOK)
	}
}

func TestFlagsShapeTheMock(t *testing.T) {
	// Each job is 300 requests with two keys in turn.
	for _, tt := range []struct {
		args      string
		succeeded int
		elapsed   time.Duration
	}{
		{"-api kataven", 120, 0},
		{"-api kataven -account a=ann,acme -account b===,acme", 60, 0},
		{"-api hivelocity -limit authenticated=10/100s -latency 1s", 30, 300 * time.Second},
		{"-api managed-dev -limit read=1/1h,7 -limit read@b===unlimited", 157, 0},
		{"-api managed-dev -limit read=9/1h,7 -algorithm fixed-window", 18, 0},
		{"-api cloudsmith-downloads -limit downloads=5/1h -algorithm clock-window -skew 59m -latency 1s-1s", 10, 300 * time.Second},
		{"-api managed-dev -limit read=1/3s -latency 1s -count-refused", 2, 300 * time.Second},
		{"-api generic", 120, 0},
		{"-api generic -limit default@a=5", 65, 0},
		{"-api generic -limit second=1/10s -limit hour=12/1h -latency 1s", 24, 300 * time.Second},
		{"-api generic -limit default=10/100s -latency 1s -block 1h", 20, 300 * time.Second},
		{"-api generic -limit default=10/200s -latency 1s -algorithm token-bucket -lump 10", 40, 300 * time.Second},
		{"-api generic -limit default=1 -algorithm concurrency", 300, 0},
		{"-api generic -limit default=10/1h -limit-at 100s:default=25 -latency 1s", 50, 300 * time.Second},
		{"-api generic -limit default=unlimited -fail count=7,status=drop", 293, 0},
		{"-api generic -limit default=unlimited -fail from=10s,until=40s,status=502 -latency 1s", 270, 300 * time.Second},
		{"-api generic -limit default=unlimited -fail path=/health", 300, 0},
	} {
		t.Run(tt.args, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, err := parseFlags(strings.Fields(tt.args), io.Discard)
				if err != nil {
					t.Fatal(err)
				}
				got := sim.Job{Requests: 300, Request: sim.Get("https://api.example.test", "a", "b==")}.Run(s.mock.Client())
				if got.Succeeded != tt.succeeded || got.Elapsed != tt.elapsed {
					t.Errorf("got %+v, want %d to succeed in %v", got, tt.succeeded, tt.elapsed)
				}
			})
		})
	}
}

func TestTierAndDefaultAddress(t *testing.T) {
	s, err := parseFlags(strings.Fields("-api cloudsmith -tier premium -account cheap=,,standard"), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if want := "127.0.0.1:8429"; s.addr != want {
		t.Errorf("address %q, want %q", s.addr, want)
	}
	for key, want := range map[string]string{"any": "10800", "cheap": "5400"} {
		w := httptest.NewRecorder()
		s.mock.ServeHTTP(w, sim.Get("/", key)(0))
		if got := w.Header().Get("X-RateLimit-Limit"); got != want {
			t.Errorf("the limit of key %q is %s, want %s", key, got, want)
		}
	}
}

func TestExitsWithAMessage(t *testing.T) {
	taken := httptest.NewServer(http.NotFoundHandler())
	defer taken.Close()
	for _, tt := range []struct {
		args   string
		status int
		want   string
	}{
		{"-h", exitOK, "-limit NAME[@OWNER]=N[/PER][,BURST]"},
		{"-h", exitOK, "managed-dev\n    \tread, write, create, team\n"},
		{"-h", exitOK, "sliding-counter"},
		{"-api kataven -dialect bare", exitUsage, "-dialect needs -api generic"},
		{"-api generic -dialect ietf", exitUsage, `unknown Headers "ietf": want one of ["x-ratelimit"`},
		{"-api generic -algorithm gcra", exitUsage, `unknown Algorithm "gcra"`},
		{"-api generic -retry-after soon", exitUsage, "want one of exact, window, one, absent"},
		{"-api generic -divide json", exitUsage, "want path, segment:INDEX"},
		{"-api generic -divide segment:-1", exitUsage, "want path, segment:INDEX"},
		{"-api generic -status 200", exitUsage, "want 400 to 599"},
		{"-api generic -block soon", exitUsage, "-block"},
		{"", exitUsage, `-api is "", want one of anthropic, cloudsmith, `},
		{"kataven", exitUsage, `unexpected argument "kataven"`},
		{"-api kataven -addr=", exitUsage, "-addr is empty"},
		{"-api warmhub -tier gold", exitUsage, `unknown tier "gold": want one of ["free" "pro" "enterprise"]`},
		{"-api kataven -limit hourly=5", exitUsage, `unknown limit "hourly": want one of ["per-minute"`},
		{"-limit 60/8s", exitUsage, "want NAME"},
		{"-limit read=0", exitUsage, `bad N "0"`},
		{"-limit read=5/minute", exitUsage, `bad PER "minute"`},
		{"-limit read=5,x", exitUsage, `bad BURST "x"`},
		{"-api kataven -tariff booked", exitUsage, "-tariff needs -api openai"},
		{"-api openai -tariff free", exitUsage, `unknown Tariff "free"`},
		{"-api openai -speed fast", exitUsage, "want a whole number from 1"},
		{"-fail share=0", exitUsage, `bad "share=0": want more than 0`},
		{"-fail often", exitUsage, "want one of the keys status, "},
		{"-api kataven -fail share=5", exitUsage, "its Share is 5, want 0 to 1"},
		{"-limit-at read=5", exitUsage, "want TIME:LIMIT"},
		{"-api kataven -limit-at 1m:hourly=5", exitUsage, `unknown limit "hourly"`},
		{"-account k", exitUsage, "want KEY="},
		{"-latency 2s-1s", exitUsage, "rising range"},
		{"-api kataven -addr " + taken.Listener.Addr().String(), exitFailed, "-addr: listen tcp"},
	} {
		var output strings.Builder
		status := run(t.Context(), strings.Fields(tt.args), &output, &output)
		if status != tt.status || !strings.Contains(output.String(), tt.want) {
			t.Errorf("%q: status %d and output %q, want %d and %q", tt.args, status, &output, tt.status, tt.want)
		}
	}
}

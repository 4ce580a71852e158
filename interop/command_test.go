package interop_test

import (
	"bufio"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/politely-go/politely/mock"
)

// startCommand runs "politely proxy" until the test ends, and returns its URL.
func startCommand(t *testing.T, binary string, args ...string) string {
	t.Helper()
	cmd := program(t, binary, append([]string{"proxy", "-listen", "127.0.0.1:0"}, args...)...)
	cmd.Stderr = t.Output()
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 10 * time.Second
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := cmd.Wait(); !cmd.ProcessState.Success() {
			t.Errorf("the proxy did not stop cleanly: %v", err)
		}
	})
	line, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal("the proxy did not start")
	}
	return regexp.MustCompile(`http://[\d.:]+`).FindString(line)
}

func TestOtherLanguagesFinishAJobThroughTheCommand(t *testing.T) {
	t.Parallel()
	binary := filepath.Join(t.TempDir(), "politely")
	output(t, program(t, "go", "build", "-C", "..", "-o", binary, "./cmd/politely"))
	if _, err := os.Stat("clients/node_modules"); err != nil {
		t.Fatal("run npm install in interop/clients")
	}

	const requests = 40
	count, rule := strconv.Itoa(requests), mock.Rule{N: 10, Per: time.Second}
	for name, c := range map[string]struct {
		api   *mock.Mock
		flags []string
		job   func(url string) []string
		// refusals is how many it may take to learn the limit.
		refusals int
	}{
		"curl": {
			api: newMock(t, mock.Generic(mock.Dialect{}, rule)),
			job: func(url string) []string {
				return []string{"curl", "--disable", "--silent", "--show-error", "--fail", "--fail-early", "--parallel", "--data", "{}",
					"--output", os.DevNull, "--write-out", `ok\n`, url + "/things?n=[1-" + count + "]"}
			},
		},
		"Python, with a server that only refuses": {
			api:      newMock(t, mock.Generic(mock.Dialect{Headers: mock.RetryAfterOnly}, rule)),
			job:      func(url string) []string { return []string{"python3", "clients/job.py", url, count} },
			refusals: 16,
		},
		"OpenAI for Node, which states its timeout": {
			api:   newMock(t, mock.OpenAI(mock.LLM{}), mock.WithLimit(mock.Limit{Name: "requests", N: rule.N, Per: rule.Per})),
			flags: []string{"-max-wait", "1ms"},
			job:   func(url string) []string { return []string{"node", "clients/job.js", url, count} },
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			job := c.job(startCommand(t, binary, append(c.flags, serve(t, c.api))...))
			stdout, _ := output(t, program(t, job[0], job[1:]...))
			answers, counts := strings.Count(stdout, "ok\n"), c.api.Counts()
			t.Logf("%d answers, %d refusals", answers, counts.Refused)
			if answers != requests || counts.Accepted != requests || counts.Refused > c.refusals {
				t.Errorf("the server accepted %d, want %d answers and at most %d refusals", counts.Accepted, requests, c.refusals)
			}
		})
	}
}

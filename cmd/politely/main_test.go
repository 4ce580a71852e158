package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alicebob/miniredis/v2"
)

// runWith runs the command with arguments that are set apart by |.
func runWith(ctx context.Context, args, stdin string) (status int, stdout, stderr string) {
	var out, errOut strings.Builder
	status = run(ctx, strings.FieldsFunc(args, func(r rune) bool { return r == '|' }), console{strings.NewReader(stdin), &out, &errOut})
	return status, out.String(), errOut.String()
}

func TestBadCommandLineGetsOneLine(t *testing.T) {
	t.Setenv(tokenVariable, "")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	const proxy = "proxy|http://127.0.0.1:1|"
	for args, cause := range map[string]string{
		"":                                            "name a command",
		"prxy":                                        "must be proxy",
		"proxy":                                       "needs an upstream",
		"proxy|api.test":                              "https://",
		"proxy|ftp://api.test":                        "https://",
		"proxy|http://":                               "no host",
		"proxy|http://api.test:99999":                 "port",
		"proxy|http://ann:SECRET@api test":            "malformed",
		"proxy|http://ann:SECRET@api.test":            "keeps no keys",
		"proxy|http://api.test?key=SECRET":            "keeps no keys",
		"proxy|http://localhost:8080":                 "own address",
		proxy + "-limit|8|in|flight":                  "quotes",
		proxy + "-limit|100":                          `"100/min"`,
		proxy + "-limit|100 reqests/min":              "not reqests",
		proxy + "-limt|1/s":                           "not defined",
		proxy + "-max-wait|25":                        "-max-wait: write a number with its unit",
		"inspect|-timeout|5":                          "-timeout: write a number with its unit",
		proxy + "-max-wait|-1s":                       "negative",
		proxy + "-max-body|999":                       "0 to 256",
		proxy + "-profile|other\nline":                "hivelocity",
		proxy + "-listen|8080":                        "write it as",
		proxy + "-listen|:8080":                       tokenVariable,
		proxy + "-listen|http://127.0.0.1:8080":       "not a URL",
		proxy + "-store|postgres://ann:SECRET@db":     "redis://",
		proxy + "-store|main.go":                      "-store",
		"inspect":                                     "curl -i",
		"inspect|-H|A: b":                             "need a URL",
		"inspect|http://127.0.0.1:1|-H|Bearer SECRET": "Name: value",
		"inspect|http://127.0.0.1:1|-X|G T":           "not a method",
	} {
		status, stdout, stderr := runWith(ctx, args, "")
		if status != exitUsage || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, cause) || strings.Contains(stderr, "SECRET") {
			t.Errorf("%q exits with %d, %q and %q; want one line with %q", args, status, stdout, stderr, cause)
		}
	}
}

func TestHelpAndVersion(t *testing.T) {
	for args, want := range map[string]string{"-h": "politely inspect", "proxy|-h": "warmhub-pro", "inspect|--help": "-json", "-version": "politely "} {
		if status, stdout, _ := runWith(t.Context(), args, ""); status != exitOK || !strings.Contains(stdout, want) {
			t.Errorf("%q exits with %d and %q, want %q", args, status, stdout, want)
		}
	}
}

func TestInspectSendsOneRequest(t *testing.T) {
	var requests atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		w.Header().Set("RateLimit", `"daily";r=7;t=60`)
		if r.Method == http.MethodGet {
			http.Redirect(w, r, "/elsewhere", http.StatusFound)
			return
		}
		w.WriteHeader(http.StatusTooManyRequests)
		fmt.Fprintf(w, `{"message": "too many from %s"}`, r.Header.Get("X-Api-Key"))
	}))
	defer server.Close()
	for args, want := range map[string]string{
		"":                                     `Status 302 Found\s+BUDGET.*\ndaily +requests +- +- +7 +in 1 min`,
		"|-json|-d|{}|-H|X-API-Key: SECRET123": `"message": "too many from \[redacted\]"`,
	} {
		status, stdout, stderr := runWith(t.Context(), "inspect|"+server.URL+args, "")
		if n := requests.Swap(0); status != exitOK || n != 1 || !regexp.MustCompile(want).MatchString(stdout) {
			t.Errorf("%q sends %d requests and exits with %d:\n%s%s", args, n, status, stdout, stderr)
		}
	}
	server.Close()
	if status, _, stderr := runWith(t.Context(), "inspect|"+server.URL+"?key=SECRET", ""); status != exitFailed || strings.Contains(stderr, "SECRET") {
		t.Errorf("with no server it exits with %d and %q", status, stderr)
	}
}

func TestInspectReadsStandardInput(t *testing.T) {
	if status, stdout, _ := runWith(t.Context(), "inspect", "HTTP/2 429\r\nretry-after: 90\r\n\r\n"); status != exitOK || !strings.Contains(stdout, "retry after 1 min 30 s") {
		t.Errorf("it exits with %d and %q", status, stdout)
	}
}

// startProxy runs the proxy until ctx ends, and returns its URL and its exit status to come.
func startProxy(ctx context.Context, t *testing.T, args ...string) (string, <-chan int) {
	t.Helper()
	stdout, out := io.Pipe()
	exited := make(chan int, 1)
	go func() {
		defer out.Close() //nolint:errcheck // A pipe's Close cannot fail.
		exited <- run(ctx, append([]string{"proxy", "-listen", "127.0.0.1:0"}, args...), console{nil, out, t.Output()})
	}()
	line, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal("the proxy did not start")
	}
	return regexp.MustCompile(`http://[\d.:]+`).FindString(line), exited
}

func statusOf(t *testing.T, url string) int {
	t.Helper()
	resp, err := http.Get(url)
	if err != nil {
		t.Error(err)
		return 0
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestStoreCarriesALimitToTheNextRun(t *testing.T) {
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	for _, store := range []string{t.TempDir(), "redis://" + miniredis.RunT(t).Addr()} {
		for _, want := range []int{http.StatusOK, http.StatusTooManyRequests} {
			ctx, stop := context.WithCancel(t.Context())
			url, exited := startProxy(ctx, t, "-limit", "1/h", "-store", store, "-profile", "Hivelocity", upstream.URL)
			if got := statusOf(t, url); got != want {
				t.Errorf("with %s the status is %d, want %d", store, got, want)
			}
			stop()
			<-exited
		}
	}
}

func TestTokenComesFromTheEnvironment(t *testing.T) {
	t.Setenv(tokenVariable, "sesame")
	ctx, stop := context.WithCancel(t.Context())
	url, exited := startProxy(ctx, t, "http://127.0.0.1:1")
	url += "/_politely"
	if without, with := statusOf(t, url), statusOf(t, strings.Replace(url, "//", "//:sesame@", 1)); without != http.StatusUnauthorized || with != http.StatusOK {
		t.Errorf("the status is %d without the token and %d with it", without, with)
	}
	stop()
	<-exited
}

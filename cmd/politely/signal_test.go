//go:build unix

package main

import (
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestSIGTERMLetsARequestFinish(t *testing.T) {
	address := make(chan string, 1)
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if err := syscall.Kill(os.Getpid(), syscall.SIGTERM); err != nil {
			t.Error(err)
			return
		}
		// Answer only once the proxy has stopped listening.
		for proxy := <-address; ; {
			conn, err := net.Dial("tcp", proxy)
			if err != nil {
				break
			}
			_ = conn.Close()
		}
		w.WriteHeader(http.StatusCreated)
	}))
	defer upstream.Close()
	url, exited := startProxy(t.Context(), t, upstream.URL)
	address <- strings.TrimPrefix(url, "http://")
	if got, status := statusOf(t, url), <-exited; got != http.StatusCreated || status != exitOK {
		t.Errorf("the request got %d, and the proxy exited with %d", got, status)
	}
}

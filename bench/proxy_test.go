package main

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/politely-go/politely"
	"github.com/politely-go/politely/internal/proxy"
)

// BenchmarkProxy compares the command's proxy with a bare httputil.ReverseProxy over the same base
// transport, on an upstream that reports a budget too large to run out. The two take turns, so that
// the machine's noise falls on both. Callers and upstream share the process, and so its cores.
func BenchmarkProxy(b *testing.B) {
	for _, c := range []struct {
		name    string
		callers int
		body    []byte
	}{
		{"GET/1-caller", 1, nil},
		{"GET/32-callers", 32, nil},
		{"POST-4KiB/32-callers", 32, []byte(`{"model":"small-1","input":"` + string(bytes.Repeat([]byte("word "), 800)) + `"}`)},
	} {
		b.Run(c.name, func(b *testing.B) {
			upstream := serveLoopback(b, roomyUpstream())
			rewrite := func(r *httputil.ProxyRequest) { r.SetURL(upstream) }
			bare := load{url: serveLoopback(b, &httputil.ReverseProxy{Rewrite: rewrite, Transport: proxy.NewBase()}), base: proxy.NewBase()}
			ours := load{base: proxy.NewBase(), url: serveLoopback(b, proxy.New(proxy.NewBase(), proxy.Config{
				Upstream: upstream, MaxBody: 32 << 20, MaxBuffered: 256 << 20, Logger: slog.New(slog.NewTextHandler(io.Discard, nil)),
				Options: []politely.Option{politely.WithMaxWait(25 * time.Second), politely.WithMaxQueue(2000)},
			}))}
			for b.Loop() {
				bare.round(b, c.callers, c.body)
				ours.round(b, c.callers, c.body)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*ours.rate()/bare.rate(), "%-of-bare")
			bare.report(b, "bare")
			ours.report(b, "ours")
		})
	}
}

func roomyUpstream() http.HandlerFunc {
	const limit = 1_000_000_000
	var spent atomic.Int64
	reset, answer := strconv.FormatInt(time.Now().Add(time.Hour).Unix(), 10), bytes.Repeat([]byte("x"), 1<<10)
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // The caller sees any failure.
		w.Header().Set("X-RateLimit-Limit", strconv.Itoa(limit))
		w.Header().Set("X-RateLimit-Remaining", strconv.FormatInt(limit-spent.Add(1), 10))
		w.Header().Set("X-RateLimit-Reset", reset)
		_, _ = w.Write(answer)
	}
}

func serveLoopback(b *testing.B, h http.Handler) *url.URL {
	b.Helper()
	server := httptest.NewServer(h)
	b.Cleanup(server.Close)
	return &url.URL{Scheme: "http", Host: server.Listener.Addr().String()}
}

// A load is the requests sent to one proxy.
type load struct {
	url     *url.URL
	base    http.RoundTripper
	elapsed time.Duration
	delays  []time.Duration
}

func (l *load) round(b *testing.B, callers int, body []byte) {
	b.Helper()
	delays := make([]time.Duration, 1024)
	var group sync.WaitGroup
	start := time.Now()
	for share := range slices.Chunk(delays, len(delays)/callers) {
		group.Go(func() {
			for i := range share {
				sent := time.Now()
				if err := l.send(body); err != nil {
					b.Error(err)
					return
				}
				share[i] = time.Since(sent)
			}
		})
	}
	group.Wait()
	l.elapsed, l.delays = l.elapsed+time.Since(start), append(l.delays, delays...)
}

func (l *load) send(body []byte) error {
	req := &http.Request{Method: http.MethodGet, URL: l.url, Header: http.Header{"Authorization": {"Bearer sk-0123456789"}}}
	if body != nil {
		req.Method, req.ContentLength, req.Body = http.MethodPost, int64(len(body)), io.NopCloser(bytes.NewReader(body))
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := l.base.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return errors.New(resp.Status)
	}
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}

func (l *load) rate() float64 { return float64(len(l.delays)) / l.elapsed.Seconds() }

func (l *load) report(b *testing.B, name string) {
	b.Helper()
	slices.Sort(l.delays)
	b.ReportMetric(l.rate(), name+"-req/s")
	b.ReportMetric(float64(l.delays[len(l.delays)/2].Microseconds()), name+"-p50-µs")
	b.ReportMetric(float64(l.delays[len(l.delays)*99/100].Microseconds()), name+"-p99-µs")
}

// Package status shows what transports are doing: who waits and why, and what is left of each
// budget. It serves a page for people, JSON for programs, and metrics for Prometheus:
//
//	transport := politely.NewTransport(nil)
//	http.Handle("/debug/politely/", status.Handler(transport))
//
// It shows no credential, but it does name the hosts that you call, and asks for no password.
// Serve it where you would serve net/http/pprof.
package status

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/politely-go/politely"
)

// Handler returns a handler that reports on the transports, of which it ignores any that is nil. It
// can be mounted at any path, with or without [http.StripPrefix]:
//
//	/         a page that refreshes itself, and loads nothing from elsewhere
//	/json     every origin and budget
//	/metrics  Prometheus' text format
//
// Where it has only one path, ask for ?format=json or ?format=metrics. Both tell the transports
// apart by their place among the arguments, from 0.
//
// The page and the metrics have the 100 most pressing budgets of each transport. For the page's
// chart, the handler reads the totals every two seconds until it is garbage collected.
func Handler(transports ...*politely.Transport) http.Handler {
	transports = slices.Clone(transports)
	return &handler{transports: transports, history: record(transports)}
}

type handler struct {
	transports []*politely.Transport
	history    *history
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "status: only GET and HEAD are allowed", http.StatusMethodNotAllowed)
		return
	}
	contentType, write := "text/html; charset=utf-8", h.writePage
	switch cmp.Or(r.URL.Query().Get("format"), r.URL.Path[strings.LastIndex(r.URL.Path, "/")+1:]) {
	case "json":
		contentType, write = "application/json", writeJSON
	case "metrics":
		contentType, write = "text/plain; version=0.0.4; charset=utf-8", writeMetrics
	}
	var body bytes.Buffer
	if err := write(&body, take(h.transports)); err != nil {
		http.Error(w, "status: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", contentPolicy)
	_, _ = io.Copy(w, &body) // It fails only if the reader has gone.
}

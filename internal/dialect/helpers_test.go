package dialect

import (
	"fmt"
	"net/http"
	"strings"
	"time"
)

// noon is the time of every test: 1772366400 since the epoch.
var noon = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

// parseHeaders reads "Name: value" lines.
func parseHeaders(text string) http.Header {
	h := make(http.Header)
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(line, ":"); ok {
			h.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		}
	}
	return h
}

// describe writes buckets as "name: remaining/limit unit, reset 5s, per 1m0s",
// leaving out what is not stated. A name of the server's own is in brackets.
func describe(buckets []Bucket) string {
	count := func(n int64) string {
		if n == unstated {
			return "?"
		}
		return fmt.Sprint(n)
	}
	var all []string
	for _, b := range buckets {
		s := count(b.Remaining) + "/" + count(b.Limit)
		switch {
		case b.Named:
			s = "[" + b.Name + "]: " + s
		case b.Name != "":
			s = b.Name + ": " + s
		}
		if b.Unit != Requests {
			s += " " + b.Unit
		}
		if b.Reset.Stated() {
			s += fmt.Sprint(", reset ", b.Reset.Until(noon))
		}
		if b.Window != 0 {
			s += fmt.Sprint(", per ", b.Window)
		}
		if b.Interval != 0 {
			s += fmt.Sprint(", gap ", b.Interval)
		}
		all = append(all, s)
	}
	return strings.Join(all, " | ")
}

// refuse reads a response at noon.
func refuse(status int, headers, body string) (Refusal, bool) {
	h := parseHeaders(headers)
	return ReadRefusal(status, h, []byte(body), Read(h, nil), noon)
}

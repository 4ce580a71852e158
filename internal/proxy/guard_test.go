package proxy

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func guarded(g Guard) *Proxy {
	c := configFor("https://api.test")
	c.Guard = g
	return New(handled(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("User-Agent")
		fmt.Fprint(w, r.Header)
	}), c)
}

func TestForeignHostsAndPagesAreKeptOut(t *testing.T) {
	p := guarded(Guard{Hosts: []string{"gateway"}})
	for status, headers := range map[int][]string{
		http.StatusOK: {
			"Host: localhost:8080", "Host: LOCALHOST.", "Host: [::1]:8080", "Host: gateway:80",
			"Origin: " + self, "Sec-Fetch-Site: none", "Sec-Fetch-Site: same-origin", "Sec-Fetch-Mode: cors",
		},
		http.StatusForbidden: {
			"Host: other.test:8080", "Host: 127.0.0.1.other.test", "Host: 192.0.2.1", "Host: ",
			"Origin: https://other.test", "Origin: null", "Origin: http://127.0.0.1:3000", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site",
		},
	} {
		for _, header := range headers {
			for _, method := range []string{http.MethodGet, http.MethodOptions, http.MethodPost} {
				want(t, method+" with "+header, call(p, method, "/", nil, header).Code, status)
			}
			want(t, "the status page with "+header, call(p, http.MethodGet, StatusPath, nil, header).Code, status)
		}
	}
}

func TestItIsNoForwardProxy(t *testing.T) {
	p := guarded(Guard{})
	for method, target := range map[string]string{http.MethodConnect: "other.test:443", http.MethodGet: "http://other.test/"} {
		w := call(p, method, target, nil)
		want(t, method, w.Code, http.StatusMethodNotAllowed)
		want(t, "the advice", strings.Contains(w.Body.String(), "base URL"), true)
	}
}

func TestTokenIsRequiredAndNotForwarded(t *testing.T) {
	p := guarded(Guard{Token: "sesame"})
	for _, header := range []string{"Accept: */*", "Politely-Token: sesam", "Authorization: Bearer key", "Authorization: Basic !"} {
		for _, path := range []string{"/", StatusPath + "metrics"} {
			want(t, path+" with "+header, call(p, http.MethodGet, path, nil, header).Code, http.StatusUnauthorized)
		}
	}
	for _, header := range []string{"Politely-Token: sesame", "Proxy-Authorization: Bearer sesame", "Authorization: bearer sesame", "Authorization: Basic OnNlc2FtZQ=="} {
		want(t, "forwarded of "+header, call(p, http.MethodGet, "/", nil, header, "Host: 192.0.2.1:8080").Body.String(), "map[]")
	}
	want(t, "the caller's own key", call(p, http.MethodGet, "/", nil, "Politely-Token: sesame", "Authorization: Bearer key").Body.String(), "map[Authorization:[Bearer key]]")
	want(t, "a foreign name", call(p, http.MethodGet, "/", nil, "Politely-Token: sesame", "Host: other.test").Code, http.StatusForbidden)
}

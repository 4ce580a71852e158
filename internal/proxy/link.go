package proxy

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// linkPattern matches a target in a Link header, or a quoted parameter, in which there is none.
var linkPattern = regexp.MustCompile(`<[^>]*>|"(?:[^"\\]|\\.)*"`)

// relink makes the URLs in a response's header lead back through the proxy at host. Otherwise a
// caller would leave it at the first redirect, or for the second page.
func relink(resp *http.Response, upstream *url.URL, host string) {
	lead := func(reference string) string {
		target, err := resp.Request.URL.Parse(reference)
		if err != nil || !sameOrigin(target, upstream) {
			return reference
		}
		path, beneath := strings.CutPrefix(target.EscapedPath(), strings.TrimSuffix(upstream.EscapedPath(), "/"))
		if !beneath || path != "" && path[0] != '/' {
			return target.String() // The proxy cannot reach it.
		}
		tail := url.URL{RawQuery: target.RawQuery, Fragment: target.Fragment, RawFragment: target.RawFragment}
		return "http://" + host + cmp.Or(path, "/") + tail.String()
	}
	for _, name := range [...]string{"Location", "Content-Location"} {
		for i, value := range resp.Header[name] {
			resp.Header[name][i] = lead(value)
		}
	}
	for i, value := range resp.Header["Link"] {
		resp.Header["Link"][i] = linkPattern.ReplaceAllStringFunc(value, func(part string) string {
			if part[0] == '"' {
				return part
			}
			return "<" + lead(part[1:len(part)-1]) + ">"
		})
	}
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func sameOrigin(a, b *url.URL) bool {
	return a.Scheme == b.Scheme && strings.EqualFold(a.Hostname(), b.Hostname()) &&
		cmp.Or(a.Port(), defaultPorts[a.Scheme]) == cmp.Or(b.Port(), defaultPorts[b.Scheme])
}

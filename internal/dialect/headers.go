package dialect

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/politely-go/politely/internal/document"
)

// headers is a response's headers for the slow paths: in a fixed order, under
// squashed names.
type headers []header

type header struct {
	key   string // squashed
	name  string // as spelled in the map
	value string // the first
}

func newHeaders(h http.Header) headers {
	all := make(headers, 0, len(h))
	for name, values := range h {
		if len(values) > 0 && len(name) <= maxHeaderName {
			all = append(all, header{key: document.Squash(name), name: name, value: trim(values[0])})
		}
	}
	slices.SortFunc(all, func(a, b header) int { return cmp.Compare(a.name, b.name) })
	return all
}

// get returns the value of the header with the squashed name key, or "".
func (h headers) get(key string) string {
	for _, hdr := range h {
		if hdr.key == key {
			return hdr.value
		}
	}
	return ""
}

// ending returns the value of the first header whose squashed name has one of
// the suffixes, in their order of preference, or "".
func (h headers) ending(suffixes ...string) string {
	for _, suffix := range suffixes {
		for _, hdr := range h {
			if strings.HasSuffix(hdr.key, suffix) && hdr.value != "" {
				return hdr.value
			}
		}
	}
	return ""
}

// requestID prefers the service's own identifier to those that gateways add.
func (h headers) requestID() string {
	return cmp.Or(h.get("requestid"), h.get("xrequestid"),
		h.ending("requestid", "reqid", "correlationid", "traceid", "trackingid", "transactionid", "cfray"))
}

// decode returns the text of the body that came with the headers.
func (h headers) decode(body []byte) string {
	return document.Decode(body, h.get("contenttype"), h.get("contentencoding"))
}

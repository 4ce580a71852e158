package response

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/identity"
	"github.com/politely-go/politely/internal/request"
)

// redactNames blanks out keys in the names of budgets, which some servers make of the caller's. The
// names go on into events, snapshots and the store.
func redactNames(req *request.Request, buckets []dialect.Bucket) {
	for i := range buckets {
		// Looking for secrets allocates, so do it only for a name that quotes the request.
		if b := &buckets[i]; b.Named && identity.Quotes(b.Name, req.HTTP) {
			if name := req.Secrets().Replace(b.Name); name != b.Name {
				// Names that differed must still differ, or their budgets would be taken for one.
				b.Name = fmt.Sprintf("%s#%08x", name, uint32(identity.Hash(b.Name, true)))
			}
		}
	}
}

// redact blanks out the secrets of req, and its path where the message quotes it: nothing tells a
// short key from the other words of a path.
func (r *Refusal) redact(req *request.Request) {
	secrets, u := req.Secrets(), req.HTTP.URL
	for _, text := range [...]*string{&r.Code, &r.Type, &r.Message, &r.Hint, &r.Scope, &r.RequestID, &r.DocURL} {
		*text = secrets.Replace(*text)
	}
	r.Told = cmp.Or(r.Message, r.Code)
	for _, path := range [...]string{u.EscapedPath(), u.Path} {
		if len(path) > identity.ShortestKey {
			r.Told = strings.ReplaceAll(r.Told, secrets.Replace(path), "/[redacted]")
		}
	}
	for i := range r.Stated.Buckets {
		b := &r.Stated.Buckets[i]
		b.Name, b.Partition = secrets.Replace(b.Name), ""
	}
	for _, values := range r.Header {
		for i, v := range values {
			values[i] = secrets.Replace(v)
		}
	}
	r.Body = []byte(secrets.Replace(string(r.Body)))
}

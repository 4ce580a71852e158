package request

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/politely-go/politely/internal/dialect"
	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/identity"
)

// PlainRoutes remembers routes whose JSON requests are not GraphQL, so that only the first has its
// body looked at. A route that loses its place is looked at again. The zero value is empty, and it
// is safe for concurrent use.
type PlainRoutes [256]atomic.Uint64

// IsGraphQL reports whether req is a GraphQL operation or a batch of them. A nil p remembers nothing.
func (p *PlainRoutes) IsGraphQL(req *http.Request) bool {
	if req == nil || req.URL == nil || req.Method != http.MethodPost && req.URL.RawQuery == "" {
		return false
	}
	if dialect.IsGraphQLURL(req.Method, req.URL) {
		return true
	}
	switch contentType := req.Header.Get("Content-Type"); {
	case strings.HasPrefix(contentType, "application/graphql"):
		return true
	case !strings.HasPrefix(contentType, "application/json"):
		return false
	case p == nil:
		return bodyIs(req, dialect.IsGraphQLBody)
	}
	route := uint64(identity.Route(digest.ID(0).Text(req.URL.Host), req.URL.Path))
	place := &p[route>>1%uint64(len(p))]
	if place.Load() == route {
		return false
	}
	graphQL := bodyIs(req, dialect.IsGraphQLBody)
	if !graphQL && req.GetBody != nil {
		place.Store(route)
	}
	return graphQL
}

// OnlyQueries reports whether a GraphQL request shows that its operations change nothing.
func (r *Request) OnlyQueries() bool { return bodyIs(r.HTTP, dialect.OnlyQueries) }

// bodyIs applies test to a copy of req's body, and is false if there is none to be had.
func bodyIs(req *http.Request, test func(io.Reader) bool) bool {
	if req.GetBody == nil {
		return false
	}
	body, err := req.GetBody()
	if err != nil {
		return false
	}
	defer body.Close()
	return test(body)
}

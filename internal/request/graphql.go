package request

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/politely-go/politely/internal/digest"
	"github.com/politely-go/politely/internal/graphql"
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
	if graphql.InURL(req.Method, req.URL) {
		return true
	}
	switch contentType := req.Header.Get("Content-Type"); {
	case strings.HasPrefix(contentType, "application/graphql"):
		return true
	case !strings.HasPrefix(contentType, "application/json"):
		return false
	case p == nil:
		graphQL, _ := fromBody(req, graphql.InBody)
		return graphQL
	}
	route := uint64(identity.Route(digest.ID(0).Text(req.URL.Host), req.URL.Path))
	place := &p[route>>1%uint64(len(p))]
	if place.Load() == route {
		return false
	}
	graphQL, seen := fromBody(req, graphql.InBody)
	if seen && !graphQL {
		place.Store(route)
	}
	return graphQL
}

// Outline returns what a GraphQL request shows of its operations.
func (r *Request) Outline() graphql.Outline {
	outline, _ := fromBody(r.HTTP, graphql.OutlineBody)
	return outline
}

// fromBody applies read to a copy of req's body, if there is one to be had.
func fromBody[T any](req *http.Request, read func(io.Reader) T) (found T, seen bool) {
	if req.GetBody == nil {
		return found, false
	}
	body, err := req.GetBody()
	if err != nil {
		return found, false
	}
	defer body.Close()
	return read(body), true
}

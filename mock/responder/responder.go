// Package responder offers a [mock.Mock] to users of github.com/jarcoal/httpmock.
//
// It is a package of its own because httpmock imports testing, which programs
// that link package mock should not have to.
package responder

import (
	"net/http"

	"github.com/jarcoal/httpmock"

	"github.com/politely-go/politely/mock"
)

// New returns a responder that plays m's API.
func New(m *mock.Mock) httpmock.Responder { return m.RoundTrip }

// Limit returns a responder that puts m's limits in front of next: accepted
// requests go to next, and its responses gain m's headers. Responders made from
// one mock share its budgets. If next is nil, Limit is the same as [New].
func Limit(m *mock.Mock, next httpmock.Responder) httpmock.Responder {
	if next == nil {
		return New(m)
	}
	return m.Wrap(transport(next)).RoundTrip
}

type transport httpmock.Responder

func (t transport) RoundTrip(req *http.Request) (*http.Response, error) { return t(req) }

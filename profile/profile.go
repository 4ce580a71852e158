// Package profile has the documented limits of five APIs, for [politely.WithProfile].
//
// A profile is plain data, built from the public API of package politely: change the value
// that you get, or take one as the model for another API. docs/reference.md lists the choices
// made where a vendor's page is silent or contradicts itself.
package profile

import (
	"net/http"

	"github.com/politely-go/politely"
)

// byMethod returns a classifier that tells reads from writes.
func byMethod(read, write string) func(*http.Request) string {
	return func(r *http.Request) string {
		switch r.Method {
		case "", http.MethodGet, http.MethodHead, http.MethodOptions:
			return read
		default:
			return write
		}
	}
}

// unknown returns an invalid profile, whose name gives the cause in the resulting error.
func unknown(cause string) politely.Profile {
	return politely.Profile{Name: cause, Limits: make([]politely.Limit, 1)}
}

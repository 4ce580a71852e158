// Package attempt counts what becomes of requests.
package attempt

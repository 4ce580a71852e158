package mock

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
)

// A Server is a [Mock] that listens on a free loopback port. It runs on real
// time; inside testing/synctest, use [Mock.Client].
type Server struct {
	*Mock
	// URL is the base URL, of the form http://ipaddr:port with no trailing slash.
	URL string

	server *httptest.Server
	cancel context.CancelFunc
}

// NewServer starts a server for api. The caller should call Close when done. The
// error is that of [New].
func NewServer(api API, opts ...Option) (*Server, error) {
	m, err := New(api, opts...)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	server := httptest.NewUnstartedServer(m)
	server.Config.BaseContext = func(net.Listener) context.Context { return ctx }
	server.Start()
	return &Server{Mock: m, URL: server.URL, server: server, cancel: cancel}, nil
}

// Client returns a plain client that reaches the server over loopback. Close
// closes its idle connections.
func (s *Server) Client() *http.Client { return s.server.Client() }

// Close shuts the server down. Requests that are held or delayed get a 503.
func (s *Server) Close() {
	s.cancel()
	s.server.Close()
}

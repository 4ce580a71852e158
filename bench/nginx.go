package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/politely-go/politely/bench/internal/clients"
)

// nginxConfig keeps every file under the prefix. It takes a zone, the address, and what /things does.
const nginxConfig = `daemon off;
worker_processes 1;
pid nginx.pid;
error_log stderr crit;
events {}
http {
	access_log off;
	client_body_temp_path temp;
	fastcgi_temp_path temp;
	proxy_temp_path temp;
	scgi_temp_path temp;
	uwsgi_temp_path temp;
	%s;
	server {
		listen %s;
		location = /ready { return 204; }
		location = /things { %s; }
	}
}
`

func startNginx(zone, things string) (url string, stop func(), err error) {
	return program{
		name: "nginx",
		args: []string{"-p", ".", "-c", "config"},
		// nginx takes over the listening sockets that this variable names, as in a live upgrade.
		env:    []string{"NGINX=3;"},
		config: func(addr string) string { return fmt.Sprintf(nginxConfig, zone, addr, things) },
	}.serve()
}

// nginx starts an nginx that lets burst requests pass beyond its rate, and refuses with status.
func nginx(burst, status int) starter {
	return func(hold bool) (string, func(), error) {
		return startNginx(
			fmt.Sprintf("limit_req_zone $binary_remote_addr zone=bench:1m rate=%dr/s", realLimit*time.Second/realWindow),
			// It serves an image, because "return" would answer before limit_req has its say.
			fmt.Sprintf("limit_req zone=bench %s; limit_req_status %d; empty_gif", limitReq(burst, hold), status))
	}
}

// limitReq returns the parameters of limit_req. nginx can hold requests by itself: it delays
// those beyond "delay", and with room for the whole job it refuses none.
func limitReq(burst int, hold bool) string {
	switch {
	case hold && burst > 0:
		return fmt.Sprintf("burst=%d delay=%d", realRequests, burst)
	case hold:
		return fmt.Sprintf("burst=%d", realRequests)
	case burst > 0:
		return fmt.Sprintf("burst=%d nodelay", burst)
	default:
		return ""
	}
}

// limitConn is an nginx that caps the requests in flight to a slow backend, and refuses with status.
func limitConn(status int) limiter {
	const (
		inFlight = 5
		answer   = 200 * time.Millisecond
	)
	start := func(hold bool) (string, func(), error) {
		// nginx cannot hold a request for a slot, so the backend does.
		slots := make(chan struct{}, inFlight)
		backend := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
			slots <- struct{}{}
			time.Sleep(answer)
			<-slots
		}))
		things := "proxy_pass " + backend.URL
		if !hold {
			things += fmt.Sprintf("; limit_conn bench %d; limit_conn_status %d", inFlight, status)
		}
		url, stop, err := startNginx("limit_conn_zone $binary_remote_addr zone=bench:1m", things)
		if err != nil {
			backend.Close()
			return "", nil, err
		}
		return url, func() { stop(); backend.Close() }, nil
	}
	l := newLimiter(realCapped, fmt.Sprintf("nginx, limit_conn %d with %d", inFlight, status), clients.ForWindow(inFlight, answer, realJitter), start)
	l.requests, l.workers = 500, 20
	return l
}

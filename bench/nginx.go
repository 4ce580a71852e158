package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

var errNoNginx = errors.New("nginx is not installed (Debian's package is nginx-light)")

// nginxConfig keeps every file under the prefix. It serves an image, because "return" would
// answer before limit_req has its say.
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
	limit_req_zone $binary_remote_addr zone=bench:1m rate=%dr/s;
	limit_req_status 429;
	server {
		listen %s;
		location = /ready { return 204; }
		location = /things { limit_req zone=bench %s; empty_gif; }
	}
}
`

func findNginx() (string, error) {
	// An ordinary user's PATH leaves out /usr/sbin.
	for _, name := range []string{"nginx", "/usr/sbin/nginx"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errNoNginx
}

// nginx starts an nginx that lets burst requests pass beyond its rate.
func nginx(burst int) starter {
	return func(hold bool) (string, func(), error) {
		dir, err := os.MkdirTemp("", "politely-bench-")
		if err != nil {
			return "", nil, err
		}
		// A directory that is left behind does no harm to the figures.
		remove := func() { _ = os.RemoveAll(dir) }
		origin, stop, err := startNginx(dir, limitReq(burst, hold))
		if err != nil {
			remove()
			return "", nil, err
		}
		return origin + "/things", func() { stop(); remove() }, nil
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

// startNginx returns once nginx answers.
func startNginx(dir, params string) (origin string, stop func(), err error) {
	path, err := findNginx()
	if err != nil {
		return "", nil, err
	}
	socket, addr, err := listenForChild()
	if err != nil {
		return "", nil, err
	}
	config := fmt.Appendf(nil, nginxConfig, realLimit*time.Second/realWindow, addr, params)
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), config, 0o600); err != nil {
		return "", nil, errors.Join(err, socket.Close())
	}

	var stderr bytes.Buffer
	cmd := exec.Command(path, "-p", dir, "-c", "nginx.conf")
	// nginx takes over the listening sockets that this variable names, as in a live upgrade.
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = []string{"NGINX=3;"}, []*os.File{socket}, &stderr
	err = cmd.Start()
	_ = socket.Close() // only our copy
	if err != nil {
		return "", nil, err
	}
	stop = func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // fails only if it has ended already
		_ = cmd.Wait()                          // the master waits for its worker
	}

	origin = "http://" + addr
	probe := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 10 * time.Second}
	resp, err := probe.Get(origin + "/ready")
	if err != nil {
		stop()
		return "", nil, fmt.Errorf("starting nginx: %w\n%s", err, &stderr)
	}
	resp.Body.Close()
	return origin, stop, nil
}

// listenForChild opens a free loopback port to hand to a child process. If the child had to
// open it again, another server could take it first.
func listenForChild() (socket *os.File, addr string, err error) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, "", err
	}
	socket, err = listener.File()
	return socket, listener.Addr().String(), errors.Join(err, listener.Close())
}

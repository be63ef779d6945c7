// Package webproxytest is a stand-in for a site's HTTP proxy, on loopback.
package webproxytest

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
)

// The only user that the proxy serves. The password has what breaks a URL.
const (
	User     = "batch"
	Password = "12/se#cr@t"
)

// A Server is a running proxy.
type Server struct {
	Address string // HOST:PORT
	URL     string // with the user and the password
	Asked   atomic.Int64
}

// Start runs a proxy until the test ends. It connects each HOST:PORT in routes to its value, and refuses all others.
func Start(t testing.TB, routes map[string]string) *Server {
	s := &Server{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.Asked.Add(1)
		r.Header.Set("Authorization", r.Header.Get("Proxy-Authorization"))
		if user, password, _ := r.BasicAuth(); user != User || password != Password {
			w.WriteHeader(http.StatusProxyAuthRequired)
		} else if to := routes[r.Host]; to == "" || r.Method != http.MethodConnect {
			w.WriteHeader(http.StatusForbidden)
		} else if client, _, err := http.NewResponseController(w).Hijack(); err == nil {
			Join(client, to, "HTTP/1.1 200 Connection established\r\n\r\n")
		}
	}))
	t.Cleanup(server.Close)
	s.Address = server.Listener.Addr().String()
	s.URL = "http://" + User + ":" + Password + "@" + s.Address
	return s
}

// Join connects a client to an address, greets it, and copies both ways until either side closes.
func Join(client net.Conn, to, greeting string) {
	defer client.Close()
	server, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	_, _ = io.WriteString(client, greeting)
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	_, _ = io.Copy(client, server)
}

package webproxy

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"golang.org/x/net/proxy"
)

// maxAnswerBytes bounds the headers of a proxy's answer.
const maxAnswerBytes = 64 << 10

// tunnel has the proxy connect to a HOST:PORT. The proxy looks the name up, which this machine may be unable to do.
func (s setting) tunnel(ctx context.Context, address string) (net.Conn, error) {
	if s.proxy == nil {
		return nil, errors.New("want http://[USER:PASSWORD@]HOST:PORT, or the same with https or socks5")
	}
	var dialer proxy.ContextDialer = new(net.Dialer)
	switch s.proxy.Scheme {
	case "socks5", "socks5h":
		socks, err := proxy.FromURL(s.proxy, proxy.Direct)
		if err != nil {
			return nil, err
		}
		return socks.(proxy.ContextDialer).DialContext(ctx, "tcp", address)
	case "https":
		dialer = new(tls.Dialer)
	}
	conn, err := dialer.DialContext(ctx, "tcp", s.proxy.Host)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := connect(conn, address, s.proxy.User); err != nil {
		_ = conn.Close() // the first error says more
		return nil, cmp.Or(ctx.Err(), err)
	}
	return conn, nil
}

// connect asks for a tunnel (RFC 9110, section 9.3.6). It quotes nothing of the answer, which could echo the password.
func connect(conn net.Conn, address string, user *url.Userinfo) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if password, ok := user.Password(); ok {
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(conn); err != nil {
		return err
	}
	// The buffer takes nothing of the server's, since in TLS the client speaks first.
	answer, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxAnswerBytes)), request) //nolint:bodyclose // the body is the tunnel
	switch {
	case err != nil:
		return errors.New("it does not answer as an HTTP proxy")
	case answer.StatusCode == http.StatusProxyAuthRequired:
		return errors.New("it answered 407, so it wants a user and password, or others: http://USER:PASSWORD@HOST:PORT")
	case answer.StatusCode/100 != 2:
		return fmt.Errorf("it answered %d %s, when asked for %s", answer.StatusCode, http.StatusText(answer.StatusCode), address)
	}
	return nil
}

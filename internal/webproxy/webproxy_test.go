package webproxy

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/webproxytest"
)

func dialer(variables ...string) *Dialer {
	d := New(func(name string) string {
		for _, variable := range variables {
			if value, found := strings.CutPrefix(variable, name+"="); found {
				return value
			}
		}
		return ""
	})
	d.headStart = time.Hour
	return d
}

// startServer returns a TLS server's address, and the configuration that trusts it.
func startServer(t *testing.T) (string, *tls.Config) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	config := server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	config.ServerName = "127.0.0.1"
	return server.Listener.Addr().String(), config
}

func listen(t *testing.T, serve func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
	return listener.Addr().String()
}

func hangUp(net.Conn) {}

func staySilent(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }

func reach(ctx context.Context, d *Dialer, address string, config *tls.Config) error {
	conn, err := d.DialTLS(ctx, address, config)
	if err != nil {
		return err
	}
	return conn.Close()
}

func TestAServerThatAnswersIsReachedDirectly(t *testing.T) {
	t.Parallel()
	server, config := startServer(t)
	proxy := webproxytest.Start(t, nil)
	for _, value := range []string{"", proxy.URL, listen(t, hangUp), listen(t, staySilent), "ftp://["} {
		require.NoError(t, reach(t.Context(), dialer("HTTPS_PROXY="+value), server, config), value)
		hasty := dialer("HTTPS_PROXY=" + strings.Replace(value, proxy.URL, webproxytest.Start(t, nil).URL, 1))
		hasty.headStart = 0
		require.NoError(t, reach(t.Context(), hasty, server, config), "a slow server, and %s", value)
	}
	assert.Zero(t, proxy.Asked.Load())
}

func TestASilentFirewallIsWaitedForOnce(t *testing.T) {
	t.Parallel()
	server, config := startServer(t)
	var reopened atomic.Bool
	firewall := listen(t, func(conn net.Conn) {
		if reopened.Load() {
			webproxytest.Join(conn, server, "")
		}
		staySilent(conn)
	})
	proxy := webproxytest.Start(t, map[string]string{firewall: server})
	d := dialer("https_proxy=" + proxy.URL)
	d.headStart = time.Millisecond
	require.NoError(t, reach(t.Context(), d, firewall, config))
	d.headStart = time.Hour
	require.NoError(t, reach(t.Context(), d, firewall, config))
	assert.EqualValues(t, 2, proxy.Asked.Load())

	reopened.Store(true)
	d.setting.proxy.User = nil
	require.NoError(t, reach(t.Context(), d, firewall, config), "the direct way is tried again once the proxy refuses")
}

func TestOneBadConnectionDoesNotMoveARunOntoTheProxy(t *testing.T) {
	t.Parallel()
	server, config := startServer(t)
	var connections atomic.Int32
	flaky := listen(t, func(conn net.Conn) {
		if connections.Add(1) != 2 {
			webproxytest.Join(conn, server, "")
		}
	})
	proxy := webproxytest.Start(t, map[string]string{flaky: server})
	d := dialer("https_proxy=" + proxy.URL)
	for range 4 {
		require.NoError(t, reach(t.Context(), d, flaky, config))
	}
	assert.EqualValues(t, 1, proxy.Asked.Load())
}

func TestSOCKS(t *testing.T) {
	t.Parallel()
	server, config := startServer(t)
	socks := listen(t, func(conn net.Conn) { // RFC 1928, for one method and an IPv4 address
		_, _ = io.CopyN(io.Discard, conn, 3)
		_, _ = io.WriteString(conn, "\x05\x00")
		_, _ = io.CopyN(io.Discard, conn, 10)
		webproxytest.Join(conn, server, "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00")
	})
	require.NoError(t, reach(t.Context(), dialer("HTTPS_PROXY=socks5h://"+socks), listen(t, hangUp), config))
}

func TestAFailureNamesBothWaysAndNoPassword(t *testing.T) {
	t.Parallel()
	server, config := startServer(t)
	blocked, secret := listen(t, hangUp), webproxytest.User+":"+webproxytest.Password+"@"
	proxy := webproxytest.Start(t, map[string]string{blocked: server})
	echo := listen(t, func(conn net.Conn) { _, _ = io.Copy(conn, conn) })
	require.NoError(t, reach(t.Context(), dialer("HTTPS_PROXY=batch:12%2Fse%23cr%40t@"+proxy.Address), blocked, config))

	for value, says := range map[string]string{
		proxy.Address:                  proxy.Address + ": it answered 407",
		webproxytest.Start(t, nil).URL: "it answered 403 Forbidden, when asked for " + blocked,
		secret + echo:                  "does not answer as an HTTP proxy",
		"https://" + secret + server:   "failed to verify certificate",
		"socks5://" + secret + blocked: "socks connect",
		proxy.URL:                      "not other.example",
	} {
		err := reach(t.Context(), dialer("HTTPS_PROXY="+value), blocked, &tls.Config{ServerName: "other.example", RootCAs: config.RootCAs})
		var both *Error
		require.ErrorAs(t, err, &both, says)
		require.ErrorContains(t, err, both.Direct.Error()+"\nthrough the proxy in HTTPS_PROXY")
		require.ErrorContains(t, err, says)
		assert.NotRegexp(t, "batch|se#cr", err.Error())
	}

	ctx, cancel := context.WithCancel(t.Context())
	silent := listen(t, func(conn net.Conn) { cancel(); staySilent(conn) })
	require.ErrorIs(t, reach(ctx, dialer("HTTPS_PROXY="+silent), blocked, config), context.Canceled)
}

func TestReadingTheVariables(t *testing.T) {
	t.Parallel()
	for value, want := range map[string]string{
		"squid.example": ", squid.example:80", "  HTTPS://u:p@[::1]/  ": ", [::1]:443", "http://u:p@squid:3128/": ", squid:3128",
		"gopher://u:p@squid": "", "http://u:secret": "", "u:sec://ret@squid": "", "http://": "",
	} {
		assert.Equal(t, "the proxy in HTTPS_PROXY"+want, dialer("HTTPS_PROXY="+value).setting.String(), value)
	}
	_, err := dialer("HTTPS_PROXY=gopher://squid").setting.tunnel(t.Context(), "")
	require.ErrorContains(t, err, "want http://")
	assert.Equal(t, "the proxy in https_proxy, a:80", dialer("HTTPS_PROXY=b", "https_proxy=a").setting.String())

	for _, row := range []struct {
		exceptions, address string
		covered             bool
	}{
		{"", "grid.example.org:8443", true},
		{"*", "grid.example.org:8443", false},
		{"a.test, .Example.org", "grid.example.org:8443", false},
		{"*.example.org", "GRID.example.org.:8443", false},
		{"example.org", "example.org:8443", false},
		{"ample.org,.", "grid.example.org:8443", true},
		{"example.org:8443", "grid.example.org:8443", false},
		{"example.org:443", "grid.example.org:8443", true},
		{"192.0.2.0/24", "192.0.2.7:8443", false},
		{"192.0.2.0/24,2.7", "198.51.2.7:8443", true},
		{"[2001:db8:0::1]", "[2001:db8::1]:8443", false},
		{"", "localhost:8443", false},
	} {
		for _, name := range []string{"NO_PROXY=", "no_proxy="} {
			assert.Equal(t, row.covered, dialer("HTTPS_PROXY=squid", name+row.exceptions).setting.covers(row.address), row)
		}
	}
}

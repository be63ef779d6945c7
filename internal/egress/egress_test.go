package egress_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/egress"
)

func allow(t *testing.T, addresses ...string) egress.AllowList {
	t.Helper()
	var hosts []egress.Rule
	for _, address := range addresses {
		host, err := egress.ParseRule(address)
		require.NoError(t, err)
		hosts = append(hosts, host)
	}
	return egress.NewAllowList(hosts...)
}

// peer is an HTTPS server on loopback that counts the connections it gets.
type peer struct {
	*httptest.Server
	address     string
	connections atomic.Int32
}

func startPeer(t *testing.T, handler http.Handler) *peer {
	t.Helper()
	p := &peer{Server: httptest.NewUnstartedServer(handler)}
	p.address = p.Listener.Addr().String()
	p.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	p.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			p.connections.Add(1)
		}
	}
	p.StartTLS()
	t.Cleanup(p.Close)
	return p
}

var hello = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "hello") })

// get fetches from p through the list, trusting the certificate that all peers share.
func (p *peer) get(t *testing.T, list egress.AllowList) (string, error) {
	t.Helper()
	roots := x509.NewCertPool()
	roots.AddCert(p.Certificate())
	transport := list.Transport(func(host string) *tls.Config {
		assert.Equal(t, p.Listener.Addr().(*net.TCPAddr).IP.String(), host)
		return &tls.Config{RootCAs: roots}
	})
	defer transport.CloseIdleConnections()
	response, err := (&http.Client{Transport: transport}).Get(p.URL)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

func TestHostPort(t *testing.T) {
	var hosts []egress.HostPort
	require.NoError(t, json.Unmarshal([]byte(`[" SE.Example.:0443 ", "[2001:DB8:0::1]:7512", "[::ffff:192.0.2.1]:1"]`), &hosts))
	out, err := json.Marshal(hosts)
	require.NoError(t, err)
	assert.JSONEq(t, `["se.example:443", "[2001:db8::1]:7512", "192.0.2.1:1"]`, string(out))
	assert.Equal(t, "2001:db8::1", hosts[1].Host())

	for _, text := range []string{
		"", "se.example", "se.example:", ":443", "se.example:0", "se.example:https", "[2001:db8::1]", "2001:db8::1:443",
		"*.example:443", "https://se.example:443", "se.example:443/", "alice@se.example:443",
	} {
		require.ErrorContains(t, new(egress.HostPort).UnmarshalText([]byte(text)), "want HOST:PORT", text)
	}
}

func TestCheckURL(t *testing.T) {
	list := allow(t, "se.example:443", "[2001:db8::1]:8443")
	for text, cause := range map[string]string{
		"https://se.example/sink?id=1":     "",
		"HTTPS://SE.example.:443":          "",
		"https://[2001:db8:0::1]:8443/":    "",
		"https://se.example:8443/":         "--allow-host se.example:8443",
		"https://sub.se.example/":          "--allow-host sub.se.example:443",
		"https://se.example@evil.example/": "--allow-host evil.example:443",
		"http://se.example:443/":           "use an https:// URL",
		"https:se.example":                 "want HOST:PORT",
	} {
		u, err := url.Parse(text)
		require.NoError(t, err)
		if err = list.CheckURL(u); cause == "" {
			require.NoError(t, err)
			continue
		}
		require.ErrorIs(t, err, egress.ErrNotAllowed, text)
		require.ErrorContains(t, err, cause)
	}
	require.ErrorIs(t, egress.NewAllowList(egress.Rule{}).Check(egress.HostPort{}), egress.ErrNotAllowed)
}

func TestDialContext(t *testing.T) {
	p := startPeer(t, hello)
	_, err := egress.AllowList{}.DialContext(t.Context(), "tcp", p.address)
	require.ErrorIs(t, err, egress.ErrNotAllowed)

	list := allow(t, p.address)
	_, err = list.DialContext(t.Context(), "udp", p.address)
	require.ErrorIs(t, err, egress.ErrNotAllowed)

	conn, err := list.DialContext(t.Context(), "tcp", p.address)
	require.NoError(t, err)
	defer conn.Close()
	assert.Equal(t, p.address, conn.RemoteAddr().String())
}

func TestTransportChecksEachRedirect(t *testing.T) {
	second := startPeer(t, hello)
	first := startPeer(t, http.RedirectHandler(second.URL, http.StatusFound))

	_, err := first.get(t, egress.AllowList{})
	require.ErrorIs(t, err, egress.ErrNotAllowed)
	_, err = first.get(t, allow(t, first.address))
	require.ErrorContains(t, err, "--allow-host "+second.address)

	body, err := first.get(t, allow(t, first.address, second.address))
	require.NoError(t, err)
	assert.Equal(t, "hello", body)
	assert.EqualValues(t, 2, first.connections.Load())
	assert.EqualValues(t, 1, second.connections.Load())
}

func TestTransportRefusesRedirectToPlainHTTP(t *testing.T) {
	plain := httptest.NewServer(hello)
	defer plain.Close()
	first := startPeer(t, http.RedirectHandler(plain.URL, http.StatusFound))
	_, err := first.get(t, allow(t, first.address, plain.Listener.Addr().String()))
	require.ErrorIs(t, err, egress.ErrNotAllowed)
	require.ErrorContains(t, err, "without TLS")
}

func TestTransportVerifiesThePeer(t *testing.T) {
	p := startPeer(t, hello)
	transport := allow(t, p.address).Transport(func(string) *tls.Config { return &tls.Config{RootCAs: x509.NewCertPool()} })
	_, err := (&http.Client{Transport: transport}).Get(p.URL) //nolint:bodyclose // there is no response
	require.ErrorAs(t, err, new(x509.UnknownAuthorityError))
}

// Go never proxies a call to loopback, so only the field can show this.
func TestTransportHasNoProxy(t *testing.T) {
	assert.Nil(t, egress.AllowList{}.Transport(nil).Proxy)
}

func TestTransportBoundsHeaders(t *testing.T) {
	p := startPeer(t, http.RedirectHandler("/"+strings.Repeat("a", 64<<10), http.StatusFound))
	_, err := p.get(t, allow(t, p.address))
	require.ErrorContains(t, err, "headers exceeded 65536 bytes")
}

package cli_test

import (
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
)

// gatewayBed returns a container, and a directory that it can share through its gateway.
func gatewayBed(t *testing.T) (*testbed.Bed, string) {
	bed := testbed.New(t)
	storage := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "hello") }))
	storage.TLS = &tls.Config{Certificates: []tls.Certificate{bed.Host.TLSCertificate()}}
	storage.StartTLS()
	t.Cleanup(storage.Close)
	host, err := egress.ParseHostPort(storage.Listener.Addr().String())
	require.NoError(t, err)
	bed.Config.AllowHost = egress.Only(host)
	bed.Restart()
	return bed, storage.URL + "/optics"
}

func TestSharingThroughTheGateway(t *testing.T) {
	t.Parallel()
	bed, shared := gatewayBed(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	optics := alice.Create("optics", openGroup)
	asAlice, asBob := alice.Env(), bob.Env()

	got := runAs(t, asAlice, "share", "optics", shared, "--gateway")
	require.Zero(t, got.status, got.stderr)
	assert.Contains(t, got.stdout, "gateway, read-only")
	assert.NotRegexp(t, "whole identity|safer way|unverified|warning", got.stderr)

	assert.Contains(t, runAs(t, asBob, "url", shared).stderr, "gridshare join optics")
	bob.Join(optics)
	assert.Contains(t, runAs(t, asBob, "borrow", shared, "--out", filepath.Join(t.TempDir(), "loan")).stderr, "gridshare url")
	assert.Contains(t, runAs(t, asBob, "why", shared).stdout, "yes: by the gateway")
	response, err := bob.HTTP.Get(strings.TrimSpace(runAs(t, asBob, "url", shared+"/hello.txt").stdout))
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	assert.Equal(t, "hello", string(body))
	assert.Regexp(t, `GET.* +`+shared+`/hello.txt `, runAs(t, asAlice, "loans", "--kind", "gateway").stdout)

	// In either order, a proxy share undoes what the gateway confines.
	warning := "warning: you also lend proxies in optics, for " + data
	assert.Contains(t, runAs(t, asAlice, "share", "optics", data).stderr, warning)
	got = runAs(t, asAlice, "share", "optics", shared, "--gateway", "--writable")
	assert.Contains(t, got.stdout, "gateway, writable")
	assert.Contains(t, got.stderr, warning)
}

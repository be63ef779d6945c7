package container_test

import (
	"context"
	"crypto/x509"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptrace"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestStartUpNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	running, stopped := testbed.New(t), testbed.New(t)
	stopped.Stop()
	nowhere := filepath.Join(t.TempDir(), "nowhere")
	otherKey := filepath.Join(t.TempDir(), "other.key")
	require.NoError(t, os.WriteFile(otherKey, []byte(strings.Repeat("ab", 32)), 0o600))
	for says, spoil := range map[string]func(*container.Config){
		"--data":                 func(c *container.Config) { c.Data, c.Database = "", "" },
		"cert_dir":               func(c *container.Config) { c.CertDir = nowhere },
		"--cert":                 func(c *container.Config) { c.Cert = nowhere },
		"client_key":             func(c *container.Config) { c.ClientCert = c.Cert },
		"master_key":             func(c *container.Config) { c.MasterKey = nowhere },
		"wrong master key":       func(c *container.Config) { c.MasterKey = otherKey },
		"nowhere":                func(c *container.Config) { c.Sites = nowhere },
		"address already in use": func(c *container.Config) { c.Listen = running.Config.Listen },
	} {
		config := stopped.Config
		config.Listen = "127.0.0.1:0"
		spoil(&config)
		_, err := container.Start(t.Context(), config, time.Now, slog.New(slog.DiscardHandler))
		require.ErrorContains(t, err, says)
	}
	require.NoError(t, stopped.Start(), "the failed starts spoilt nothing")
	assert.Contains(t, stopped.Log(), "there is no site model")
}

func TestGroupsGetThePublicURL(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	own := bed.URL
	bed.Config.PublicURL, _ = address.ParseBase("https://GridShare.example:443/")
	bed.Restart()
	bed.URL = own
	assert.Regexp(t, `^https://gridshare\.example:443/wsrf/services/DynamicGroupService/[0-9a-f-]{36}$`,
		bed.User("Alice").Create("optics", stubs.GroupPolicy{}))
}

func TestARenewedHostCertificateNeedsNoRestart(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	served := func() *x509.Certificate {
		response, err := bed.As(nil).HTTP.Get(bed.URL)
		require.NoError(t, err)
		defer response.Body.Close()
		return response.TLS.PeerCertificates[0]
	}
	renewed := bed.CA.Host(toypki.WithKey(toypki.ECKey()))
	files, err := bed.CA.WriteHost(t.TempDir(), renewed)
	require.NoError(t, err)

	require.NoError(t, os.Rename(files.Cert, bed.Config.Cert))
	assert.Equal(t, bed.Host.Chain[0].Raw, served().Raw, "half a renewal leaves the old pair in use")
	assert.Contains(t, bed.Log(), "the old one stays in use")
	require.NoError(t, os.Rename(files.Key, bed.Config.Key))
	assert.Equal(t, renewed.Chain[0].Raw, served().Raw)
}

func TestShutdownLetsARunningRequestFinish(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, server := bed.User("Alice"), bed.Container
	alice.HTTP.Transport.(*http.Transport).ExpectContinueTimeout = time.Minute
	ctx, interrupt := context.WithCancel(t.Context())
	ran := make(chan error)
	go func() { ran <- server.Run(ctx) }()
	bed.Container = nil // Run stops it

	// The server asks for the body only once its handler is running. Then it is told to stop.
	body, write := io.Pipe()
	trace := &httptrace.ClientTrace{Got100Continue: func() {
		interrupt()
		go func() {
			for !strings.Contains(bed.Log(), "stopping") {
				runtime.Gosched()
			}
			_, err := io.WriteString(write, `<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>
				<CreateGroup xmlns="urn:gridshare:v1"><Name>optics</Name></CreateGroup></Body></Envelope>`)
			write.CloseWithError(err)
		}()
	}}
	request, err := http.NewRequestWithContext(httptrace.WithClientTrace(t.Context(), trace), http.MethodPost,
		string(bed.Service(stubs.PortTypeGroupManager).Address), body)
	require.NoError(t, err)
	request.Header.Set("Content-Type", "text/xml")
	request.Header.Set("Expect", "100-continue")
	response, err := alice.HTTP.Do(request)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	assert.Equal(t, http.StatusOK, response.StatusCode)
	require.NoError(t, <-ran)

	require.NoError(t, bed.Start())
	assert.Len(t, testbed.Property(t, alice.Manager(), stubs.ElementActiveGroup), 1)
}

package webdav

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
)

// dCache answers Expect only once it has started a mover, for which it allows itself 180 s.
func TestAnUploadWaitsToBeAskedFor(t *testing.T) {
	ca, err := toypki.New(filepath.Join(t.TempDir(), "certificates"), toypki.Options{ECKeys: true})
	require.NoError(t, err)
	config := &tls.Config{Certificates: []tls.Certificate{ca.Host().TLSCertificate()}, SessionTicketsDisabled: true}

	upload := func(delay time.Duration) (received string, err error) {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			go func() {
				defer far.Close()
				server := tls.Server(far, config)
				request, err := http.ReadRequest(bufio.NewReader(server))
				if !assert.NoError(t, err) {
					return
				}
				asking := time.AfterFunc(delay, func() { _, _ = io.WriteString(server, "HTTP/1.1 100 Continue\r\n\r\n") })
				body, _ := io.ReadAll(request.Body)
				if received = string(body); asking.Stop() {
					return
				}
				_, _ = io.WriteString(server, "HTTP/1.1 201 Created\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
			}()
			client := tls.Client(near, &tls.Config{InsecureSkipVerify: true}) // the other end is this test
			require.NoError(t, client.Handshake())
			put := call{method: http.MethodPut, upload: strings.NewReader("file"), size: 4}
			_, err = new(pool).exchange(t.Context(), newConn(client, egress.HostPort{}), put, address("se.example.org", "/f", false))
		})
		return received, err
	}

	received, err := upload(180 * time.Second)
	require.NoError(t, err)
	assert.Equal(t, "file", received)

	received, err = upload(time.Hour)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	assert.Empty(t, received, "a server that has not asked would read it as the lender's next request")
}

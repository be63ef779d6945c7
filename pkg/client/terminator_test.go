package client_test

import (
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestBehindATLSTerminator(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	var loseNext atomic.Bool
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "https", Host: bed.Config.Listen})
	relay.Transport, relay.ErrorLog = bed.As(nil).HTTP.Transport, log.New(io.Discard, "", 0)
	relay.ModifyResponse = func(*http.Response) error {
		if loseNext.Swap(false) {
			return errors.New("the reply is lost") // the relay answers 502
		}
		return nil
	}
	front := stranger(t, bed.CA.Host(), tls.NoClientCert, relay.ServeHTTP)
	var err error
	bed.Config.PublicURL, err = address.ParseBase(front)
	require.NoError(t, err)
	bed.Restart()

	config := client.Config{Server: front, Credential: alice.Credential, Trust: bed.CA.Trust, Now: bed.Clock.Now}
	unsigned, err := client.New(config)
	require.NoError(t, err)
	_, err = unsigned.WhoAmI(t.Context())
	requireRefusal(t, err, refusal.NoCredential)

	config.SignMessages = true
	c, err := client.New(config)
	require.NoError(t, err)
	tap(c)
	loseNext.Store(true)
	optics, err := c.CreateGroup(t.Context(), stubs.CreateGroup{Name: "optics"})
	require.NoError(t, err)
	assert.Equal(t, []string{"group.create"}, audited(t, c))

	loseNext.Store(true)
	_, err = optics.Delete(t.Context())
	require.ErrorIs(t, err, client.ErrOutcomeUnknown)
	require.ErrorContains(t, err, "HTTP 502")
	assert.Equal(t, []string{"group.delete", "group.create"}, audited(t, c))
}

package backend_test

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestAStorageServerIsJudgedByItsOwnLastHandshake(t *testing.T) {
	t.Parallel()
	key := toypki.WithKey(toypki.ECKey())
	ca, err := toypki.New(t.TempDir(), toypki.Options{}, key)
	require.NoError(t, err)
	trust, now := backend.NewTrust(ca.Trust), time.Now()
	meet := func(address string, host *gsi.Credential) error {
		server, err := egress.ParseHostPort(address)
		require.NoError(t, err)
		return trust.ClientTLS(nil, server, time.Now).VerifyConnection(tls.ConnectionState{PeerCertificates: host.Chain})
	}
	const one, other = "localhost:443", "localhost:8443"

	require.NoError(t, meet(one, ca.Host(key, toypki.Lifetime(time.Hour))))
	require.Error(t, meet(other, ca.Host(key, toypki.Expired())))
	require.NoError(t, trust.Fault(one, now))
	require.ErrorContains(t, trust.Fault(other, now), "(certificate has expired); tell the storage's administrator")
	require.NoError(t, trust.Fault(one, now.Add(2*time.Hour)), "it may have a new certificate by then")

	large := toypki.Edit(func(c *x509.Certificate) {
		c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 2, 3}, Value: make([]byte, 32<<10)}}
	})
	require.Error(t, meet(other, ca.Host(key, toypki.Expired(), large)))
	assert.NoError(t, trust.Fault(other, now), "neither that chain nor the one before it is kept")
}

//go:build interop

package myproxy_test

import (
	"crypto/tls"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/peers/myproxy"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/gsi"
)

var serviceDN = gsi.MustParseDN("/DC=org/DC=example/OU=Services/CN=gridshare.example.org")

// world is a real myproxy-server that lets the service, and nobody else, be granted Alice's credential.
type world struct {
	*gridrig.Rig
	server  *gridrig.MyProxy
	alice   *gridrig.User
	service *gsi.Credential
}

func newWorld(t *testing.T, config ...string) world {
	rig := gridrig.New(t)
	return world{rig, rig.MyProxy(t, append(config, `accepted_credentials "*"`)...), rig.User(t, "Alice"), rig.CA.Issue(serviceDN)}
}

func (w world) request(t *testing.T, current *gsi.Credential) myproxy.Request {
	address, err := myproxy.ParseAddress(w.server.Address)
	require.NoError(t, err)
	return myproxy.Request{Server: address, Username: "alice", Lifetime: 2 * time.Hour, Key: toypki.Key(), Current: current}
}

func (w world) client(caller *gsi.Credential, tlsVersion uint16) myproxy.Client {
	return myproxy.Client{Dial: new(net.Dialer).DialContext, TLS: func(host string) *tls.Config {
		config := w.CA.Trust.ClientTLS(caller, host, time.Now)
		config.MinVersion, config.MaxVersion = tlsVersion, tlsVersion
		return config
	}}
}

// granted retrieves as the service, and verifies that the result is Alice's.
func (w world) granted(t *testing.T, tlsVersion uint16, req myproxy.Request) *gsi.Identity {
	t.Helper()
	chain, err := w.client(w.service, tlsVersion).Retrieve(t.Context(), req)
	require.NoError(t, err)
	id, err := w.CA.Trust.Verify(chain, time.Now())
	require.NoError(t, err)
	require.Equal(t, w.alice.DN, id.User)
	return id
}

func (w world) refused(t *testing.T, tlsVersion uint16, caller *gsi.Credential, req myproxy.Request, reason string) {
	t.Helper()
	_, err := w.client(caller, tlsVersion).Retrieve(t.Context(), req)
	require.ErrorIs(t, err, myproxy.ErrRefused)
	assert.ErrorContains(t, err, reason)
}

func eachTLSVersion(t *testing.T, test func(t *testing.T, tlsVersion uint16)) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		t.Run(tls.VersionName(version), func(t *testing.T) { test(t, version) })
	}
}

func TestTrustedRetrieverOfRealServer(t *testing.T) {
	quoted := `"` + serviceDN.String() + `"`
	w := newWorld(t, "authorized_retrievers "+quoted, "trusted_retrievers "+quoted, `default_trusted_retrievers "none"`)
	w.server.Store(t, w.alice, "alice", "-x", "-Z", serviceDN.String())
	w.server.Store(t, w.alice, "alice", "-x", "-Z", serviceDN.String(), "-k", "short one", "-t", "1")
	w.server.Store(t, w.alice, w.alice.DN.String(), "-x", "-Z", serviceDN.String())
	w.server.Store(t, w.alice, "private", "-x", "-Z", toypki.UserDN("Carol").String())

	eachTLSVersion(t, func(t *testing.T, version uint16) {
		req := w.request(t, nil)
		id := w.granted(t, version, req)
		assert.WithinDuration(t, time.Now().Add(2*time.Hour), id.NotAfter, 5*time.Minute)
		assert.False(t, id.Limited)
		w.refused(t, version, w.CA.User("Bob"), req, "not authorized by server's authorized_retrievers policy")

		req.CredentialName = "short one"
		assert.WithinDuration(t, time.Now().Add(time.Hour), w.granted(t, version, req).NotAfter, 5*time.Minute, "the owner's ceiling")
		req.CredentialName = "missing"
		w.refused(t, version, w.service, req, `No credentials exist with username "alice" and credential name "missing"`)

		req = w.request(t, nil)
		req.Username = w.alice.DN.String()
		w.granted(t, version, req)
		req.Username = "private"
		w.refused(t, version, w.service, req, "authentication failed")
	})
}

func TestAuthorizedRenewerOfRealServer(t *testing.T) {
	w := newWorld(t, `authorized_renewers "`+serviceDN.String()+`"`, `default_renewers "none"`)
	w.server.Store(t, w.alice, "alice", "-x", "-R", serviceDN.String())
	proxy, bob := w.alice.Proxy(t), w.CA.User("Bob")

	eachTLSVersion(t, func(t *testing.T, version uint16) {
		first := w.granted(t, version, w.request(t, w.CA.Proxy(proxy)))
		assert.False(t, first.Limited)
		second := w.granted(t, version, w.request(t, &gsi.Credential{Chain: first.Chain, Key: toypki.Key()}))
		assert.Len(t, second.Chain, len(first.Chain), "chains do not grow with renewals")
		assert.True(t, w.granted(t, version, w.request(t, w.CA.Proxy(proxy, toypki.Limited()))).Limited)

		w.refused(t, version, bob, w.request(t, proxy), "not authorized by server's authorized_renewers policy")
		w.refused(t, version, w.service, w.request(t, nil), "only a proxy that is still valid")
		w.refused(t, version, w.service, w.request(t, w.CA.Proxy(bob)), "does not match credential to be renewed")
		w.refused(t, version, w.service, w.request(t, w.CA.Proxy(w.alice.Credential, toypki.Expired())), "expired")
		w.refused(t, version, w.service, w.request(t, &gsi.Credential{Chain: proxy.Chain, Key: toypki.Key()}), "certificate verification failed")
	})
}

func TestRealServerAndClientMustTrustEachOther(t *testing.T) {
	w := newWorld(t, `authorized_retrievers "*"`, `trusted_retrievers "*"`, `default_trusted_retrievers "none"`)
	w.server.Store(t, w.alice, "alice", "-x", "-Z", serviceDN.String())
	strangers, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)

	eachTLSVersion(t, func(t *testing.T, version uint16) {
		w.granted(t, version, w.request(t, nil))

		_, err := w.client(strangers.Issue(serviceDN), version).Retrieve(t.Context(), w.request(t, nil))
		require.ErrorContains(t, err, "unknown certificate authority")

		wary := myproxy.Client{Dial: new(net.Dialer).DialContext, TLS: func(host string) *tls.Config {
			return strangers.Trust.ClientTLS(w.service, host, time.Now)
		}}
		_, err = wary.Retrieve(t.Context(), w.request(t, nil))
		require.ErrorIs(t, err, gsi.ErrUntrusted)
	})
}

package client_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var unavailable = stubs.Fault{Name: stubs.ResourceUnavailableFault, Code: stubs.ErrorCode(refusal.Unavailable.Name)}

func TestServerAddress(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	config := client.Config{Credential: bed.User("Alice").Credential, Trust: bed.CA.Trust}
	for _, config.Server = range []string{
		bed.URL, bed.URL + "/", " " + bed.URL + "\r\n", strings.TrimPrefix(bed.URL, "https://"), strings.ToUpper(bed.URL),
		bed.URL + "/wsrf/services", bed.URL + "/wsrf/services/GroupManagerService?wsdl",
	} {
		c, err := client.New(config)
		require.NoError(t, err, config.Server)
		assert.Equal(t, bed.Service(stubs.PortTypeIndex), c.Endpoint(stubs.PortTypeIndex), config.Server)
	}
	for _, config.Server = range []string{"", "http://localhost:8443", "https://", "https://localhost:port", "https://me@localhost"} {
		_, err := client.New(config)
		require.ErrorContains(t, err, "want https://HOST:PORT", config.Server)
	}
	_, err := client.New(client.Config{Server: bed.URL})
	require.ErrorContains(t, err, "needs both a Credential and a Trust")
}

// stranger starts an HTTPS server that is not gridshare.
func stranger(t *testing.T, host *gsi.Credential, auth tls.ClientAuthType, handler http.HandlerFunc) string {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{host.TLSCertificate()}, ClientAuth: auth, ClientCAs: x509.NewCertPool()}
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.URL
}

// greeter starts a TCP server that says one thing, and hangs up once the client has spoken.
func greeter(t *testing.T, greeting string) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = io.WriteString(conn, greeting)
			_, _ = conn.Read(make([]byte, 1<<16))
			_ = conn.Close()
		}
	}()
	return listener
}

func TestLocalCauses(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	otherCA, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	plain := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(plain.Close)
	elsewhere := bed.CA.Host(toypki.Edit(func(c *x509.Certificate) { c.DNSNames, c.IPAddresses = []string{"other.example"}, nil }))
	stopped := bed.Peer()
	stopped.Stop()

	for name, test := range map[string]struct {
		server, want string
		is           error
	}{
		"unknown CA":      {stranger(t, otherCA.Host(), tls.NoClientCert, nil), bed.CA.Dir, gsi.ErrUntrusted},
		"wrong host name": {stranger(t, elsewhere, tls.NoClientCert, nil), "other.example", gsi.ErrWrongServer},
		"expired host":    {stranger(t, bed.CA.Host(toypki.Expired()), tls.NoClientCert, nil), "expired", gsi.ErrExpired},
		"refused":         {stopped.URL, "nothing listens at", nil},
		"plain HTTP":      {plain.Listener.Addr().String(), "speaks plain HTTP", nil},
		"not TLS":         {greeter(t, "220 GridFTP Server ready.\r\n").Addr().String(), "does not speak TLS", nil},
		"hangs up":        {greeter(t, "").Addr().String(), "closed the connection during the TLS handshake", nil},
		"not gridshare":   {stranger(t, bed.Host, tls.NoClientCert, http.NotFound), "does not answer as a gridshare server", nil},
		"TLS alert":       {stranger(t, bed.Host, tls.RequireAndVerifyClientCert, nil), "does not accept your credential", nil},
	} {
		t.Run(name, func(t *testing.T) {
			c, err := client.New(client.Config{Server: test.server, Credential: alice.Credential, Trust: bed.CA.Trust})
			require.NoError(t, err)
			defer c.Close()
			c.Hurry()
			_, err = c.WhoAmI(t.Context())
			require.ErrorContains(t, err, test.want)
			assert.NotContains(t, err.Error(), "Post ")
			if test.is != nil {
				require.ErrorIs(t, err, test.is)
			}
		})
	}
}

func TestRefusalsKeepTheServersCode(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	c := connect(t, bed, alice.Credential)
	me, err := c.WhoAmI(t.Context())
	require.NoError(t, err)
	assert.Equal(t, c.User(), me.User)

	_, err = connect(t, bed, toypki.Forged(alice.Credential)).WhoAmI(t.Context())
	requireRefusal(t, err, refusal.CredentialForged)

	// The transport serves operations that the package does not wrap, even where GridSite's fault comes first.
	store := stubs.NewDelegationClient(c.Transport(), c.Endpoint(stubs.PortTypeDelegation))
	_, err = store.GetTerminationTime(t.Context(), &stubs.GetTerminationTime{DelegationID: "none"})
	requireRefusal(t, err, refusal.UnknownDelegation)

	cleartext := stubs.EndpointReference{Address: stubs.URI(strings.Replace(bed.URL, "https", "http", 1))}
	_, err = stubs.NewIndexClient(c.Transport(), cleartext).FindGroups(t.Context(), nil)
	require.ErrorContains(t, err, "want an https URL")
}

func TestKeepsItsConnectionAndOutlivesARestart(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	c := connect(t, bed, bed.User("Alice").Credential)
	var reused []bool
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) { reused = append(reused, info.Reused) },
	})
	_, err := c.WhoAmI(ctx)
	require.NoError(t, err)
	_, err = c.RevokeLoan(ctx, "none")
	requireRefusal(t, err, refusal.UnknownLoan)
	_, err = c.MetaPolicy(ctx)
	require.NoError(t, err)
	assert.Equal(t, []bool{false, true, true}, reused)

	bed.Restart()
	_, err = c.WhoAmI(t.Context())
	require.NoError(t, err)
}

func TestDroppedConnections(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	var requests atomic.Int32
	bed.URL = stranger(t, bed.Host, tls.NoClientCert, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		requests.Add(1)
		panic(http.ErrAbortHandler)
	})
	c := connect(t, bed, bed.User("Alice").Credential)

	_, err := c.WhoAmI(t.Context())
	require.ErrorContains(t, err, "was lost")
	require.NotErrorIs(t, err, client.ErrOutcomeUnknown)
	assert.EqualValues(t, client.MaxAttempts, requests.Swap(0))

	manager := stubs.NewGroupManagerClient(c.Transport(), c.Endpoint(stubs.PortTypeGroupManager))
	_, err = manager.CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics"})
	require.ErrorIs(t, err, client.ErrOutcomeUnknown)
	assert.EqualValues(t, 1, requests.Load(), "without a RequestID")
}

func TestLostReplies(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	c := connect(t, bed, alice.Credential)
	w := tap(c)

	w.once("CreateGroup", loseReply)
	optics, err := c.CreateGroup(t.Context(), stubs.CreateGroup{Name: "optics", Policy: &open})
	require.NoError(t, err)
	assert.Equal(t, []string{"CreateGroup", "CreateGroup"}, w.calls)
	assert.Equal(t, []string{"group.create"}, audited(t, c))

	// A second removal would be refused, and so report the opposite of what happened.
	bob.Join(optics.Address)
	w.once("RemoveUserFromGroup", loseReply)
	_, err = optics.RemoveMember(t.Context(), bob.DN)
	require.ErrorIs(t, err, client.ErrOutcomeUnknown)
	assert.Equal(t, []string{"member.remove", "member.add", "group.create"}, audited(t, c))

	// A refusal of the second attempt says nothing about the first.
	w.once("CreateGroup", func(deliver func() string) (string, error) {
		w.once("CreateGroup", refuse(stubs.Fault{Name: stubs.LimitExceededFault, Code: "RateLimited"}))
		return loseReply(deliver)
	})
	_, err = c.CreateGroup(t.Context(), stubs.CreateGroup{Name: "lasers"})
	require.ErrorIs(t, err, client.ErrOutcomeUnknown)
}

func TestUnavailableServer(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	c := connect(t, bed, alice.Credential)
	optics := lookUp(t, c, alice.Create("optics", open))
	w := tap(c)

	w.once("WhoAmI", refuse(unavailable))
	_, err := c.WhoAmI(t.Context())
	require.NoError(t, err)

	w.calls, w.spoil["WhoAmI"] = nil, refuse(unavailable)
	_, err = c.WhoAmI(t.Context())
	requireRefusal(t, err, refusal.Unavailable)
	assert.Equal(t, slices.Repeat([]string{"WhoAmI"}, client.MaxAttempts), w.calls)

	w.calls, w.spoil["DeleteGroup"] = nil, refuse(unavailable)
	_, err = optics.Delete(t.Context())
	requireRefusal(t, err, refusal.Unavailable)
	assert.Equal(t, []string{"DeleteGroup"}, w.calls)

	w.calls, w.spoil["WhoAmI"] = nil, refuse(stubs.Fault{Name: stubs.ResourceUnavailableFault, Code: "PeerUnreachable"})
	_, err = c.WhoAmI(t.Context())
	requireRefusal(t, err, refusal.PeerUnreachable)
	assert.Equal(t, []string{"WhoAmI"}, w.calls)
}

func TestContextEndsACall(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	ctx, interrupt := context.WithCancelCause(t.Context())
	bed.URL = stranger(t, bed.Host, tls.NoClientCert, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		interrupt(errors.New("interrupted"))
		<-r.Context().Done()
	})
	c := connect(t, bed, bed.User("Alice").Credential)
	_, err := c.CreateGroup(ctx, stubs.CreateGroup{Name: "optics"})
	require.EqualError(t, err, "interrupted; "+client.ErrOutcomeUnknown.Error())
	require.ErrorIs(t, err, client.ErrOutcomeUnknown)

	ctx, cancel := context.WithDeadline(t.Context(), time.Time{})
	defer cancel()
	_, err = c.CreateGroup(ctx, stubs.CreateGroup{Name: "optics"})
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.NotErrorIs(t, err, client.ErrOutcomeUnknown, "nothing was sent")
}

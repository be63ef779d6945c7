package services_test

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"encoding/xml"
	"net/http"
	"net/http/httptrace"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func envelope(header, body string) string {
	return `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns="urn:gridshare:v1"><s:Header>` + header +
		`</s:Header><s:Body>` + body + `</s:Body></s:Envelope>`
}

// post sends a message as it is, and returns the reply's envelope and its typed fault, if it has one.
func post(t *testing.T, user *testbed.User, to stubs.URI, action, message string) (*etree.Element, error) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, string(to), strings.NewReader(message))
	require.NoError(t, err)
	request.Header.Set("Content-Type", "text/xml")
	request.Header.Set("SOAPAction", `"`+action+`"`)
	response, err := user.HTTP.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	reply, err := xmltree.Read(response.Body, "", xmltree.BulkLimits)
	require.NoError(t, err)
	details := append(reply.FindElements("Body/Fault/detail/*"), reply.FindElements("Header/FaultDetail/*")...)
	if len(details) == 0 {
		require.Equal(t, http.StatusOK, response.StatusCode, "%s", xmltree.Marshal(reply))
		return reply, nil
	}
	fault, err := stubs.DecodeFault(details[len(details)-1])
	require.NoError(t, err)
	return reply, fault
}

func TestEachBadMessageGetsItsOwnFault(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	manager := s.Service(stubs.PortTypeGroupManager).Address
	groups := s.Service(stubs.PortTypeDynamicGroup).Address
	const create, leave = `<CreateGroup><Name>new</Name></CreateGroup>`, `<RemoveUserFromGroup/>`
	const nowhere = "0193e2c1-7a10-7cc3-98c4-dc0c0c07398f"
	before := s.bob.Show(s.group)

	for name, c := range map[string]struct {
		to              stubs.URI
		action, message string
		fault           xml.Name
		code            refusal.Code
		says            string
	}{
		"cut short":         {manager, "", envelope("", create)[:120], stubs.InvalidRequestFault, refusal.MalformedXML, "line 1"},
		"empty":             {manager, "", "", stubs.InvalidRequestFault, refusal.MalformedXML, ""},
		"DTD":               {manager, "", `<!DOCTYPE a [<!ENTITY e "x">]>` + envelope("", create), stubs.InvalidRequestFault, refusal.DTDForbidden, "DTD"},
		"no envelope":       {manager, "", create, stubs.InvalidRequestFault, refusal.InvalidEnvelope, "envelope"},
		"too deep":          {manager, "", envelope("", strings.Repeat("<a>", 100)), stubs.LimitExceededFault, refusal.RequestTooLarge, "deep"},
		"unknown operation": {manager, "", envelope("", "<MakeGroup/>"), stubs.InvalidRequestFault, refusal.UnknownOperation, "MakeGroup"},
		"another service's": {manager, "", envelope("", leave), stubs.InvalidRequestFault, refusal.UnknownOperation, "?wsdl"},
		"another's action":  {manager, stubs.OpWhoAmI.Action, envelope("", create), stubs.InvalidRequestFault, refusal.UnknownOperation, "action"},
		"misspelt element": {manager, "", envelope("", `<CreateGroup><Name>new</Name><Polcy/></CreateGroup>`),
			stubs.InvalidRequestFault, refusal.InvalidValue, "Polcy"},
		"bad name": {manager, "", envelope("", `<CreateGroup><Name>&lt;b&gt;</Name></CreateGroup>`),
			stubs.InvalidRequestFault, refusal.InvalidValue, `"<b>"`},
		"unknown service": {manager + "X", "", envelope("", create), stubs.ResourceUnknownFault, refusal.UnknownService, "GroupManagerService"},
		"unknown group":   {groups + "/" + nowhere, "", envelope("", leave), stubs.ResourceUnknownFault, refusal.UnknownGroup, "no such group"},
		"no group ID":     {groups + "/optics", "", envelope("", leave), stubs.ResourceUnknownFault, refusal.UnknownGroup, "no such group"},
		"no group":        {groups, "", envelope("", leave), stubs.ResourceUnknownFault, refusal.UnknownGroup, "GroupKey"},
		"two groups":      {s.group, "", envelope("<GroupKey>"+nowhere+"</GroupKey>", leave), stubs.InvalidRequestFault, refusal.InvalidEnvelope, "different"},
		"a name for a URL": {manager, "", envelope("", `<DeleteGroup><Group>optics</Group></DeleteGroup>`),
			stubs.InvalidRequestFault, refusal.InvalidValue, "FindGroups"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := post(t, s.bob, c.to, c.action, c.message)
			fault := testbed.Refused(t, err, c.code)
			assert.Equal(t, c.fault, fault.Name)
			assert.Contains(t, fault.Description, c.says)
			assert.Equal(t, s.Clock.Now(), fault.Timestamp)
		})
	}
	assert.Equal(t, before, s.bob.Show(s.group))
	assert.Len(t, testbed.Property(t, s.bob.Manager(), stubs.ElementActiveGroup), 1)

	_, err := post(t, s.bob, manager, "", envelope("", create))
	require.NoError(t, err, "the message that the others were made from is good")
}

func TestABadCertificateRequestGetsNoLoan(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	require.NoError(t, err)
	request := func(key crypto.Signer, damage byte) stubs.PEM {
		der, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{}, key)
		require.NoError(t, err)
		der[len(der)-1] ^= damage
		return stubs.PEM(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE REQUEST", Bytes: der}))
	}
	ask := func(request stubs.PEM) error {
		_, err := s.bob.Group(s.group).AskPermission(t.Context(), &stubs.AskPermission{Resource: data, CertificateRequest: request})
		return err
	}

	testbed.Refused(t, ask(request(weak, 0)), refusal.WeakRequestKey)
	testbed.Refused(t, ask(request(toypki.ECKey(), 0)), refusal.WeakRequestKey)
	testbed.Refused(t, ask(request(toypki.Key(), 1)), refusal.BadCertificateRequest)
	testbed.Refused(t, ask("no request"), refusal.BadCertificateRequest)
	ledger, err := s.alice.Manager().ListLoans(t.Context(), nil)
	require.NoError(t, err)
	assert.Empty(t, ledger.Loans)

	require.NoError(t, ask(request(toypki.Key(), 0)))
}

func TestEachBadCallerGetsHerOwnFault(t *testing.T) {
	t.Parallel()
	ca, err := toypki.New(t.TempDir(), toypki.Options{Namespace: []string{"/DC=org/DC=example/*"}})
	require.NoError(t, err)
	stranger, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	bed := testbed.NewWithCA(t, ca, func(c *container.Config) { c.MetaPolicy.BannedUsers = []gsi.DN{toypki.UserDN("Mallory")} })
	alice, revoked, now := ca.User("Alice"), ca.User("Alice"), bed.Clock.Now()
	require.NoError(t, ca.Revoke(revoked))

	for code, credential := range map[refusal.Code]*gsi.Credential{
		refusal.NoCredential:        nil,
		refusal.CredentialExpired:   ca.Proxy(alice, toypki.Expired()),
		refusal.CredentialNotYet:    ca.Proxy(alice, toypki.Valid(now.Add(time.Hour), now.Add(2*time.Hour))),
		refusal.CredentialRevoked:   ca.Proxy(revoked),
		refusal.CredentialForged:    toypki.Forged(ca.Proxy(alice)),
		refusal.CredentialUntrusted: stranger.Proxy(stranger.User("Alice")),
		refusal.CredentialInvalid:   ca.Proxy(ca.Proxy(alice, toypki.PathLength(0))),
		refusal.OutsideNamespace:    ca.Issue(gsi.MustParseDN("/DC=org/DC=elsewhere/CN=Alice")),
		refusal.Banned:              ca.User("Mallory"),
	} {
		_, err := bed.As(credential).Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics"})
		testbed.Refused(t, err, code)
	}
	bed.As(ca.Proxy(alice)).Create("optics", open)
}

func TestExpiryAndRevocationBiteOnOpenAndResumedConnections(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	certificate := bed.CA.User("Alice")
	kept := bed.As(bed.CA.Proxy(certificate, toypki.Lifetime(time.Hour)))
	resuming := bed.As(bed.CA.Proxy(certificate))
	resuming.HTTP.Transport.(*http.Transport).TLSClientConfig.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	var reused, resumed bool
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{
		GotConn:          func(info httptrace.GotConnInfo) { reused = info.Reused },
		TLSHandshakeDone: func(state tls.ConnectionState, _ error) { resumed = state.DidResume },
	})
	for _, user := range []*testbed.User{kept, resuming} {
		_, err := user.Manager().WhoAmI(ctx, nil)
		require.NoError(t, err)
	}

	bed.Clock.Advance(time.Hour + time.Second)
	_, err := kept.Manager().WhoAmI(ctx, nil)
	testbed.Refused(t, err, refusal.CredentialExpired)
	assert.True(t, reused)

	require.NoError(t, bed.CA.Revoke(certificate))
	_, err = resuming.Manager().WhoAmI(ctx, nil)
	testbed.Refused(t, err, refusal.CredentialRevoked)
	assert.True(t, reused)
	resuming.HTTP.CloseIdleConnections()
	_, err = resuming.Manager().WhoAmI(ctx, nil)
	testbed.Refused(t, err, refusal.CredentialRevoked)
	assert.True(t, resumed)
}

func TestOneUserAtHerRateLimitStallsNoOther(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) { c.RateLimit = 1 })
	alice, bob := bed.User("Alice"), bed.User("Bob")
	call := func(user *testbed.User) error {
		_, err := user.Manager().WhoAmI(t.Context(), nil)
		return err
	}
	for range 10 {
		require.NoError(t, call(alice))
	}
	testbed.Refused(t, call(alice), refusal.RateLimited)
	require.NoError(t, call(bob))
	bed.Clock.Advance(time.Second)
	require.NoError(t, call(alice))
}

func TestACallersTextCannotForgeALogLine(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	_, err := post(t, bed.User("Alice"), stubs.URI(bed.URL+"/wsrf/services/x%0Alevel=ERROR%1B[2J"), "", envelope("", "<WhoAmI/>"))
	testbed.Refused(t, err, refusal.UnknownService)
	bed.Stop() // so that the line has been written
	assert.Contains(t, bed.Log(), `x\nlevel=ERROR\x1b[2J`)
	assert.NotContains(t, bed.Log(), "\nlevel=ERROR")
}

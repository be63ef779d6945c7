package auth_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

type claims = issuertest.Claims

const anyAudience = "https://wlcg.cern.ch/jwt/v1/any"

// A tokenScene is a container that lists one issuer.
type tokenScene struct {
	*testbed.Bed
	t      *testing.T
	issuer *issuertest.Server
	dana   claims
}

func newTokenScene(t *testing.T) tokenScene {
	t.Helper()
	t.Parallel()
	bed := testbed.New(t)
	return tokenScene{bed, t, bed.AddIssuer(), claims{"sub": "dana", "aud": bed.URL}}
}

func (s tokenScene) try(token string) error {
	_, err := s.Bearer(token).Manager().WhoAmI(s.t.Context(), nil)
	return err
}

func get(t *testing.T, user *testbed.User, url string) (status int, header http.Header, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	require.NoError(t, err)
	response, err := user.HTTP.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, response.Header, string(text)
}

func TestBadTokensAreRefusedAtBothDoorsWithTheirCause(t *testing.T) {
	s := newTokenScene(t)
	unlisted, second := issuertest.Start(t, s.Host, s.Clock.Now), s.AddIssuer()
	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	require.NoError(t, err)
	s.issuer.AddKey(weak)
	byWeakKey := s.issuer.Token(s.dana)
	s.issuer.AddKey(toypki.Key())
	key, now := s.issuer.Key(), s.Clock.Now()
	public, err := x509.MarshalPKIXPublicKey(key.Public().Key)
	require.NoError(t, err)

	with := func(changes claims) string { return s.issuer.Token(s.dana, changes) }
	good := strings.Split(with(nil), ".")
	for _, token := range []string{
		with(nil), with(claims{"aud": []string{"other", s.URL}}), with(claims{"wlcg.ver": "1.2"}), with(claims{"iat": now.Unix() + 30}),
		with(claims{"typ": "Bearer", "nonce": "n"}), second.Token(s.dana), s.issuer.TokenBy(jose.JSONWebKey{Key: key.Key}, s.dana),
	} {
		require.NoError(t, s.try(token))
	}

	for name, bad := range map[string]struct {
		token string
		code  refusal.Code
		says  string
	}{
		"forged":  {s.issuer.TokenBy(jose.JSONWebKey{Key: toypki.ECKey(), KeyID: key.KeyID}, s.dana), refusal.CredentialForged, "signature"},
		"altered": {good[0] + "." + strings.Split(with(claims{"sub": "eve"}), ".")[1] + "." + good[2], refusal.CredentialForged, "signature"},
		"unsigned": {
			base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + good[1] + ".", refusal.CredentialWeak, `"none"`,
		},
		"without its signature":                {good[0] + "." + good[1] + ".", refusal.CredentialForged, "signature"},
		"HMAC under the public key":            {s.issuer.TokenBy(jose.JSONWebKey{Key: public, KeyID: key.KeyID}, s.dana), refusal.CredentialWeak, "HS256"},
		"by a short RSA key":                   {byWeakKey, refusal.CredentialUntrusted, "does not publish"},
		"expired":                              {with(claims{"exp": now.Unix()}), refusal.CredentialExpired, "expired at"},
		"endless":                              {with(claims{"exp": nil}), refusal.CredentialInvalid, "no expiry"},
		"not yet valid":                        {with(claims{"nbf": now.Unix() + 120}), refusal.CredentialNotYet, "not valid yet"},
		"issued in the future":                 {with(claims{"iat": now.Unix() + 120}), refusal.CredentialNotYet, "not valid yet"},
		"another audience":                     {with(claims{"aud": "https://se.example"}), refusal.WrongAudience, "se.example"},
		"no audience":                          {with(claims{"aud": nil}), refusal.WrongAudience, "audience"},
		"any audience":                         {with(claims{"aud": anyAudience}), refusal.WrongAudience, "wlcg.cern.ch"},
		"an ID token":                          {with(claims{"aud": issuertest.ClientID}), refusal.WrongAudience, "audience"},
		"an ID token for this audience":        {with(claims{"at_hash": "x"}), refusal.CredentialInvalid, "ID token"},
		"Keycloak's ID token":                  {with(claims{"typ": "ID"}), refusal.CredentialInvalid, "ID token"},
		"another issuer with the same subject": {unlisted.Token(s.dana), refusal.CredentialUntrusted, unlisted.URL},
		"one listed issuer posing as another":  {second.Token(s.dana, claims{"iss": s.issuer.URL}), refusal.CredentialUntrusted, "does not publish"},
		"the issuer without its slash":         {with(claims{"iss": strings.TrimSuffix(s.issuer.URL, "/")}), refusal.CredentialUntrusted, "issuer"},
		"oversized":                            {with(claims{"name": strings.Repeat("x", 10<<10)}), refusal.CredentialInvalid, "the limit is"},
		"no subject":                           {with(claims{"sub": nil}), refusal.CredentialInvalid, "subject"},
		"a later profile":                      {with(claims{"wlcg.ver": "2.0"}), refusal.CredentialInvalid, "WLCG profile"},
		"bound to a key":                       {with(claims{"cnf": claims{"jkt": "x"}}), refusal.CredentialInvalid, "bound"},
		"malformed groups":                     {with(claims{"wlcg.groups": 7}), refusal.CredentialInvalid, "malformed"},
		"opaque":                               {rand.Text(), refusal.CredentialInvalid, "not a signed JWT"},
	} {
		t.Run(name, func(t *testing.T) {
			assert.Contains(t, testbed.Refused(t, s.try(bad.token), bad.code).Description, bad.says)
			status, header, body := get(t, s.Bearer(bad.token), s.URL+address.GatewayPath+"x")
			assert.Equal(t, http.StatusUnauthorized, status)
			assert.Equal(t, bad.code.Name, header.Get("Gridshare-Refusal"))
			assert.Contains(t, header.Get("WWW-Authenticate"), "Bearer")
			assert.NotContains(t, body+s.Log(), bad.token[len(bad.token)-20:])
		})
	}
	assert.Zero(t, unlisted.KeyFetches.Load(), "only a listed issuer is called")
}

func TestTheAnyAudienceCountsOnlyWhereItIsListed(t *testing.T) {
	s := newTokenScene(t)
	s.Config.Issuers[0].Audiences = []string{anyAudience}
	s.Restart()
	require.NoError(t, s.try(s.issuer.Token(s.dana, claims{"aud": anyAudience})))
	testbed.Refused(t, s.try(s.issuer.Token(s.dana)), refusal.WrongAudience)
}

func TestKeysFollowRotationAndSurviveAnOutage(t *testing.T) {
	s := newTokenScene(t)
	old := s.issuer.Key()
	byOld := func() error { return s.try(s.issuer.TokenBy(old, s.dana)) }
	byNew := func() error { return s.try(s.issuer.Token(s.dana)) }
	require.NoError(t, byOld())

	s.issuer.AddKey(toypki.ECKey())
	s.Clock.Advance(time.Minute)
	require.NoError(t, byNew(), "a new key is fetched at once")
	s.issuer.DropOldKeys()
	s.DoChores()
	require.NoError(t, byOld())
	assert.EqualValues(t, 2, s.issuer.KeyFetches.Load())
	s.Clock.Advance(time.Hour)
	s.DoChores()
	testbed.Refused(t, byOld(), refusal.CredentialUntrusted)

	s.issuer.Down.Store(true)
	s.Clock.Advance(47 * time.Hour)
	require.ErrorContains(t, s.Container.DoChores(t.Context()), "503")
	require.NoError(t, byNew())
	s.Clock.Advance(time.Hour)
	assert.Contains(t, testbed.Refused(t, byNew(), refusal.Unavailable).Description, s.issuer.URL)
	s.issuer.Down.Store(false)
	s.Clock.Advance(time.Minute)
	require.NoError(t, byNew())
}

func TestUnknownKeyIDsCannotFloodTheIssuer(t *testing.T) {
	s := newTokenScene(t)
	for round := range 2 {
		var calls sync.WaitGroup
		for range 10 {
			user := s.Bearer(s.issuer.TokenBy(jose.JSONWebKey{Key: toypki.ECKey(), KeyID: rand.Text()}, s.dana))
			calls.Go(func() {
				_, err := user.Manager().WhoAmI(t.Context(), nil)
				assert.ErrorContains(t, err, "does not publish")
			})
		}
		calls.Wait()
		assert.EqualValues(t, round+1, s.issuer.KeyFetches.Load())
		s.Clock.Advance(15 * time.Second)
	}
}

func TestAnIssuerMustHaveATrustedCertificateAndIsCalledForNothingElse(t *testing.T) {
	s := newTokenScene(t)
	foreign, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	untrusted := issuertest.Start(t, foreign.Host(), s.Clock.Now)
	s.Config.Issuers = append(s.Config.Issuers, untrusted.Config())
	s.Restart()
	testbed.Refused(t, s.try(untrusted.Token(s.dana)), refusal.Unavailable)
	require.ErrorContains(t, s.Container.DoChores(t.Context()), "trusted neither")

	alice := s.User("Alice")
	consumer := stubs.EndpointReference{Address: stubs.URI(s.issuer.URL + "token")}
	_, err = alice.Group(alice.Create("optics", stubs.GroupPolicy{})).Subscribe(t.Context(), &stubs.Subscribe{ConsumerReference: consumer})
	require.ErrorContains(t, err, "allow")
}

func TestABanHitsOneSubjectOfOneIssuer(t *testing.T) {
	s := newTokenScene(t)
	second := s.AddIssuer()
	s.Config.MetaPolicy.BannedUsers = []gsi.DN{s.TokenUser(s.issuer, "Dana").DN}
	s.Restart()
	testbed.Refused(t, s.try(s.issuer.Token(s.dana)), refusal.Banned)
	require.NoError(t, s.try(s.issuer.Token(s.dana, claims{"sub": "Dana"})))
	require.NoError(t, s.try(second.Token(s.dana)))
}

func TestACertificateInTheReservedNamespaceIsRefused(t *testing.T) {
	t.Parallel()
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	unconfine(t, ca)
	bed := testbed.NewWithCA(t, ca)
	dana, alice := bed.TokenUser(bed.AddIssuer(), "Dana"), bed.User("Alice")
	for _, name := range []string{dana.DN.String(), strings.ToUpper(dana.DN.String()), "/DC=gridshare-token/CN=Dana"} {
		impostor := bed.As(ca.Proxy(ca.Issue(gsi.MustParseDN(name))))
		_, err := ca.Trust.Verify(impostor.Credential.Chain, bed.Clock.Now())
		require.NoError(t, err, "its CA may issue any name")

		_, err = impostor.Manager().WhoAmI(t.Context(), nil)
		assert.Contains(t, testbed.Refused(t, err, refusal.OutsideNamespace).Description, "reserved")
		_, header, _ := get(t, impostor, bed.URL+address.GatewayPath+"x")
		assert.Equal(t, refusal.OutsideNamespace.Name, header.Get("Gridshare-Refusal"))

		begun, err := alice.Delegation().GetNewProxyReq(t.Context(), nil)
		require.NoError(t, err)
		_, err = alice.Delegation().PutProxy(t.Context(), &stubs.PutProxy{
			DelegationID: begun.Return.DelegationID, Proxy: impostor.Sign(begun.Return.ProxyRequest, time.Hour),
		})
		require.ErrorContains(t, err, "reserved")
	}
	_, err = dana.Delegation().GetNewProxyReq(t.Context(), nil)
	testbed.Refused(t, err, refusal.CertificateRequired)
}

// unconfine removes the files that keep a CA to its namespace.
func unconfine(t *testing.T, ca *toypki.CA) {
	for _, kind := range []string{"*.signing_policy", "*.namespaces"} {
		files, err := filepath.Glob(filepath.Join(ca.Dir, kind))
		require.NoError(t, err)
		for _, file := range files {
			require.NoError(t, os.Remove(file))
		}
	}
	var err error
	ca.Trust, err = gsi.LoadTrust(ca.Dir, gsi.TrustOptions{})
	require.NoError(t, err)
}

func TestANameIsALabelOfOneShortLine(t *testing.T) {
	s := newTokenScene(t)
	alice := s.User("Alice")
	for name, shown := range map[any]string{
		"Dana\n\u202eGuest\x1b":  "Dana Guest",
		strings.Repeat("é", 100): strings.Repeat("é", 64),
	} {
		dana := s.TokenUser(s.issuer, "Dana", claims{"name": name, "wlcg.groups": []string{"/optics"}})
		me, err := dana.Manager().WhoAmI(t.Context(), nil)
		require.NoError(t, err)
		assert.Equal(t, dana.DN, me.User)
		require.NoError(t, s.try(s.issuer.Token(s.dana)), "a token without a name leaves the last one")
		described, err := alice.Manager().DescribeUsers(t.Context(), &stubs.DescribeUsers{Users: []gsi.DN{alice.DN, dana.DN}})
		require.NoError(t, err)
		assert.Equal(t, []stubs.TokenUser{{User: dana.DN, Name: shown, Issuer: issuer.Label(s.issuer.URL)}}, described.TokenUsers)
	}
}

func TestWithNoIssuerNothingNewIsReachable(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(config *container.Config) { config.Console = "127.0.0.1:0" })
	unlisted, alice, nobody := issuertest.Start(t, bed.Host, bed.Clock.Now), bed.User("Alice"), bed.As(nil)
	dana, ctx, before := bed.TokenUser(unlisted, "Dana"), t.Context(), bed.Dump()

	_, withToken := dana.Manager().WhoAmI(ctx, nil)
	_, without := nobody.Manager().WhoAmI(ctx, nil)
	assert.Equal(t, testbed.Refused(t, without, refusal.NoCredential).Description, testbed.Refused(t, withToken, refusal.NoCredential).Description)
	assert.NotContains(t, without.Error(), "token")
	status, header, _ := get(t, dana, bed.URL+address.GatewayPath+"x")
	assert.Equal(t, []any{http.StatusForbidden, ""}, []any{status, header.Get("WWW-Authenticate")})
	assert.Equal(t, before, bed.Dump())
	assert.Zero(t, unlisted.KeyFetches.Load())

	group, manager := alice.Create("optics", stubs.GroupPolicy{}), alice.Manager()
	for _, err := range []error{
		errorOf(nobody.Manager().GetIssuers(ctx, nil)),
		errorOf(manager.DescribeUsers(ctx, nil)),
		errorOf(manager.CreateInvitation(ctx, &stubs.CreateInvitation{Group: group})),
		errorOf(manager.ListInvitations(ctx, &stubs.ListInvitations{Group: group})),
		errorOf(manager.CancelInvitation(ctx, &stubs.CancelInvitation{Group: group, ID: "x"})),
		errorOf(manager.AcceptInvitation(ctx, &stubs.AcceptInvitation{Code: "x"})),
	} {
		assert.Contains(t, testbed.Refused(t, err, refusal.NotPermitted).Description, "no token issuer")
	}

	link, err := manager.CreateConsoleLink(ctx, nil)
	require.NoError(t, err)
	console, _, _ := strings.Cut(string(link.Link), "/sign-in")
	for _, path := range []string{"/invitation?code=x", "/sign-in/to/x", "/sign-in/from/x", "/groups/x/files", "/groups/x/download"} {
		status, _, body := get(t, nobody, console+path)
		assert.Equal(t, http.StatusNotFound, status, path)
		assert.Contains(t, body, "no such page")
	}
	for _, path := range []string{"/download/x", "/link/x"} {
		status, _, body := get(t, nobody, bed.URL+path)
		assert.Equal(t, http.StatusNotFound, status, path)
		assert.Contains(t, body, "there is no service at")
	}
	_, _, page := get(t, nobody, console+"/sign-in")
	assert.NotContains(t, page, "Sign in with")
}

func errorOf[Reply any](_ Reply, err error) error { return err }

func TestAMistakenIssuerStopsTheStart(t *testing.T) {
	t.Parallel()
	for says, issuers := range map[string][]issuer.Config{
		"want https":   {{URL: "http://iam.example.org/", ClientID: "x"}},
		"client_id":    {{URL: "https://iam.example.org/"}},
		"ID tokens":    {{URL: "https://iam.example.org/", ClientID: "x", Audiences: []string{"y", "x"}}},
		"listed twice": {{URL: "https://iam.example.org/", ClientID: "x"}, {URL: "https://iam.example.org", ClientID: "x"}},
	} {
		config := container.DefaultConfig()
		config.Data, config.Issuers = t.TempDir(), issuers
		require.ErrorContains(t, config.Check(), says)
	}
}

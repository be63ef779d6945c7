package console_test

import (
	"context"
	"crypto/x509"
	"database/sql"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// database lets a test that is OnSQLite do what no use case would.
func (s scene) database() *sql.DB {
	db, err := sql.Open("sqlite", filepath.Join(s.Config.Data, "gridshare.db")+"?_pragma=busy_timeout(10000)")
	require.NoError(s.t, err)
	s.t.Cleanup(func() { db.Close() })
	return db
}

func (s scene) passes() int { return len(s.Dump()["console_passes"]) }

// dialListener sends the browser to the address where a container's console last started, whatever its URL says.
func (b *browser) dialListener(bed *testbed.Bed) {
	starts := regexp.MustCompile(`serving the console.* listen=(\S+)`).FindAllStringSubmatch(bed.Log(), -1)
	transport := b.http.Transport.(*http.Transport).Clone()
	transport.DisableKeepAlives = true
	transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, starts[len(starts)-1][1])
	}
	b.http.Transport = transport
}

func withFixedURL(config *container.Config) { config.ConsoleURL = "https://localhost" }

// signInThroughListener is signIn for a scene withFixedURL.
func (s scene) signInThroughListener(user *testbed.User) *browser {
	link := s.link(user)
	b := s.browserAt(link)
	b.dialListener(s.Bed)
	b.get(link.RequestURI()).press("Sign in").want(http.StatusOK)
	return b
}

func TestALinkNamesItsUserAndWorksOnce(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	link := s.link(s.alice)
	b := s.browserAt(link)

	s.browserAt(link).get(link.RequestURI()).want(http.StatusOK) // a preview
	confirmation := b.get(link.RequestURI()).want(http.StatusOK)
	assert.Contains(t, confirmation.text(), s.alice.DN.String())
	b.get("/").want(http.StatusForbidden)

	home := confirmation.press("Sign in").want(http.StatusOK)
	assert.Equal(t, "Home", home.in("h1").text())
	cookie := home.request.Response.Cookies()[0]
	assert.Equal(t, "__Host-gridshare-"+link.Port(), cookie.Name)
	assert.True(t, cookie.Secure && cookie.HttpOnly)
	assert.Equal(t, http.SameSiteStrictMode, cookie.SameSite)

	assert.Contains(t, b.get(link.RequestURI()).want(http.StatusForbidden).text(), "has been used or has expired")
	confirmation.press("Sign in").want(http.StatusForbidden)
	b.get("/sign-in?token=" + cookie.Value).want(http.StatusForbidden)

	other := s.link(s.alice).Query().Get("token")
	stranger := s.browserAt(link)
	stranger.header.Set("Cookie", cookie.Name+"="+other)
	stranger.get("/").want(http.StatusForbidden)

	kept := strings.Join(s.Dump()["console_passes"], "\n")
	require.Contains(t, kept, "kind=sign-in")
	require.Contains(t, s.Log(), `route="POST /sign-in"`)
	for _, secret := range []string{link.Query().Get("token"), other, cookie.Value} {
		assert.NotContains(t, kept+s.Log(), secret)
	}
}

func TestOnlyOneOfManyBrowsersRedeemsALink(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	link := s.link(s.alice)
	var signedIn atomic.Int32
	var racing sync.WaitGroup
	for range 8 {
		b := s.browserAt(link)
		b.get("/sign-in")
		racing.Go(func() {
			if b.send(http.MethodPost, "/sign-in", link.Query()).status == http.StatusOK {
				signedIn.Add(1)
			}
		})
	}
	racing.Wait()
	assert.EqualValues(t, 1, signedIn.Load())
}

func TestAnotherUsersLinkSaysSoAndEndsTheSignInThatItReplaces(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	b := s.signIn(s.alice)
	confirmation := b.get(s.link(s.bob).RequestURI())
	assert.Contains(t, confirmation.text(), "signed in as another user, "+s.alice.DN.String())
	assert.Contains(t, b.get("/account").text(), s.alice.DN.String())
	confirmation.press("Sign in")
	assert.Contains(t, b.get("/account").text(), s.bob.DN.String())
	assert.Equal(t, 1, s.passes())
}

func TestLinksAndSignInsExpire(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	now := s.Clock.Now()
	shortLived := s.signIn(s.As(s.CA.Proxy(s.alice.Certificate, toypki.Valid(now.Add(-time.Minute), now.Add(time.Hour)))))
	b, link := s.signIn(s.alice), s.link(s.alice)

	s.Clock.Advance(5*time.Minute - time.Second)
	confirmation := b.get(link.RequestURI()).want(http.StatusOK)
	s.Clock.Advance(time.Second)
	confirmation.press("Sign in").want(http.StatusForbidden)

	s.Clock.Advance(55*time.Minute - time.Second)
	shortLived.get("/").want(http.StatusOK)
	s.Clock.Advance(time.Second)
	shortLived.get("/").want(http.StatusForbidden)

	s.Clock.Advance(11*time.Hour - time.Second)
	s.DoChores()
	assert.Equal(t, 1, s.passes())
	b.get("/").want(http.StatusOK)
	s.Clock.Advance(time.Second)
	assert.Contains(t, b.get("/").want(http.StatusForbidden).text(), "gridshare console")
}

func TestASignInEndsWithItsCertificate(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	b, link := s.signIn(s.alice), s.link(s.alice)
	renewed := s.signIn(s.User("Alice"))

	require.NoError(t, s.CA.WriteCRL(s.Clock.Now().Add(-time.Minute)))
	assert.Contains(t, b.get("/").want(http.StatusForbidden).text(), "CRL")
	require.NoError(t, s.CA.WriteCRL(s.Clock.Now().Add(time.Hour)))
	b.get("/").want(http.StatusOK)

	require.NoError(t, s.CA.Revoke(s.alice.Certificate))
	assert.Contains(t, b.get("/").want(http.StatusForbidden).text(), "revoked")
	b.get(link.RequestURI()).want(http.StatusForbidden)
	renewed.get("/").want(http.StatusOK)

	require.NoError(t, os.Remove(s.CA.CRLFile()))
	b.get("/").want(http.StatusForbidden)
}

func TestASignInOutlastsARestartButNotABan(t *testing.T) {
	t.Parallel()
	s := newScene(t, withFixedURL)
	alice, bob := s.signInThroughListener(s.alice), s.signInThroughListener(s.bob)
	s.Config.MetaPolicy.BannedUsers = []gsi.DN{s.bob.DN}
	s.Restart()
	alice.dialListener(s.Bed)
	bob.dialListener(s.Bed)
	alice.get("/").want(http.StatusOK)
	assert.Contains(t, bob.get("/").want(http.StatusForbidden).text(), "banned")
}

func TestAnyReplicaServesAnyStep(t *testing.T) {
	t.Parallel()
	s := newScene(t, withFixedURL)
	replica := s.Replica().Bed
	link := s.link(s.alice)
	b := s.browserAt(link)

	b.dialListener(replica)
	home := b.get(link.RequestURI()).press("Sign in").want(http.StatusOK)
	b.dialListener(s.Bed)
	b.get(link.RequestURI()).want(http.StatusForbidden)
	home = home.press("Unshare").want(http.StatusOK)
	assert.Empty(t, s.alice.Show(s.group).SharedResources)

	cookies := b.http.Jar.Cookies(link)
	b.dialListener(replica)
	home.press("Sign out").want(http.StatusOK)
	b.dialListener(s.Bed)
	b.http.Jar.SetCookies(link, cookies)
	b.get("/").want(http.StatusForbidden)
}

func TestSigningOutEverywhere(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	desk, laptop, phone, bobs, link := s.signIn(s.alice), s.signIn(s.alice), s.signIn(s.alice), s.signIn(s.bob), s.link(s.alice)
	desk.get("/").press("Sign out")
	assert.Empty(t, desk.http.Jar.Cookies(link))
	phone.get("/").want(http.StatusOK)

	laptop.get("/account").press("Sign out of every browser").want(http.StatusOK)
	phone.get("/").want(http.StatusForbidden)
	phone.get(link.RequestURI()).want(http.StatusForbidden)
	bobs.get("/").want(http.StatusOK)
}

func TestAUserKeepsTenLinksAndTenSignIns(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	bobs := s.signIn(s.bob)
	var browsers []*browser
	var links []*url.URL
	for range 11 {
		s.Clock.Advance(time.Second)
		browsers = append(browsers, s.signIn(s.alice))
	}
	for range 11 {
		s.Clock.Advance(time.Second)
		links = append(links, s.link(s.alice))
	}
	browsers[0].get("/").want(http.StatusForbidden)
	browsers[1].get("/").want(http.StatusOK)
	bobs.get(links[0].RequestURI()).want(http.StatusForbidden)
	bobs.get(links[1].RequestURI()).want(http.StatusOK)
	assert.Equal(t, 21, s.passes())
}

func TestWhoGetsNoLink(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	_, err := s.As(s.borrow(s.bob).Credential).Manager().CreateConsoleLink(t.Context(), nil)
	testbed.Refused(t, err, refusal.CredentialBorrowed)
	_, err = s.As(nil).Manager().CreateConsoleLink(t.Context(), nil)
	testbed.Refused(t, err, refusal.NoCredential)
	_, err = s.Peer().User("Alice").Manager().CreateConsoleLink(t.Context(), nil)
	assert.Contains(t, testbed.Refused(t, err, refusal.NotPermitted).Description, "--console")
}

func TestASignedRequestAloneGetsNoLink(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	client := soap.Client{HTTP: s.As(nil).HTTP, Security: wssec.Client{
		Credential: s.bob.Credential, Now: s.Clock.Now,
		CheckServer: func(chain []*x509.Certificate, _ string) error {
			return s.CA.Trust.VerifyServer(chain, "localhost", s.Clock.Now())
		},
	}}
	ask := func() error {
		_, err := client.Call(t.Context(), soap.Endpoint{Address: string(s.Service(stubs.PortTypeGroupManager).Address)},
			stubs.OpCreateConsoleLink.Action, stubs.ElementCreateConsoleLink.Encode(stubs.CreateConsoleLink{}))
		return err
	}
	require.ErrorContains(t, ask(), "only over mutual TLS")
	client.HTTP = s.bob.HTTP
	require.NoError(t, ask())
}

package cli_test

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/webdav"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A loginScene is a server with an issuer, and Dana's shell, in which there is no certificate.
type loginScene struct {
	*testbed.Bed
	t      *testing.T
	issuer *issuertest.Server
	home   string
	dana   []string
}

func newLoginScene(t *testing.T, options ...func(*container.Config)) loginScene {
	t.Helper()
	t.Parallel()
	if _, err := os.Stat(fmt.Sprint("/tmp/x509up_u", os.Geteuid())); err == nil {
		t.Skip("this account has a proxy of its own, which commands would prefer")
	}
	s := loginScene{Bed: testbed.New(t, options...), t: t, home: t.TempDir()}
	s.issuer = s.AddIssuer()
	s.issuer.SignIn(issuertest.Claims{"sub": "dana", "name": "Dana Guest", "wlcg.groups": "/optics"})
	s.dana = []string{"HOME=" + s.home, "XDG_RUNTIME_DIR=" + s.home, "GRIDSHARE_SERVER=" + s.URL, "X509_CERT_DIR=" + s.CA.Dir}
	return s
}

func (s loginScene) run(environ []string, args ...string) ran {
	var stdout, stderr bytes.Buffer
	status := cli.Run(s.t.Context(), cli.Env{Args: args, Environ: environ, Stdout: &stdout, Stderr: &stderr, Now: s.Clock.Now})
	return ran{status, stdout.String(), stderr.String()}
}

func (s loginScene) must(environ []string, args ...string) string {
	s.t.Helper()
	got := s.run(environ, args...)
	require.Zero(s.t, got.status, "%v: %s", args, got.stderr)
	return strings.TrimSpace(got.stdout)
}

func (s loginScene) fails(says string, environ []string, args ...string) {
	s.t.Helper()
	got := s.run(environ, args...)
	assert.Equal(s.t, 1, got.status, args)
	assert.Contains(s.t, got.stderr, says)
}

func (s loginScene) tokenOf(subject string) string {
	return s.issuer.Token(issuertest.Claims{"sub": subject, "aud": s.URL})
}

func TestALoginRefreshesItselfUntilLogout(t *testing.T) {
	s := newLoginScene(t)
	s.fails("gridshare login", s.dana, "whoami")
	got := s.run(s.dana, "login")
	require.Zero(t, got.status, got.stderr)
	assert.Contains(t, got.stderr, "ABCD-EFGH")
	assert.Regexp(t, `as "Dana Guest" at 127.0.0.1:\d+ \[1\]\.\n\n\[1\] /DC=gridshare-token/O=.*/UID=dana\n$`, got.stdout)
	assert.Regexp(t, `User: +/DC=gridshare-token/.*\nName: +Dana Guest\n(?s:.*)Token group: +/optics`, s.must(s.dana, "whoami"))
	files, err := filepath.Glob(s.home + "/.local/state/gridshare/*.json")
	require.NoError(t, err)
	require.Len(t, files, 1)
	require.NoError(t, os.Chmod(files[0], 0o644))
	s.fails("chmod 600", s.dana, "token")
	require.NoError(t, os.Chmod(files[0], 0o600))

	first := s.must(s.dana, "token")
	assert.Equal(t, first, s.must(s.dana, "token"))
	s.Clock.Advance(31 * time.Minute)
	s.issuer.Down.Store(true)
	assert.Equal(t, first, s.must(s.dana, "token"), "it lasts through the issuer's outage")
	s.issuer.Down.Store(false)
	var jobs sync.WaitGroup
	for range 5 {
		jobs.Go(func() { assert.NotContains(t, []string{"", first + "\n"}, s.run(s.dana, "token").stdout) })
	}
	jobs.Wait()
	assert.EqualValues(t, 1, s.issuer.Refreshes.Load(), "the refresh token rotates, so commands must take turns")

	stolen, err := os.ReadFile(files[0])
	require.NoError(t, err)
	assert.Contains(t, s.must(s.dana, "logout"), "Logged out")
	assert.NoFileExists(t, files[0])
	s.fails("not logged in", s.dana, "token")
	require.NoError(t, os.WriteFile(files[0], stolen, 0o600))
	s.Clock.Advance(time.Hour)
	s.fails("your login has ended", s.dana, "whoami")
}

func TestACopyOutlastsItsTokens(t *testing.T) {
	s := newLoginScene(t)
	root := t.TempDir()
	files := &webdav.Handler{FileSystem: webdav.Dir(root), LockSystem: webdav.NewMemLS()}
	storage := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			s.Clock.Advance(4 * time.Minute) // less than a transfer may stall
		}
		files.ServeHTTP(w, r)
	}))
	storage.TLS = &tls.Config{Certificates: []tls.Certificate{s.Host.TLSCertificate()}}
	storage.StartTLS()
	t.Cleanup(storage.Close)
	host, err := egress.ParseHostPort(storage.Listener.Addr().String())
	require.NoError(t, err)
	s.Config.AllowHost = egress.Only(host)
	s.Restart()
	for i := range 20 {
		writeFiles(t, root, fmt.Sprint("optics/run", i))
	}

	alice := s.User("Alice").Env()
	s.must(alice, "group", "create", "optics")
	s.must(alice, "share", "optics", storage.URL+"/optics", "--gateway")
	s.must(s.dana, "login")
	for _, command := range [][]string{{"join", "optics"}, {"ls", storage.URL + "/optics"}, {"group", "list"}} {
		assert.Contains(t, s.run(s.dana, command...).stderr, "group policy GROUP --admit-tokens", command)
	}
	assert.NotContains(t, s.run(alice, "join", "lasers").stderr, "--admit-tokens")
	s.must(alice, "group", "policy", "optics", "--admit-tokens")
	invitation := s.must(alice, "member", "invite", "optics")
	assert.Contains(t, s.must(s.dana, "join", invitation), "You are a member of optics")
	assert.Contains(t, s.must(s.dana, "cp", "-r", "--parallel", "1", storage.URL+"/optics", t.TempDir()), "Copied 20 files")
	assert.EqualValues(t, 2, s.issuer.Refreshes.Load())
	for _, command := range [][]string{{"loans"}, {"group", "show", "optics"}, {"member", "invitations", "optics"}} {
		assert.Regexp(t, `(?s)"Dana Guest" at \S+ \[1\].*\n\[1\] /DC=gridshare-token/`, s.must(alice, command...))
	}
	s.fails("* is no pattern", s.dana, "cp", storage.URL+"/optics/run*", t.TempDir())
	s.fails("needs a certificate", s.dana, "share", "optics", storage.URL, "--gateway")
	s.fails("has been used", s.User("Bob").Env(), "join", "https://console.invalid/invitation?code="+invitation)
}

func TestTokensAreDiscoveredInOrderAndAProxyComesFirst(t *testing.T) {
	s := newLoginScene(t)
	environ := s.dana
	is := func(want string, args ...string) {
		t.Helper()
		assert.Regexp(t, `User: .*`+want+`\n`, s.must(environ, append(args, "whoami")...))
	}
	require.NoError(t, os.WriteFile(fmt.Sprint(s.home, "/bt_u", os.Geteuid()), []byte(s.tokenOf("default")+"\n"), 0o600))
	is("UID=default")
	environ = append(environ, "BEARER_TOKEN_FILE="+writeTemp(t, []byte(" \n")))
	is("UID=default")
	environ = append(environ, "BEARER_TOKEN_FILE="+writeTemp(t, []byte(s.tokenOf("file"))))
	is("UID=file")
	s.fails("BEARER_TOKEN holds something other", append(environ, "BEARER_TOKEN=two words"), "whoami")
	environ = append(environ, "BEARER_TOKEN="+s.tokenOf("variable"))
	is("UID=variable")

	s.fails("X509_USER_PROXY", append(environ, "X509_USER_PROXY="+s.home+"/missing"), "whoami")
	environ = append(environ, s.User("Alice").Env()...)
	is("CN=Alice Example")
	is("UID=variable", "--use-token")
}

func TestATokenGoesOnlyToTheServerThatSheNamed(t *testing.T) {
	s := newLoginScene(t)
	var reached atomic.Int64
	other := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Add(1) }))
	redirecting := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, other.URL+r.URL.Path, http.StatusTemporaryRedirect)
	}))
	for _, server := range []*httptest.Server{other, redirecting} {
		server.TLS = &tls.Config{Certificates: []tls.Certificate{s.Host.TLSCertificate()}}
		server.StartTLS()
		t.Cleanup(server.Close)
	}
	group := s.User("Alice").Create("optics", stubs.GroupPolicy{AdmitTokens: new(true)})
	environ := append(slices.Clone(s.dana), "BEARER_TOKEN="+s.tokenOf("dana"))
	s.must(environ, "group", "show", string(group))
	s.fails("goes only to the server that you named", environ, "group", "show", strings.Replace(string(group), s.URL, other.URL, 1))
	s.fails("", environ, "--server", redirecting.URL, "whoami")
	assert.Zero(t, reached.Load())
}

func TestLoginSaysWhatStandsInItsWay(t *testing.T) {
	s := newLoginScene(t)
	s.Config.Issuers[0].Audiences = []string{"https://elsewhere.invalid"}
	s.Restart()
	s.fails("if that is this server under another name, use it as GRIDSHARE_SERVER", s.dana, "login")
	s.AddIssuer()
	s.fails("--issuer", s.dana, "login")

	s.issuer.SignIn(issuertest.Claims{"sub": "dana", "aud": "account"})
	s.fails(`the token's audience is "account"`, s.dana, "login", "--issuer", s.issuer.URL, "--allow", "https://elsewhere.invalid")
	s.fails("not logged in", s.dana, "token")
}

func TestALoginGivesTheServerNoTokenThatWorksElsewhere(t *testing.T) {
	s := newLoginScene(t)
	const anyAudience = "https://wlcg.cern.ch/jwt/v1/any"
	configure := func(audience string, scopes ...string) {
		s.Config.Issuers[0].Audiences, s.Config.Issuers[0].Scopes = []string{audience}, scopes
		s.Restart()
	}
	s.issuer.Down.Store(true) // so a refusal shows that it was not asked
	for _, audience := range []string{s.URL + "/ " + anyAudience, s.URL + "/path", anyAudience} {
		configure(audience)
		s.fails(fmt.Sprintf("the server asks for a token with the audience %q", audience), s.dana, "login")
	}
	configure(s.URL+"/", "wlcg.groups:/optics storage.modify:/")
	s.fails(`the server asks for a token with the scope "storage.modify:/"`+"\n", s.dana, "login")

	s.issuer.Down.Store(false)
	configure(s.URL+"/", "wlcg.groups")
	s.issuer.SignIn(issuertest.Claims{"sub": "dana", "aud": []string{s.URL + "/", anyAudience}, "scope": "openid storage.read:/"})
	s.fails(`the issuer gave a token with the audience "`+anyAudience+`" and the scope "storage.read:/"`, s.dana, "login")
	assert.NotContains(t, s.Log(), "WhoAmI")
	s.must(s.dana, "login", "--allow", anyAudience, "--allow", "storage.read:/")
}

func TestAnInvitationGoesOnlyToItsOwnServer(t *testing.T) {
	s := newLoginScene(t, testbed.OnSQLite) // on PostgreSQL the guest address must be known before it listens
	s.Config.Console, s.Config.Guest = "127.0.0.1:0", "127.0.0.1:0"
	s.Restart()
	alice, bob, other := s.User("Alice").Env(), s.User("Bob").Env(), s.Peer()
	s.must(alice, "group", "create", "optics", "--admit-tokens")
	link := s.must(alice, "member", "invite", "optics")
	_, code, _ := strings.Cut(link, "code=")
	unnamed, _, _ := strings.Cut(code, ",")
	for _, invitation := range []string{link, code} {
		s.fails("--server "+s.URL, bob, "join", invitation, "--server", other.URL)
	}
	s.fails("names no server", bob, "join", unnamed, "--server", other.URL)
	s.fails("without signing", bob, "join", link, "--sign")
	assert.NotContains(t, other.Log()+s.Log(), "AcceptInvitation")

	dana := append(slices.Clone(s.dana), "BEARER_TOKEN="+s.tokenOf("dana"))
	assert.Contains(t, s.must(dana, "join", link, "--server", s.Container.GuestBase().String()), "You are a member")
}

func TestALinkIsNoResourceURL(t *testing.T) {
	s := newLoginScene(t)
	alice, secret := s.User("Alice").Env(), strings.Repeat("S", 26)
	link := s.URL + "/link/abcdefghij-" + secret + "/optics/"
	s.must(alice, "group", "create", "optics")
	for _, command := range [][]string{{"cp", link, t.TempDir(), "--group", "optics"}, {"ls", link}, {"share", "optics", link}, {"why", link}} {
		got := s.run(alice, command...)
		assert.NotZero(t, got.status, command)
		assert.Contains(t, got.stderr, "is a link", command)
	}
	assert.NotContains(t, fmt.Sprint(s.Dump(), s.Log()), secret)
}

//go:build interop

package interop_test

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// In a guestScene, Alice shares a directory on real GridFTP in a group that admits the users of a real issuer.
type guestScene struct {
	*testbed.Bed
	issuer string
	alice  []string // her environment
	shared string
	files  map[string]string
}

func TestColleaguesWithNoCertificateReadGridFTP(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	storage := rig.GridFTP(t, rig.User(t, "Alice"))
	s := &guestScene{shared: storage.URL + "/optics", files: map[string]string{"run1.dat": "0123456789", "raw/run 2 #é.dat": "second run"}}
	for name, content := range s.files {
		storage.Put(t, "optics/"+name, content)
	}
	ports, err := egress.ParseRule(gridFTPPorts)
	require.NoError(t, err)
	s.Bed = testbed.NewWithCA(t, rig.CA, func(config *container.Config) {
		config.AllowHost, config.Console, config.Guest = []egress.Rule{ports}, "127.0.0.1:0", "127.0.0.1:0"
	})
	alice := s.User("Alice")
	console, _, _ := strings.Cut(consoleLink(t, alice), "/sign-in")
	s.issuer, s.alice = startIssuer(t, s.Bed, console), alice.Env()
	s.Config.Console, s.Config.Issuers = strings.TrimPrefix(console, "https://"), []issuer.Config{{URL: s.issuer, ClientID: "gridshare"}}
	s.Restart()
	s.must(t, s.alice, "group", "create", "optics", "--admit-tokens", "--may-join", `"/optics" in token_groups`,
		"--description", "Beamline data for the optics working group")
	s.must(t, s.alice, "share", "optics", s.shared, "--gateway")

	t.Run("Dana in a shell", s.danaInAShell)
	t.Run("Erin in Chromium", s.erinInChromium)
}

// keepTime moves the container's clock up to the real one, by which the issuer dates its tokens.
func (s *guestScene) keepTime() { s.Clock.Advance(time.Since(s.Clock.Now())) }

func (s *guestScene) run(t *testing.T, environ []string, args ...string) (status int, stdout, stderr string) {
	s.keepTime()
	var out, problems bytes.Buffer
	status = cli.Run(t.Context(), cli.Env{Args: args, Environ: environ, Stdout: &out, Stderr: &problems})
	return status, strings.TrimSpace(out.String()), problems.String()
}

func (s *guestScene) must(t *testing.T, environ []string, args ...string) string {
	t.Helper()
	status, stdout, stderr := s.run(t, environ, args...)
	require.Zero(t, status, "%v: %s", args, stderr)
	return stdout
}

func (s *guestScene) dn(t *testing.T, subject string) string {
	user, err := access.TokenUser(s.issuer, subject)
	require.NoError(t, err)
	return user.String()
}

func (s *guestScene) logIn(t *testing.T, environ []string, name string) {
	notes, stderr := io.Pipe()
	status := make(chan int, 1)
	s.keepTime()
	go func() {
		defer stderr.Close()
		status <- cli.Run(t.Context(), cli.Env{Args: []string{"login"}, Environ: environ, Stdout: io.Discard, Stderr: stderr})
	}()
	var said strings.Builder
	for lines := bufio.NewScanner(notes); lines.Scan(); said.WriteString(lines.Text() + "\n") {
		if line := strings.TrimSpace(lines.Text()); strings.HasPrefix(line, s.issuer) {
			confirmDevice(t, s.Bed, line, name)
		}
	}
	require.Zero(t, <-status, said.String())
}

func (s *guestScene) danaInAShell(t *testing.T) {
	home := t.TempDir()
	dana := []string{
		"HOME=" + home, "X509_CERT_DIR=" + s.CA.Dir, "GRIDSHARE_SERVER=" + s.Container.GuestBase().String(),
		"GRIDSHARE_USE_TOKEN=1", // in case this account has a proxy in /tmp
	}
	s.logIn(t, dana, "Dana")
	assert.Contains(t, s.must(t, dana, "join", "optics"), "waits for approval")
	assert.Contains(t, s.must(t, s.alice, "status"), `"Dana Guest" at `+issuer.Label(s.issuer)+" [1] asked to join")
	s.must(t, s.alice, "member", "add", "optics", s.dn(t, "Dana"))
	assert.Contains(t, s.must(t, dana, "cp", "-r", s.shared, home+"/copy"), "Copied 2 files")
	assert.Equal(t, s.files, filesBeneath(t, home+"/copy"))

	// She needs no grid CAs where the system's roots vouch for the server. Go reads those once, so this takes a process.
	self, err := os.Executable()
	require.NoError(t, err)
	whoami := func(roots string) string {
		command := &exec.Cmd{Path: self, Args: []string{"gridshare", "whoami"}, Env: append(dana, "X509_CERT_DIR=", "SSL_CERT_DIR="+roots)}
		out, _ := command.CombinedOutput() // what it prints tells how it went
		return string(out)
	}
	assert.Contains(t, whoami(s.CA.Dir), "Dana Guest")
	assert.Contains(t, whoami(home), "unknown authority")

	// To a command whose clock is 40 minutes ahead, the token is due for a refresh.
	var refreshed bytes.Buffer
	later := func() time.Time { return time.Now().Add(40 * time.Minute) }
	first := s.must(t, dana, "token")
	require.Zero(t, cli.Run(t.Context(), cli.Env{Args: []string{"token"}, Environ: dana, Stdout: &refreshed, Stderr: t.Output(), Now: later}))
	token, address := strings.TrimSpace(refreshed.String()), s.must(t, dana, "url", s.shared+"/run1.dat")
	require.NotEqual(t, first, token)
	curl := func() string {
		out, _ := exec.Command(testenv.Tool(t, "curl"), "-sS", "--capath", s.CA.Dir, "--oauth2-bearer", token, address).CombinedOutput()
		return string(out)
	}
	assert.Equal(t, "0123456789", curl())

	s.must(t, s.alice, "member", "remove", "optics", s.dn(t, "Dana"))
	assert.Contains(t, curl(), "not a member of optics")
	status, _, stderr := s.run(t, dana, "ls", s.shared)
	assert.Equal(t, 1, status)
	assert.Contains(t, stderr, "no group of yours")
	assert.NotContains(t, s.Log(), token)

	status, _, stderr = s.run(t, dana, "logout")
	assert.Equal(t, []any{0, ""}, []any{status, stderr}, "the issuer revokes the refresh token")
}

func (s *guestScene) erinInChromium(t *testing.T) {
	invitation := s.must(t, s.alice, "member", "invite", "optics")
	browser := startChromium(t, s.Bed)

	require.Equal(t, http.StatusForbidden, browser.open(invitation))
	browser.look("invited-signed-out")
	browser.press("Sign in with " + issuer.Label(s.issuer))
	browser.do(chromedp.SendKeys(chromedp.CSS("[name=login]"), "Erin"), chromedp.SendKeys(chromedp.CSS("[name=password]"), "any"))
	browser.press("Sign-in")
	s.keepTime()
	require.Equal(t, http.StatusOK, browser.press("Continue"), browser.text("body"))
	assert.Contains(t, browser.text("main"), "Erin Guest ("+issuer.Label(s.issuer)+")")
	browser.look("back-from-issuer")
	require.Equal(t, http.StatusOK, browser.press("Sign in"))
	browser.look("invitation")
	require.Equal(t, http.StatusOK, browser.press("Accept the invitation"))
	browser.look("guest-group")
	assert.Contains(t, s.must(t, s.alice, "member", "invitations", "optics"), s.dn(t, "Erin"))
	origin := evaluate[string](browser, "location.origin")
	require.Equal(t, http.StatusOK, browser.open(origin+"/account"))
	browser.look("guest-account")
	require.Equal(t, http.StatusOK, browser.press("Home"))
	browser.look("guest-home")

	require.Equal(t, http.StatusOK, browser.press("Browse the files"))
	assert.Equal(t, "0123456789", browser.saves("run1.dat"))

	s.must(t, s.alice, "member", "remove", "optics", s.dn(t, "Erin"))
	assert.Equal(t, http.StatusForbidden, browser.press("run1.dat"))
	assert.Contains(t, browser.text("body"), "ot a member of optics")
	assert.Equal(t, http.StatusNotFound, browser.open(invitation))

	s.must(t, s.alice, "member", "invite", "optics")
	browser.signIn(s.User("Alice"))
	assert.Contains(t, browser.text("#open-invitations"), "gridshare member uninvite optics")
	browser.look("open-invitation")
}

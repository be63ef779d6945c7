package console_test

import (
	"crypto/tls"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestEveryFormNeedsItsTokenAndItsOrigin(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	loan, group := s.borrow(s.bob), pathOf(s.group)
	b := s.signIn(s.alice)
	_, _, own := b.get("/").form("Unshare")
	_, _, bobs := s.signIn(s.bob).get("/").form("Sign out")
	actions := []string{"/sign-out", "/groups/new", "/loans/" + string(loan.ID) + "/revoke"}
	for _, action := range strings.Fields("policy join invite approve deny remove unban unshare delete") {
		actions = append(actions, group+"/"+action)
	}
	for _, action := range actions {
		for _, token := range []string{"", bobs.Get("csrf")} {
			refused := b.send(http.MethodPost, action+"?csrf="+own.Get("csrf"), url.Values{"csrf": {token}, "user": own["user"], "resource": own["resource"]})
			assert.Contains(t, refused.want(http.StatusForbidden).text(), "not from this sign-in", action)
		}
	}
	link := s.link(s.bob)
	own.Set("token", link.Query().Get("token"))
	for _, header := range []http.Header{
		{"Sec-Fetch-Site": {"cross-site"}}, {"Sec-Fetch-Site": {"same-site"}}, {"Origin": {s.URL}}, {"Origin": {"null"}},
	} {
		b.header = header
		for _, action := range append(actions, "/sign-in") {
			assert.Contains(t, b.send(http.MethodPost, action, own).want(http.StatusForbidden).text(), "another site", action)
		}
	}
	require.Len(t, s.alice.Show(s.group).SharedResources, 1)

	b.header = http.Header{"Sec-Fetch-Site": {"same-origin"}, "Origin": {"null"}} // as a browser that sends no Referer has it
	b.send(http.MethodPost, group+"/unshare", own).want(http.StatusOK)
	assert.Empty(t, s.alice.Show(s.group).SharedResources)
}

func TestEveryReplyIsLockedDownAndEveryPageNeedsASignIn(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(config *container.Config) { config.MetaPolicy.Administrators = administrators })
	s.borrow(s.bob)
	group, link := pathOf(s.group), s.link(s.alice)
	b, stranger := s.signIn(s.alice), s.browserAt(link)
	share := url.Values{"user": {s.alice.DN.String()}, "resource": {data.String()}}.Encode()
	replies := []page{
		b.get(link.RequestURI()).want(http.StatusOK), b.get("/static/base.css").want(http.StatusOK), b.get("/static/").want(http.StatusNotFound),
	}
	for _, address := range []string{
		"/", "/account", "/groups", "/groups/new", "/ledger", "/ledger.csv", "/admin",
		group, group + "/policy", group + "/delete", group + "/remove?user=" + url.QueryEscape(s.bob.DN.String()), group + "/unshare?" + share,
	} {
		replies = append(replies, b.get(address).want(http.StatusOK), stranger.get(address).want(http.StatusForbidden))
	}
	for _, reply := range replies {
		policy := reply.header.Get("Content-Security-Policy")
		assert.Contains(t, policy, "default-src 'none'")
		assert.Contains(t, policy, "frame-ancestors 'none'")
		assert.NotContains(t, policy, "unsafe")
		assert.Equal(t, "no-store", reply.header.Get("Cache-Control"))
		assert.Equal(t, "no-referrer", reply.header.Get("Referrer-Policy"))
		assert.NotRegexp(t, `<style| style=| on[a-z]+=|<script>|(src|href|action)="(https?:)?//|ZgotmplZ`, reply.body)
	}
}

func TestOnlyTheConsolesOwnHostIsServed(t *testing.T) {
	t.Parallel()
	s := newScene(t, withFixedURL)
	b := s.signInThroughListener(s.alice)
	for host, status := range map[string]int{"LOCALHOST:443": 200, "localhost:8443": 421, "localhost.example": 421, "127.0.0.1": 421} {
		b.header.Set("Host", host)
		b.get("/sign-in").want(status)
	}
}

func TestAFormLeadsOnlyToTheConsole(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	b := s.signIn(s.alice)
	group := b.get(pathOf(s.group))
	b.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	for _, back := range []string{"https://other.example/", "//other.example/", `/\other.example`, "@other.example", ".other.example", "x:y", "*", "/\r\nA: b"} {
		next, err := url.Parse(group.press("Invite", "user", "/CN=Carol", "back", back).want(http.StatusSeeOther).header.Get("Location"))
		require.NoError(t, err)
		assert.Equal(t, b.origin.Host, next.Host, back)
	}
}

func TestFormsAreBoundedAndMustBeText(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	b := s.signIn(s.alice)
	form := b.get(pathOf(s.group) + "/policy")
	longest := "true " + strings.Repeat("/", 4096-5)
	form.press("Save the policy", "may_join", longest, "may_share", longest, "may_borrow", longest).want(http.StatusOK)
	assert.Equal(t, stubs.Condition(longest), s.alice.Show(s.group).Group.Policy.MayBorrow)
	assert.Contains(t, form.press("Save the policy", "description", strings.Repeat("x", 64<<10)).want(http.StatusBadRequest).text(), "larger than 64 kB")
	for _, address := range []string{"/groups?q=%00", "/groups?q=%FF", "/groups?q=%", "/groups?after=1"} {
		b.get(address).want(http.StatusBadRequest)
	}
}

func TestTheConsoleSpendsTheUsersAllowance(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(config *container.Config) { config.RateLimit = 10 })
	bob, alice := s.signIn(s.bob), s.signIn(s.alice)
	home := bob.get("/").want(http.StatusOK)
	for range 20 {
		bob.get("/account")
	}
	assert.Contains(t, bob.get("/").want(http.StatusTooManyRequests).text(), "faster than the limit")
	s.Clock.Advance(time.Second / 2)
	alice.get("/").want(http.StatusOK)
	bob.get("/").want(http.StatusOK)
	home.press("Sign out").want(http.StatusOK)
}

func TestPlainHTTPOnLoopback(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(config *container.Config) { config.ConsoleURL = "http://127.0.0.1" })
	link := s.link(s.alice)
	assert.Regexp(t, `^http://127\.0\.0\.1:\d+/sign-in\?`, link.String())
	s.signIn(s.alice).get("/groups").want(http.StatusOK)
}

func TestTheConsolesOwnCertificateFollowsItsFiles(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	dir := t.TempDir()
	install := func() *gsi.Credential {
		credential := s.CA.Host()
		files, err := s.CA.WriteHost(dir, credential)
		require.NoError(t, err)
		s.Config.ConsoleCert, s.Config.ConsoleKey = files.Cert, files.Key
		return credential
	}
	first := install()
	s.Restart()
	served := func() []byte {
		config := s.CA.Trust.ClientTLS(nil, "localhost", s.Clock.Now)
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return nil, errors.New("a browser would prompt for a certificate")
		}
		connection, err := tls.Dial("tcp", s.link(s.alice).Host, config)
		require.NoError(t, err)
		defer connection.Close()
		return connection.ConnectionState().PeerCertificates[0].Raw
	}
	assert.Equal(t, first.Chain[0].Raw, served())
	second := install()
	assert.Equal(t, second.Chain[0].Raw, served())
}

func TestAMistakenConfigurationStopsTheStart(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	bed.Stop()
	good := bed.Config
	for _, c := range []struct{ listen, url, cert, key, says string }{
		{"", "https://localhost", "", "", "--console :8444"},
		{":0", "http://localhost", "", "", "on loopback"},
		{"127.0.0.1:0", "http://vo.example", "", "", "on loopback"},
		{"127.0.0.1:0", "http://localhost", good.Cert, good.Key, "of no use"},
		{"127.0.0.1:0", "https://vo.example/console", "", "", "no path"},
		{"127.0.0.1:0", "vo.example:8444", "", "", "want https://HOST:PORT"},
		{"127.0.0.1:0", bed.URL + "/", "", "", "another host or port"},
		{"127.0.0.1:0", "", good.Cert, "", "give both"},
		{"127.0.0.1:0", "", good.Key, good.Cert, "--console-cert"},
		{"127.0.0.1", "", "", "", "console: "},
	} {
		bed.Config.Console, bed.Config.ConsoleURL, bed.Config.ConsoleCert, bed.Config.ConsoleKey = c.listen, c.url, c.cert, c.key
		assert.ErrorContains(t, bed.Start(), c.says)
	}
}

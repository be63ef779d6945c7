//go:build interop

package interop_test

import (
	"bytes"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// renewerDN is gridshare's outbound certificate, as docs/user-guide.md names it.
const renewerDN = "/DC=org/DC=example/OU=Services/CN=gridshare.example.org"

// myProxySetUps returns the page's two ways to set MyProxy up: the server's configuration, and the arguments of myproxy-init.
func myProxySetUps(t *testing.T) map[string]myProxySetUp {
	page, err := os.ReadFile("../docs/user-guide.md")
	require.NoError(t, err)
	example := regexp.MustCompile("(?s)# myproxy-server.config, for a ([\\w ]+)\n(.*?)\n```\\s*```sh\nmyproxy-init -s \\S+ (.*?)\n```")
	setUps := map[string]myProxySetUp{}
	for _, match := range example.FindAllStringSubmatch(string(page), -1) {
		setUps[match[1]] = myProxySetUp{strings.Split(match[2], "\n"), strings.Fields(strings.ReplaceAll(match[3], "'", ""))}
	}
	require.Len(t, setUps, 2)
	return setUps
}

type myProxySetUp struct{ config, arguments []string }

// renewalScene is a group in which Alice shares GridFTP storage with Bob under a proxy of one hour, and has put her
// credential into a real myproxy-server. The container is on the test's clock, and the real servers on the true one.
type renewalScene struct {
	*testbed.Bed
	rig        *gridrig.Rig
	myProxy    *gridrig.MyProxy
	storage    *gridrig.Storage
	alice, bob *gridrig.User
}

func newRenewalScene(t *testing.T, setUp myProxySetUp) *renewalScene {
	rig := gridrig.New(t)
	s := &renewalScene{rig: rig, myProxy: rig.MyProxy(t, setUp.config...), alice: rig.User(t, "Alice"), bob: rig.User(t, "Bob")}
	s.storage = rig.GridFTP(t, s.alice)
	s.storage.Put(t, "run1.txt", "Alice's data")
	_, err := s.alice.Run(t, "myproxy-init", append(s.myProxy.Flags(), setUp.arguments...)...)
	require.NoError(t, err)

	outbound, err := rig.CA.WriteHost(t.TempDir(), rig.CA.Issue(gsi.MustParseDN(renewerDN)))
	require.NoError(t, err)
	allowed, err := egress.ParseHostPort(s.myProxy.Address)
	require.NoError(t, err)
	s.Bed = testbed.NewWithCA(t, rig.CA, func(c *container.Config) {
		c.ClientCert, c.ClientKey, c.AllowHost = outbound.Cert, outbound.Key, egress.Only(allowed)
	})
	require.NoError(t, s.gridshare(t, s.alice, "group", "create", "optics", "--admission", "open"))
	require.NoError(t, s.gridshare(t, s.alice, "share", "optics", s.storage.URL, "--proxy-lifetime", "1h"))
	require.NoError(t, s.gridshare(t, s.bob, "join", "optics"))
	return s
}

// gridshare runs a command as the user. An error is its output.
func (s *renewalScene) gridshare(t *testing.T, user *gridrig.User, args ...string) error {
	var output bytes.Buffer
	env := cli.Env{Args: args, Environ: append(user.Env(), "GRIDSHARE_SERVER="+s.URL), Stdout: &output, Stderr: &output, Now: s.Clock.Now}
	if cli.Run(t.Context(), env) != 0 {
		return errors.New(output.String())
	}
	return nil
}

func (s *renewalScene) order(t *testing.T, user *gridrig.User, server string) error {
	return s.gridshare(t, user, "renew", "optics", "--myproxy", server, "--myproxy-user", "alice", "--until", "5d", "--lifetime", "3h")
}

// borrow returns the file of a loan to Bob, and the chain that it was lent from.
func (s *renewalScene) borrow(t *testing.T) (file string, stored []*x509.Certificate) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "loan.pem")
	require.NoError(t, s.gridshare(t, s.bob, "borrow", s.storage.URL, "--out", file))
	return file, s.bob.WithProxy(file).Proxy(t).Chain[1:]
}

func (s *renewalScene) read(t *testing.T, proxy string) (string, error) {
	// globus-url-copy prefers X509_USER_CERT to the proxy.
	return s.bob.WithProxy(proxy).Run(t, "env", "-u", "X509_USER_CERT", "-u", "X509_USER_KEY", "globus-url-copy", s.storage.URL+"/run1.txt", "-")
}

func TestRenewalFromARealMyProxyServer(t *testing.T) {
	t.Parallel()
	for way, setUp := range myProxySetUps(t) {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			s := newRenewalScene(t, setUp)
			_, original := s.borrow(t)

			require.NoError(t, s.order(t, s.alice, s.myProxy.Address))
			loan, renewed := s.borrow(t)
			assert.NotEqual(t, original[0].PublicKey, renewed[0].PublicKey)
			assert.WithinDuration(t, time.Now().Add(3*time.Hour), renewed[0].NotAfter, 5*time.Minute)
			content, err := s.read(t, loan)
			require.NoError(t, err)
			assert.Equal(t, "Alice's data", content)
			_, err = s.read(t, s.bob.Files.Proxy)
			require.ErrorContains(t, err, "530", "his own proxy is refused at login")

			// MyProxy counts from the true time, so only a longer order gains on the proxy that it has just signed.
			require.NoError(t, s.gridshare(t, s.alice,
				"renew", "optics", "--myproxy", s.myProxy.Address, "--myproxy-user", "alice", "--until", "5d", "--lifetime", "6h"))
			_, again := s.borrow(t)
			assert.True(t, again[0].NotAfter.After(renewed[0].NotAfter))
			assert.Len(t, again, len(renewed), "chains do not grow")
		})
	}
}

func TestRenewalSaysWhatMyProxyGaveAndHowToMendIt(t *testing.T) {
	t.Parallel()
	setUp := myProxySetUps(t)["trusted retriever"]
	s := newRenewalScene(t, setUp)
	order := func() (int, string) {
		var output bytes.Buffer
		status := cli.Run(t.Context(), cli.Env{
			Args:    strings.Fields("renew optics --myproxy-user alice --until 30d --lifetime 1d --myproxy " + s.myProxy.Address),
			Environ: append(s.alice.Env(), "GRIDSHARE_SERVER="+s.URL), Stdout: &output, Stderr: &output, Now: s.Clock.Now,
		})
		return status, output.String()
	}
	for _, row := range []struct {
		retriever, says string
		status          int
	}{
		{"/CN=another", "refused", 1},
		{renewerDN, `(?s)gives only 2h\w* each time, and your credential in MyProxy expires at .* before the order ends.*for 2h\w* each time`, 0},
	} {
		s.myProxy.Store(t, s.alice, "alice", "-t", "2", "-x", "-Z", row.retriever)
		status, said := order()
		assert.Equal(t, row.status, status, said)
		require.Regexp(t, row.says, said)

		_, err := s.alice.Run(t, "sh", "-c", regexp.MustCompile(`myproxy-init -s .*`).FindString(said))
		require.NoError(t, err)
		status, said = order()
		assert.Zero(t, status, said)
		assert.NotContains(t, said, "warning")
	}
}

func TestOnlyATrustedRetrieverRenewsAnExpiredProxy(t *testing.T) {
	t.Parallel()
	for way, setUp := range myProxySetUps(t) {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			s := newRenewalScene(t, setUp)
			// Her credential is missing when she gives the order, and is there when the chores retry it.
			_, err := s.alice.Run(t, "myproxy-destroy", append(s.myProxy.Flags(), "-l", "alice")...)
			require.NoError(t, err)
			require.ErrorContains(t, s.order(t, s.alice, s.myProxy.Address), "refused")
			_, err = s.alice.Run(t, "myproxy-init", append(s.myProxy.Flags(), setUp.arguments...)...)
			require.NoError(t, err)

			s.Clock.Advance(time.Hour + time.Second)
			borrow := []string{"borrow", s.storage.URL, "--out", filepath.Join(t.TempDir(), "loan.pem")}
			require.ErrorContains(t, s.gridshare(t, s.bob, borrow...), "the stored proxy expired")
			s.DoChores()
			if err := s.gridshare(t, s.bob, borrow...); way == "renewer" {
				require.ErrorContains(t, err, "the stored proxy expired")
				assert.Contains(t, s.Log(), "only a proxy that is still valid")
			} else {
				require.NoError(t, err)
			}
		})
	}
}

func TestNobodyRenewsFromAnotherUsersCredential(t *testing.T) {
	t.Parallel()
	refusals := map[string]string{"trusted retriever": "belongs to another user", "renewer": "does not match credential to be renewed"}
	for way, setUp := range myProxySetUps(t) {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			s := newRenewalScene(t, setUp)
			require.ErrorContains(t, s.order(t, s.bob, s.myProxy.Address), refusals[way])

			own, file := "gsiftp://se.example.org/bob", filepath.Join(t.TempDir(), "loan.pem")
			require.NoError(t, s.gridshare(t, s.bob, "share", "optics", own))
			require.NoError(t, s.gridshare(t, s.bob, "borrow", own, "--out", file))
			_, err := s.read(t, file)
			require.ErrorContains(t, err, "530", "what is stored in his name is still his own")
		})
	}
}

func TestRenewalCallsNoMyProxyServerThatIsNotAllowed(t *testing.T) {
	t.Parallel()
	setUp := myProxySetUps(t)["trusted retriever"]
	s := newRenewalScene(t, setUp)
	other := s.rig.MyProxy(t, setUp.config...)

	require.ErrorContains(t, s.order(t, s.alice, other.Address), "--allow-host "+other.Address)
	s.DoChores()
	assert.Empty(t, other.Log(t))
	require.NoError(t, s.order(t, s.alice, s.myProxy.Address))
	assert.Contains(t, s.myProxy.Log(t), renewerDN)
}

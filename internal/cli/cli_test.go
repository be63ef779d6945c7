package cli_test

import (
	"bytes"
	"context"
	"encoding/pem"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	data       = "gsiftp://se.example.org/data"
	passphrase = "correct horse"
)

var openGroup = stubs.GroupPolicy{Admission: stubs.AdmissionOpen}

type ran struct {
	status         int
	stdout, stderr string
}

func runAs(t *testing.T, environ []string, args ...string) ran {
	var stdout, stderr bytes.Buffer
	status := cli.Run(t.Context(), cli.Env{Args: args, Environ: environ, Stdout: &stdout, Stderr: &stderr, NewKey: toypki.CheapKey})
	return ran{status, stdout.String(), stderr.String()}
}

func writeTemp(t *testing.T, content ...[]byte) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, slices.Concat(content...), 0o600))
	return path
}

func encryptedKey(t *testing.T, credential *gsi.Credential) []byte {
	der, err := pkcs8.MarshalPrivateKey(credential.Key, []byte(passphrase), nil)
	require.NoError(t, err)
	return pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: der})
}

func TestInspectReadsEveryKindOfFile(t *testing.T) {
	t.Parallel()
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	alice := ca.User("Alice")
	certificate := gsi.EncodeChain(alice.Chain)
	written := func(credential *gsi.Credential) string {
		path := filepath.Join(t.TempDir(), "proxy")
		require.NoError(t, credential.WriteFile(path))
		return path
	}
	bundle := func(passphrase string) string {
		der, err := pkcs12.Modern.Encode(alice.Key, alice.Chain[0], nil, passphrase)
		require.NoError(t, err)
		return writeTemp(t, der)
	}

	for name, test := range map[string]struct {
		path           string
		status         int
		stdout, stderr string
	}{
		"DER":              {writeTemp(t, alice.Chain[0].Raw), 0, "Kind: +certificate", "^$"},
		"encrypted key":    {writeTemp(t, certificate, encryptedKey(t, alice)), 0, "Verified: +yes", "^$"},
		"open PKCS#12":     {bundle(""), 0, "Verified: +yes", "^$"},
		"locked PKCS#12":   {bundle(passphrase), 1, "^$", "passphrase"},
		"RSA":              {written(alice), 0, "Key: +RSA 2048", "^$"},
		"EC":               {written(ca.User("Bob", toypki.WithKey(toypki.ECKey()))), 0, "Key: +ECDSA P-256", "^$"},
		"another's key":    {written(&gsi.Credential{Chain: alice.Chain, Key: toypki.Key()}), 0, "CN=Alice", "^warning: .*does not match"},
		"forged":           {written(toypki.Forged(ca.Proxy(alice))), 1, "Verified: +no", "signature"},
		"far too large":    {writeTemp(t, certificate, bytes.Repeat([]byte("\n"), 1<<20)), 1, "^$", "^gridshare: "},
		"path length zero": {written(ca.Proxy(alice, toypki.PathLength(0))), 0, "Path length: +0", "^$"},
	} {
		got := runAs(t, []string{"X509_CERT_DIR=" + ca.Dir}, "inspect", test.path)
		assert.Equal(t, test.status, got.status, name)
		assert.Regexp(t, test.stdout, got.stdout, name)
		assert.Regexp(t, test.stderr, got.stderr, name)
	}
}

func TestNothingPromptsWithoutATerminal(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	var stderr bytes.Buffer
	stdin := strings.NewReader(passphrase + "\n")
	status := cli.Run(t.Context(), cli.Env{
		Args:    []string{"whoami"},
		Environ: append(alice.Env(), "X509_USER_PROXY=", "X509_USER_KEY="+writeTemp(t, encryptedKey(t, alice.Certificate))),
		Stdin:   stdin, Stdout: io.Discard, Stderr: &stderr,
	})
	assert.Equal(t, 1, status)
	assert.Contains(t, stderr.String(), "passphrase")
	assert.EqualValues(t, stdin.Size(), stdin.Len())
}

// Another container can claim any user as a member, so its word must never be enough to get her proxy.
func TestAnotherServerGetsAProxyOnlyWhenNamedByURL(t *testing.T) {
	t.Parallel()
	home := testbed.New(t)
	east, west := home.Peer(), home.Peer()
	allow := func(bed, peer *testbed.Bed) {
		host, err := egress.ParseHostPort(peer.Config.Listen)
		require.NoError(t, err)
		bed.Config.AllowHost = append(bed.Config.AllowHost, egress.Only(host)...)
	}
	for _, away := range []*testbed.Bed{east, west} {
		allow(home, away)
		allow(away, home)
		away.Config.Index.Upstream = append(away.Config.Index.Upstream, home.Container.Base())
		away.Restart()
	}
	home.Restart()
	strict := stubs.GroupPolicy{RequireProxy: true}
	var groups []stubs.URI
	for i, away := range []*testbed.Bed{east, west} {
		alice := away.User("Alice")
		groups = append(groups, alice.Create([]stubs.GroupName{"east", "west"}[i], strict))
		alice.Store(groups[i], time.Hour)
		away.DoChores()
		home.DoChores()
	}
	east.Stop()

	alice := home.User("Alice")
	alice.Store(alice.Create("local", strict), time.Hour)
	environ, held := alice.Env(), west.User("Alice").Show(groups[1]).Group.Membership

	got := runAs(t, environ, "renew")
	assert.Equal(t, 1, got.status)
	assert.Regexp(t, `^local +renewed; [^\n]*\n$`, got.stdout)
	assert.Contains(t, got.stderr, "east: nothing listens at ")
	assert.Contains(t, got.stderr, "name the group by its URL:\n  "+string(groups[1]))
	for _, args := range [][]string{{"renew", "west"}, {"renew", "west", "--use-cert"}} {
		assert.Contains(t, runAs(t, environ, args...).stderr, "no proxy was stored on another server")
	}
	assert.Equal(t, held, west.User("Alice").Show(groups[1]).Group.Membership)
	assert.Regexp(t, `^west +renewed; `, runAs(t, environ, "renew", string(groups[1])).stdout)

	home.User("Bob").Create("west", openGroup)
	assert.Contains(t, runAs(t, environ, "group", "show", "west").stderr, "several groups", "a claim from afar does not outbid a group at home")
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestAResultThatCannotBeWrittenIsAFailure(t *testing.T) {
	t.Parallel()
	var stderr bytes.Buffer
	full := writerFunc(func([]byte) (int, error) { return 0, io.ErrShortWrite })
	status := cli.Run(t.Context(), cli.Env{Args: []string{"whoami"}, Environ: testbed.New(t).User("Alice").Env(), Stdout: full, Stderr: &stderr})
	assert.Equal(t, 1, status)
	assert.Contains(t, stderr.String(), "write the result")
}

// lendingBed returns Bob, a member of a group in which Alice shares her data.
func lendingBed(t *testing.T) *testbed.User {
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	optics := alice.Create("optics", openGroup)
	alice.Share(optics, resource.MustParse(data), stubs.Terms{})
	bob.Join(optics)
	return bob
}

func TestTheCommandEndsWithTheContext(t *testing.T) {
	t.Parallel()
	shell, dir := testenv.Tool(t, "sh"), t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	status := cli.Run(ctx, cli.Env{
		Args:    []string{"borrow", data, "--", shell, "-c", "echo started; while :; do :; done"},
		Environ: append(lendingBed(t).Env(), "TMPDIR="+dir),
		Stdout:  writerFunc(func(p []byte) (int, error) { cancel(); return len(p), nil }),
		Stderr:  io.Discard,
	})
	assert.Equal(t, 137, status)
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}

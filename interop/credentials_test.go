//go:build interop

package interop_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

const passphrase = "open-sesame"

// typing runs a command on a terminal, at which the user has typed a line. It returns all that the terminal showed.
func (in *installation) typing(line string, user *gridrig.User, command string) (string, error) {
	return user.Run(in.t, "sh", "-c", `echo "$0" | script --quiet --return --command "$1" /dev/null`, line, in.program+" --server "+in.url+" "+command)
}

func TestEachKindOfCredentialLendsToRealGridFTP(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	alice := w.rig.User(t, "Alice")
	dn, storage, server := alice.DN.String(), w.rig.GridFTP(t, alice), install(t, w.rig)
	storage.Put(t, "run1.txt", "Alice's data")
	server.must(w.bob, "group", "create", "optics", "--admission", "open")
	server.must(alice, "join", "optics")

	ca, ecCA := w.authority("RSA CA", rsaKey, nil).install("/*"), w.authority("ECDSA CA", ecKey, nil).install("/*")
	key, ec := w.make("genpkey "+rsaKey), w.make("genpkey "+ecKey)
	cert, ecCert := ca.issue(key, dn), ecCA.issue(ec, dn)
	// Globus wants a policy for an intermediate, but not its certificate.
	intermediate := w.authority("Intermediate", rsaKey, ca).install("/*")
	require.NoError(t, os.Remove(intermediate.installed("0")))
	below := intermediate.issue(key, dn)
	const locked = " -passout pass:" + passphrase + " -in"
	bundle := w.make("pkcs12 -export"+locked, cert, "-inkey", key, "-certfile", ca.cert)
	legacy := w.make("pkcs12 -export -legacy"+locked, cert, "-inkey", key)
	bagged := w.make("pkcs12 -noenc -passin pass:"+passphrase+" -in", bundle)
	require.Contains(t, w.read(bagged), "Bag Attributes")
	windows := func(path string) string { return w.write("\uFEFF", strings.ReplaceAll(w.read(path), "\n", "\r\n")) }

	for kind, user := range map[string]*gridrig.User{
		"PKCS#1":                      w.holder(cert, w.make("rsa -traditional -in", key)),
		"PKCS#8":                      w.holder(cert, key),
		"encrypted PKCS#1":            w.holder(cert, w.make("rsa -traditional -des3"+locked, key)),
		"encrypted PKCS#8":            w.holder(cert, w.make("pkcs8 -topk8"+locked, key)),
		"encrypted PKCS#12":           w.holder(bundle, bundle),
		"encrypted PKCS#12, with RC2": w.holder(legacy, legacy),
		"DER":                         w.holder(w.make("x509 -outform DER -in", cert), w.make("pkey -outform DER -in", key)),
		"Bag Attributes":              w.holder(bagged, bagged),
		"CRLF and a byte-order mark":  w.holder(windows(cert), windows(key)),
		"a proxy with those":          alice.WithProxy(windows(alice.Files.Proxy)),
		"an intermediate in the file": w.holder(w.write(w.read(intermediate.cert), w.read(below)), key),
		"an ECDSA CA":                 w.holder(ecCA.issue(key, dn), key),
		"an EC user":                  w.holder(ecCert, ec),
		"an EC user, in SEC 1":        w.holder(ca.issue(ec, dn), w.make("ec -in", ec)),
	} {
		t.Run(kind, func(t *testing.T) {
			gridshare, share := server.in(t), "share optics "+storage.URL
			if strings.HasPrefix(kind, "encrypted") {
				gridshare.refuses(user.Files.Key+": the key is encrypted", user, "whoami")
				screen, err := gridshare.typing("a-wrong-one", user, share)
				require.Error(t, err)
				assert.Contains(t, screen, user.Files.Key+": wrong passphrase")
				screen, err = gridshare.typing(passphrase, user, share)
				require.NoError(t, err, screen)
			} else {
				gridshare.must(user, strings.Fields(share)...)
			}
			copied := w.newPath()
			gridshare.must(w.bob, "borrow", storage.URL, "--", "globus-url-copy", storage.URL+"/run1.txt", copied)
			assert.Equal(t, "Alice's data", w.in(t).read(copied))

			gridshare.must(alice, "leave", "optics") // which destroys the stored proxy
			gridshare.must(alice, "join", "optics")
		})
	}
}

func TestEachBadCredentialIsNamedWithItsFileAndTheWayOut(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	const dn = "/DC=org/CN=Ann"
	ca, key, gridshare := w.authority("RSA CA", rsaKey, nil).install("/*"), w.make("genpkey "+rsaKey), install(t, w.rig)
	cert, other, weak := ca.issue(key, dn), w.make("genpkey "+ecKey), w.make("genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:1024")
	ann, request := w.holder(cert, key), w.request(key, dn, "utf8only")
	gridshare.must(ann, "whoami")
	proxy := func(args ...string) *gridrig.User {
		path := w.newPath()
		_, err := ann.Run(t, "grid-proxy-init", append([]string{"-bits", "2048", "-out", path}, args...)...)
		require.NoError(t, err)
		return ann.WithProxy(path)
	}
	stale := w.newPath()
	require.NoError(t, w.rig.CA.Proxy(w.bob.Credential, toypki.Expired()).WriteFile(stale))

	for _, c := range []struct {
		user       *gridrig.User
		cause, fix string
	}{
		{w.holder(cert, other), "the key does not match the certificate", "use the key that the certificate was requested with"},
		{ann.WithProxy(stale), "expired at", "make a new proxy with grid-proxy-init"},
		{proxy("-old"), "legacy (GT2) proxy", "grid-proxy-init -rfc"},
		{proxy("-draft"), "draft (GT3) proxy", "grid-proxy-init -rfc"},
		{proxy("-independent"), "independent", "grid-proxy-init"},
		{proxy("-bits", "1024"), "weak RSA key of 1024 bits", "make a new proxy"},
		{w.holder(ca.issue(weak, dn), weak), "weak RSA key of 1024 bits", "ask the CA for a new certificate"},
		{w.holder(ca.sign(request, userExtensions, "-sha1"), key), "signed with SHA-1", "ask the CA for a new certificate"},
		{w.holder(ca.sign(request, userExtensions, "-days", "-1"), key), "expired at", "ask the CA for a new certificate"},
		{ann.WithProxy(w.write(w.read(w.bob.Files.Proxy)[:2000])), "damaged or cut short", "get a fresh copy"},
		{ann.WithProxy(w.newPath()), "does not exist", "run grid-proxy-init"},
	} {
		_, err := gridshare.try(c.user, "group", "create", "optics")
		require.Error(t, err, c.cause)
		_, message, _ := strings.Cut(err.Error(), "\n") // the first line is the command
		file := c.user.Files.Proxy
		if file == "" {
			file = c.user.Files.Cert
		}
		for _, part := range []string{file, c.cause, c.fix} {
			assert.Contains(t, message, part)
		}
	}
}

func TestTheEnvironmentWinsOverDefaultPaths(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	gridshare, home, alice := install(t, w.rig), t.TempDir(), w.rig.User(t, "Alice")
	_, err := w.rig.CA.WriteUser(filepath.Join(home, ".globus"), w.rig.CA.User("Carol"))
	require.NoError(t, err)
	require.NoError(t, os.Mkdir(filepath.Join(home, ".globus", "certificates"), 0o755)) // which trusts nobody
	whoami := func(env ...string) (string, error) {
		return alice.Run(t, "env", append(append([]string{"-i", "HOME=" + home}, env...), gridshare.program, "--server", gridshare.url, "whoami")...)
	}
	certDir, pair := "X509_CERT_DIR="+w.rig.CA.Dir, []string{"X509_USER_CERT=" + alice.Files.Cert, "X509_USER_KEY=" + alice.Files.Key}

	_, err = whoami(pair...)
	require.ErrorContains(t, err, filepath.Join(home, ".globus", "certificates"))
	out, err := whoami(append(pair, certDir)...)
	require.NoError(t, err)
	assert.Contains(t, out, alice.DN.String())
	out, err = whoami(append(pair, certDir, "X509_USER_PROXY="+w.bob.Files.Proxy)...)
	require.NoError(t, err)
	assert.Contains(t, out, w.bob.DN.String())
}

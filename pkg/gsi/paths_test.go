//go:build unix

package gsi_test

import (
	"fmt"
	"io/fs"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// variables maps names in the environment to files in a toolDir.
type variables map[string]string

func (d toolDir) defaultPaths(env variables) gsi.Paths {
	return gsi.DefaultPaths(func(name string) string {
		if env[name] == "" {
			return ""
		}
		return d.path(env[name])
	})
}

func TestDefaultPaths(t *testing.T) {
	d := newToolDir(t)
	fields := func(env variables) []string {
		p := d.defaultPaths(env)
		return []string{p.Proxy, p.Cert, p.Key, p.CertDir, p.VOMSDir}
	}
	proxy := fmt.Sprintf("/tmp/x509up_u%d", os.Getuid())
	const certDir, vomsDir = "/etc/grid-security/certificates", "/etc/grid-security/vomsdir"

	assert.Equal(t, []string{proxy, "", "", certDir, vomsDir}, fields(nil))
	assert.Equal(t, []string{proxy, d.path(".globus/usercert.pem"), d.path(".globus/userkey.pem"), certDir, vomsDir},
		fields(variables{"HOME": "."}))

	d.write(".globus/certificates/ca.0")
	assert.Equal(t, []string{proxy, d.write(".globus/usercred.p12"), d.path(".globus/userkey.pem"), d.path(".globus/certificates"), vomsDir},
		fields(variables{"HOME": "."}))
	assert.Equal(t, []string{d.path("p"), d.path("c"), d.path("k"), d.path("d"), d.path("v")}, fields(variables{
		"HOME": ".", "X509_USER_PROXY": "p", "X509_USER_CERT": "c", "X509_USER_KEY": "k", "X509_CERT_DIR": "d", "X509_VOMS_DIR": "v",
	}))
}

func TestPathsChooseTheCredential(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.run("grid-proxy-init -q -cert user.pem -key user.key -out proxy")
	d.write("home/.globus/usercert.pem", d.read("user.pem"))
	d.write("home/.globus/userkey.pem", d.read("user.key"))
	d.write("both.pem", d.read("ec.pem"), d.read("ec.key"))
	d.write("browser/.globus/userkey.pem", "left over")
	d.run("openssl pkcs12 -export -in ec.pem -inkey ec.key -passout file:pass -out browser/.globus/usercred.p12")
	now := time.Now()

	for name, c := range map[string]struct {
		env                variables
		defaultProxy, want string
	}{
		"named proxy first":       {variables{"X509_USER_PROXY": "proxy", "X509_USER_CERT": "both.pem"}, "both.pem", "proxy"},
		"then named certificate":  {variables{"HOME": "home", "X509_USER_CERT": "ec.pem", "X509_USER_KEY": "ec.key"}, "proxy", "ec.pem"},
		"with the key inside it":  {variables{"HOME": "home", "X509_USER_CERT": "both.pem"}, "proxy", "ec.pem"},
		"or with the default key": {variables{"HOME": "home", "X509_USER_CERT": "user.pem"}, "proxy", "user.pem"},
		"or a named key":          {variables{"HOME": "home", "X509_USER_KEY": "user.key"}, "proxy", "user.pem"},
		"then default proxy":      {variables{"HOME": "home"}, "proxy", "proxy"},
		"then default PEM files":  {variables{"HOME": "home"}, "none", "user.pem"},
		"then default PKCS#12":    {variables{"HOME": "browser"}, "none", "ec.pem"},
	} {
		cred, err := d.defaultPaths(c.env).WithDefaultProxy(d.path(c.defaultProxy)).Credential(now, answering(keyPassphrase))
		require.NoError(t, err, name)
		assert.Equal(t, d.chain(c.want)[0], cred.Chain[0], name)
	}

	cred, err := d.defaultPaths(variables{"HOME": "home", "X509_USER_PROXY": "proxy"}).UserCredential(now, nil)
	require.NoError(t, err)
	assert.Equal(t, d.chain("user.pem"), cred.Chain)

	for want, env := range map[string]variables{
		"gone: .*correct X509_USER_PROXY":                                 {"HOME": "home", "X509_USER_PROXY": "gone"},
		"gone: .*set X509_USER_CERT":                                      {"HOME": "home", "X509_USER_CERT": "gone"},
		"userkey.pem: .*set X509_USER_KEY":                                {"X509_USER_CERT": "user.pem"},
		"no proxy at .*none and no .*usercert.pem: .*run grid-proxy-init": {"HOME": "empty"},
	} {
		_, err := d.defaultPaths(env).WithDefaultProxy(d.path("none")).Credential(now, nil)
		require.ErrorIs(t, err, fs.ErrNotExist)
		assert.Regexp(t, want, err.Error())
	}
}

func TestPathsRefuseWhatIsNotValidNow(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.run("grid-proxy-init -q -cert user.pem -key user.key -valid 1:00 -out proxy")
	d.write(".globus/usercert.pem", d.read("user.pem"), d.read("user.key"))
	paths := d.defaultPaths(variables{"HOME": "."}).WithDefaultProxy(d.path("proxy"))
	proxy, user := d.chain("proxy")[0], d.chain("user.pem")[0]

	_, err := paths.Credential(proxy.NotAfter, nil)
	require.NoError(t, err)
	_, err = paths.Credential(proxy.NotAfter.Add(time.Second), nil)
	require.ErrorIs(t, err, gsi.ErrExpired, "the valid certificate does not stand in")
	assert.Regexp(t, "/proxy: proxy .* expired at .*grid-proxy-init", err.Error())

	_, err = paths.Credential(user.NotAfter.Add(time.Second), nil)
	require.ErrorIs(t, err, gsi.ErrExpired)
	assert.Contains(t, err.Error(), "ask the CA", "a new proxy would not help")

	_, err = paths.UserCredential(user.NotBefore.Add(-3*time.Minute), nil)
	require.NoError(t, err)
	_, err = paths.UserCredential(user.NotBefore.Add(-time.Hour), nil)
	require.ErrorIs(t, err, gsi.ErrNotYetValid)
}

func TestDefaultProxyMustBeTheUsersOwn(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	own := d.write("own", d.read("user.pem"), d.read("user.key"))
	require.NoError(t, os.Chmod(own, 0o644))
	_, err := d.defaultPaths(nil).WithDefaultProxy(own).Credential(time.Now(), nil)
	require.NoError(t, err)

	// Only root can give a file away. For anyone else, root is the other user.
	planted := []string{"/etc/hosts"}
	if os.Getuid() == 0 {
		planted = []string{d.write("theirs", d.read("own")), d.path("their-link")}
		require.NoError(t, os.Symlink(own, planted[1]))
		for _, path := range planted {
			require.NoError(t, os.Lchown(path, 65534, 65534))
		}
		_, err = gsi.Paths{Proxy: planted[0]}.Credential(time.Now(), nil)
		require.NoError(t, err, "a proxy that the user names may be anyone's")
	}
	require.NoError(t, os.Symlink(planted[0], d.path("own-link")))
	for _, path := range append(planted, d.path("own-link")) {
		_, err = d.defaultPaths(nil).WithDefaultProxy(path).Credential(time.Now(), nil)
		require.ErrorContains(t, err, path+" belongs to another user")
	}
}

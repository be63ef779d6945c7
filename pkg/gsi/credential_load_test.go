package gsi_test

import (
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

const keyPassphrase = "sésame ouvre-toi"

func answering(passphrase string) gsi.Passphrase {
	return func(string) ([]byte, error) { return []byte(passphrase), nil }
}

// newUserDir holds a root CA, a subordinate CA, and Ann's certificates with an RSA and an EC key.
func newUserDir(t *testing.T) toolDir {
	t.Helper()
	d := newToolDir(t)
	d.ecKey("root.key")
	d.certify("root", "root.key", "ca", "", "/CN=Root")
	d.rsaKey("ca.key")
	d.certify("ca", "ca.key", "ca", "root", "/CN=CA")
	d.rsaKey("user.key")
	d.certify("user", "user.key", "user", "ca", "/CN=Ann")
	d.ecKey("ec.key")
	d.certify("ec", "ec.key", "user", "ca", "/CN=Ann")
	d.write("pass", keyPassphrase)
	return d
}

func (d toolDir) load(cert, key string, ask gsi.Passphrase) (*gsi.Credential, error) {
	return gsi.LoadCredential(d.path(cert), d.path(key), ask)
}

func (d toolDir) chain(names ...string) []*x509.Certificate {
	d.t.Helper()
	var chain []*x509.Certificate
	for _, name := range names {
		block, _ := pem.Decode([]byte(d.read(name)))
		cert, err := x509.ParseCertificate(block.Bytes)
		require.NoError(d.t, err)
		chain = append(chain, cert)
	}
	return chain
}

func TestLoadCredentialReadsEveryKeyFormat(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	const locked = " -passout file:pass"
	for _, user := range []string{"user", "ec"} {
		for _, format := range []string{
			"pkey", "pkey -traditional", "pkey -text", "pkey -outform DER", "pkcs8 -topk8 -nocrypt -outform DER",
			"pkey -traditional -des3" + locked, "pkey -traditional -aes256" + locked,
			"pkey -aes256" + locked, "pkey -des3" + locked, "pkcs8 -topk8 -scrypt" + locked,
			"pkcs8 -topk8 -v2 aes128 -v2prf hmacWithSHA1 -outform DER" + locked,
		} {
			d.run("openssl " + format + " -in " + user + ".key -out key")
			var asked []string
			cred, err := d.load(user+".pem", "key", func(file string) ([]byte, error) {
				asked = append(asked, file)
				return []byte(keyPassphrase), nil
			})
			require.NoError(t, err, format)
			assert.Equal(t, cred.Chain[0].PublicKey, cred.Key.Public())
			if !strings.HasSuffix(format, locked) {
				assert.Empty(t, asked, format)
				continue
			}
			assert.Equal(t, []string{d.path("key")}, asked, format)
			d.requireLocked(user+".pem", "key")
		}
	}
}

func (d toolDir) requireLocked(cert, key string) {
	d.t.Helper()
	for _, wrong := range []string{"", "guess"} {
		_, err := d.load(cert, key, answering(wrong))
		require.ErrorIs(d.t, err, gsi.ErrWrongPassphrase)
		require.EqualError(d.t, err, d.path(key)+": wrong passphrase")
	}
	_, err := d.load(cert, key, nil)
	require.ErrorContains(d.t, err, d.path(key)+": the key is encrypted and there is no way to ask")
	interrupted := errors.New("interrupted")
	_, err = d.load(cert, key, func(string) ([]byte, error) { return nil, interrupted })
	require.ErrorIs(d.t, err, interrupted)
}

func TestLoadCredentialReadsPKCS12(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.write("cas.pem", d.read("root.pem"), d.read("ca.pem"))
	for _, user := range []string{"user", "ec"} {
		export := "openssl pkcs12 -export -out cred.p12 -certfile cas.pem -in " + user + ".pem -inkey " + user + ".key "
		for _, options := range []string{"-legacy", "-certpbe PBE-SHA1-3DES -keypbe PBE-SHA1-3DES", ""} {
			d.run(export + options + " -passout file:pass")
			asked := 0
			cred, err := d.load("cred.p12", "cred.p12", func(string) ([]byte, error) {
				asked++
				return []byte(keyPassphrase), nil
			})
			require.NoError(t, err, options)
			assert.Equal(t, d.chain(user+".pem", "ca.pem"), cred.Chain)
			assert.Equal(t, 1, asked)
			d.requireLocked("cred.p12", "cred.p12")
		}

		d.run("openssl pkcs12 -legacy -in cred.p12 -passin file:pass -passout pass:guess1 -out bags.pem")
		require.Contains(t, d.read("bags.pem"), "Bag Attributes")
		cred, err := d.load("bags.pem", "bags.pem", answering("guess1"))
		require.NoError(t, err)
		assert.Equal(t, d.chain(user+".pem", "ca.pem"), cred.Chain)

		d.run(export + "-passout pass:")
		_, err = d.load("cred.p12", "cred.p12", nil)
		require.NoError(t, err)
		_, err = d.load(user+".pem", "cred.p12", nil)
		require.NoError(t, err)
	}
}

func TestLoadCredentialFindsTheChainHoweverTheFileIsLaidOut(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.certify("namesake", "ec.key", "ca", "root", "/CN=CA", "-days", "60")
	d.certify("old", "user.key", "user", "ca", "/CN=Ann", "-days", "1")
	user, key, ca := d.read("user.pem"), d.read("user.key"), d.read("ca.pem")
	clean := user + key + ca
	for name, text := range map[string]string{
		"clean":            clean,
		"backwards":        d.read("root.pem") + ca + key + user,
		"repeats":          ca + user + ca + user + key,
		"strangers":        d.read("ec.pem") + d.read("namesake.pem") + clean,
		"before renewal":   d.read("old.pem") + clean,
		"Windows":          "\uFEFF" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16":           "\xFF\xFE" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
		"pasted":           strings.ReplaceAll(clean, "\n", " \n\n\t"),
		"no line ends":     strings.TrimSpace(user) + strings.TrimSpace(key) + strings.TrimSpace(ca),
		"text dump":        d.run("openssl x509 -text -in user.pem") + "\n" + key + ca,
		"Latin-1 comment":  "friendlyName: Jos\xE9\r\n" + clean,
		"a digit in front": "0 is where this file starts\n" + clean,
		"EC parameters":    d.run("openssl ecparam -name prime256v1") + "\n" + clean,
	} {
		d.write("cred.pem", text)
		cred, err := d.load("cred.pem", "cred.pem", nil)
		require.NoError(t, err, name)
		assert.Equal(t, d.chain("user.pem", "ca.pem"), cred.Chain, name)
	}

	d.run("openssl x509 -in user.pem -outform DER -out user.der")
	cred, err := d.load("user.der", "user.key", nil)
	require.NoError(t, err)
	assert.Equal(t, d.chain("user.pem"), cred.Chain)
}

func TestLoadCredentialNamesTheFileTheCauseAndTheWayOut(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.run("openssl genrsa -out weak.key 1024")
	d.certify("weak", "weak.key", "user", "ca", "/CN=Ann")
	d.certify("sha1", "user.key", "user", "ca", "/CN=Ann", "-sha1")
	for name, options := range map[string]string{"legacy": "-old", "draft": "-draft", "small": "-bits 512"} {
		d.run("grid-proxy-init -q -cert user.pem -key user.key -out " + name + " " + options)
	}
	d.run("openssl req -new -key user.key -subj /CN=Ann -out request")
	d.run("openssl pkcs8 -topk8 -v1 PBE-SHA1-3DES -in user.key -passout file:pass -out pbes1.key")
	d.run("openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:secp256k1 -out koblitz.key")
	d.write("cut", d.read("user.pem")[:200])
	d.write("empty")
	d.write("firefox.p12", "\x30\x80\x02\x01\x03\x30\x80")
	require.NoError(t, os.Truncate(d.write("huge"), 1<<20+1))

	for _, c := range []struct {
		cert, key, blamed string
		kind              error
		want              string
	}{
		{"user.pem", "ec.key", "ec.key", gsi.ErrKeyMismatch, "does not match the certificate in .*user.pem; use the key"},
		{"user.pem", "ca.key", "ca.key", gsi.ErrKeyMismatch, "does not match"},
		{"weak.pem", "weak.key", "weak.pem", gsi.ErrWeakKey, "1024 bits.*ask the CA"},
		{"small", "small", "small", gsi.ErrWeakKey, "512 bits.*grid-proxy-init"},
		{"sha1.pem", "user.key", "sha1.pem", gsi.ErrWeakSignature, "SHA-1.*ask the CA"},
		{"legacy", "legacy", "legacy", gsi.ErrLegacyProxy, "legacy.*grid-proxy-init -rfc"},
		{"draft", "draft", "draft", gsi.ErrLegacyProxy, "draft.*grid-proxy-init -rfc"},
		{"missing", "user.key", "missing", fs.ErrNotExist, "check the path"},
		{"user.pem", "missing", "missing", fs.ErrNotExist, "check the path"},
		{"user.key", "user.pem", "user.key", nil, `no certificate in it, only "PRIVATE KEY"`},
		{"request", "user.key", "request", nil, `no certificate in it, only "CERTIFICATE REQUEST"`},
		{"user.pem", "user.pem", "user.pem", nil, `no private key in it, only "CERTIFICATE"`},
		{"empty", "empty", "empty", nil, "no certificate in it; name a"},
		{"cut", "user.key", "cut", nil, "damaged or cut short"},
		{"huge", "huge", "huge", nil, "larger than 1 MiB"},
		{".", ".", ".", nil, "is a directory"},
		{"user.pem", "pbes1.key", "pbes1.key", nil, "cannot be decrypted.*openssl pkey"},
		{"user.pem", "koblitz.key", "koblitz.key", nil, "unsupported kind"},
		{"firefox.p12", "firefox.p12", "firefox.p12", nil, "damaged or cut short; export it again"},
	} {
		_, err := d.load(c.cert, c.key, answering(keyPassphrase))
		require.ErrorContains(t, err, d.path(c.blamed)+": ", c.want)
		assert.Regexp(t, c.want, err.Error())
		assert.NotContains(t, err.Error(), keyPassphrase)
		if c.kind != nil {
			assert.ErrorIs(t, err, c.kind)
		}
	}
}

func TestDamagedEncryptedKeyIsAnErrorAndNoPanic(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.run("openssl pkcs8 -topk8 -in ec.key -passout file:pass -outform DER -out key")
	var key struct {
		Algorithm  asn1.RawValue
		Ciphertext []byte
	}
	_, err := asn1.Unmarshal([]byte(d.read("key")), &key)
	require.NoError(t, err)
	key.Ciphertext = key.Ciphertext[1:]
	damaged, err := asn1.Marshal(key)
	require.NoError(t, err)
	d.write("key", string(damaged))

	_, err = d.load("ec.pem", "key", answering(keyPassphrase))
	require.ErrorContains(t, err, "the encrypted key is damaged")
}

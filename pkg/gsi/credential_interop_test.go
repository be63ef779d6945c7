//go:build interop

package gsi_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// pk12util exports with the code that Firefox uses, and Chrome on Linux.
func TestLoadCredentialReadsWhatNSSExports(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.write("cas.pem", d.read("root.pem"), d.read("ca.pem"))
	d.run("openssl pkcs12 -export -in user.pem -inkey user.key -certfile cas.pem -name Änn -passout pass:x -out in.p12")
	d.run("certutil -N -d . --empty-password")
	d.run("pk12util -i in.p12 -d . -W x")
	const tripleDES, rc2 = "PKCS #12 V2 PBE With SHA-1 And 3KEY Triple DES-CBC", "PKCS #12 V2 PBE With SHA-1 And 40 Bit RC2 CBC"
	for passphrase, options := range map[string][]string{
		keyPassphrase: nil,
		"":            nil,
		"芝麻":          {"-c", tripleDES, "-C", rc2, "-M", "SHA-1"},
		"sesame":      {"-c", "AES-192-CBC", "-C", "none", "-M", "SHA-384"},
	} {
		d.run("pk12util -o firefox.p12 -n Änn -d .", append(options, "-W", passphrase)...)
		require.Equal(t, "\x30\x80", d.read("firefox.p12")[:2], "it is BER")
		cred, err := d.load("firefox.p12", "firefox.p12", answering(passphrase))
		require.NoError(t, err, options)
		assert.Equal(t, d.chain("user.pem", "ca.pem"), cred.Chain)
	}
}

// Windows and the macOS Keychain do not run here, so OpenSSL writes files with their algorithms and attributes.
func TestLoadCredentialReadsTheCiphersOfWindowsAndMacOS(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	for _, options := range []string{
		"-certpbe PBE-SHA1-3DES -keypbe PBE-SHA1-3DES -macalg sha1 -keyex -LMK -CSP Microsoft",
		"-certpbe AES-256-CBC -keypbe AES-256-CBC -macalg sha256 -keysig -CSP Microsoft",
		"-legacy -certpbe PBE-SHA1-RC2-40 -keypbe PBE-SHA1-3DES -nomaciter",
		"-legacy -certpbe PBE-SHA1-RC2-128 -nomac",
	} {
		d.run("openssl pkcs12 -export -in user.pem -inkey user.key -certfile ca.pem -name Ann -passout file:pass -out cred.p12 " + options)
		cred, err := d.load("cred.p12", "cred.p12", answering(keyPassphrase))
		require.NoError(t, err, options)
		assert.Equal(t, d.chain("user.pem", "ca.pem"), cred.Chain)
		d.requireLocked("cred.p12", "cred.p12")
	}
}

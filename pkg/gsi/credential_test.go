package gsi_test

import (
	"bytes"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestWriteFileGivesWhatGlobusWrites(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	d.run("grid-proxy-init -q -cert user.pem -key user.key -out proxy")
	cred, err := d.load("proxy", "proxy", nil)
	require.NoError(t, err)

	require.NoError(t, os.Chmod(d.write("copy", "an older file"), 0o666))
	require.NoError(t, cred.WriteFile(d.path("copy")))
	info, err := os.Stat(d.path("copy"))
	require.NoError(t, err)
	assert.Equal(t, fs.FileMode(0o600), info.Mode())
	assert.Equal(t, []string{"BEGIN CERTIFICATE", "BEGIN RSA PRIVATE KEY", "BEGIN CERTIFICATE"},
		regexp.MustCompile(`BEGIN [A-Z ]+`).FindAllString(d.read("copy"), -1))
	assert.Equal(t, "/CN=Ann", d.run("grid-proxy-info -file copy -identity"))

	want, err := tls.LoadX509KeyPair(d.path("copy"), d.path("copy"))
	require.NoError(t, err)
	got := cred.TLSCertificate()
	assert.Equal(t, want.Certificate, got.Certificate)
	assert.Equal(t, want.Leaf, got.Leaf)
	assert.True(t, want.PrivateKey.(*rsa.PrivateKey).Equal(got.PrivateKey))
}

func TestWriteFileHarmsNothingElse(t *testing.T) {
	t.Parallel()
	d := newUserDir(t)
	cred, err := d.load("ec.pem", "ec.key", nil)
	require.NoError(t, err)

	require.NoError(t, os.Symlink(d.write("out/victim", "precious"), d.path("out/link")))
	require.NoError(t, cred.WriteFile(d.path("out/link")))
	assert.Equal(t, "precious", d.read("out/victim"))
	assert.Contains(t, d.read("out/link"), "BEGIN PRIVATE KEY")

	require.ErrorContains(t, cred.WriteFile(d.path("out")), "not a regular file")
	require.ErrorIs(t, cred.WriteFile(d.path("out/missing/proxy")), fs.ErrNotExist)
	require.Error(t, (&gsi.Credential{Chain: cred.Chain}).WriteFile(d.path("out/victim")))
	require.Error(t, (&gsi.Credential{Key: cred.Key}).WriteFile(d.path("out/victim")))
	// This one fails at the last step, after the temporary file is written.
	require.ErrorContains(t, cred.WriteFile(d.path("out/"+strings.Repeat("x", 300))), "file name too long")

	left, err := filepath.Glob(d.path("out/*"))
	require.NoError(t, err)
	assert.Equal(t, []string{d.path("out/link"), d.path("out/victim")}, left)
	assert.Equal(t, "precious", d.read("out/victim"))
}

func TestCredentialNeverShowsItsKey(t *testing.T) {
	t.Parallel()
	cred, err := newUserDir(t).load("user.pem", "user.key", nil)
	require.NoError(t, err)
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%d", "%x"} {
		assert.Equal(t, "credential of /CN=Ann", fmt.Sprintf(verb, cred))
		assert.Equal(t, "credential of /CN=Ann", fmt.Sprintf(verb, *cred))
	}
	var log bytes.Buffer
	slog.New(slog.NewJSONHandler(&log, nil)).Info("loaded", "with", cred)
	assert.Contains(t, log.String(), `"with":"credential of /CN=Ann"`)

	text, err := json.Marshal(cred)
	require.NoError(t, err)
	assert.NotContains(t, string(text), cred.Key.(*rsa.PrivateKey).D.String())
}

func TestCredentialEndsWithItsFirstCertificateToExpire(t *testing.T) {
	cred := gsi.Credential{Chain: []*x509.Certificate{{NotAfter: time.Unix(2, 0)}, {NotAfter: time.Unix(1, 0)}, {NotAfter: time.Unix(3, 0)}}}
	assert.Equal(t, time.Unix(1, 0), cred.NotAfter())
}

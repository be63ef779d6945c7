package gsi_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestParseRequestReadsEverySpelling(t *testing.T) {
	request, err := gsi.NewRequest(toypki.Key())
	require.NoError(t, err)
	text := string(request)
	for name, variant := range map[string]string{
		"plain":           text,
		"CRLF and a mark": "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"),
		"indented in XML": "\n    " + strings.ReplaceAll(text, "\n", "\n    "),
		"old label":       strings.ReplaceAll(text, "CERTIFICATE", "NEW CERTIFICATE"),
	} {
		key, err := gsi.ParseRequest([]byte(variant))
		require.NoError(t, err, name)
		assert.True(t, toypki.Key().PublicKey.Equal(key), name)
	}
}

func TestParseRequestRefusals(t *testing.T) {
	good, err := gsi.NewRequest(toypki.Key())
	require.NoError(t, err)
	ec, err := gsi.NewRequest(toypki.ECKey())
	require.NoError(t, err)
	weakKey, err := rsa.GenerateKey(rand.Reader, 1024)
	require.NoError(t, err)
	weak, err := gsi.NewRequest(weakKey)
	require.NoError(t, err)
	edited := func(edit func(der []byte) []byte) []byte {
		block, _ := pem.Decode(good)
		block.Bytes = edit(block.Bytes)
		return pem.EncodeToMemory(block)
	}
	huge := edited(func(der []byte) []byte {
		var request struct {
			Info struct {
				Version           int
				Subject, Key, Set asn1.RawValue
			}
			Algorithm, Signature asn1.RawValue
		}
		_, err := asn1.Unmarshal(der, &request)
		require.NoError(t, err)
		request.Info.Key.FullBytes, err = x509.MarshalPKIXPublicKey(hollowKey(8193).Public())
		require.NoError(t, err)
		der, err = asn1.Marshal(request)
		require.NoError(t, err)
		return der
	})

	for _, c := range []struct {
		request []byte
		want    error
		says    string
	}{
		{nil, gsi.ErrBadRequest, "not one PEM block"},
		{good[:200], gsi.ErrBadRequest, "not one PEM block"},
		{bytes.Repeat(good, 2), gsi.ErrBadRequest, "not one PEM block"},
		{append(bytes.Repeat([]byte("\n"), 32<<10), good...), gsi.ErrBadRequest, "limit is 32768"},
		{edited(func(der []byte) []byte { return der[:100] }), gsi.ErrBadRequest, "PKCS#10"},
		{edited(func(der []byte) []byte { der[len(der)-1] ^= 1; return der }), gsi.ErrBadRequest, "signature"},
		{huge, gsi.ErrBadRequest, "limit is 8192"},
		{weak, gsi.ErrWeakKey, "1024 bits"},
		{ec, gsi.ErrWeakKey, "not for an RSA key"},
	} {
		_, err := gsi.ParseRequest(c.request)
		require.ErrorIs(t, err, c.want, c.says)
		require.ErrorContains(t, err, c.says)
	}
}

func TestRequestsPassToAndFromOpenSSL(t *testing.T) {
	openssl := testenv.Tool(t, "openssl")
	ours, err := gsi.NewRequest(toypki.Key())
	require.NoError(t, err)
	verify := exec.Command(openssl, "req", "-verify", "-noout")
	verify.Stdin = bytes.NewReader(ours)
	out, err := verify.CombinedOutput()
	require.NoError(t, err)
	assert.Contains(t, string(out), "verify OK")

	theirs, err := exec.Command(openssl, "req", "-new", "-newkey", "rsa:2048", "-subj", "/CN=proxy", "-text",
		"-nodes", "-keyout", filepath.Join(t.TempDir(), "key.pem")).Output()
	require.NoError(t, err)
	key, err := gsi.ParseRequest(theirs)
	require.NoError(t, err)
	assert.Equal(t, 2048, key.N.BitLen())
}

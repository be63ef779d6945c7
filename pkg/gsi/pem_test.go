package gsi_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

func selfSignedPEM(t testing.TB, name string) string {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	return string(gsi.EncodeChain([]*x509.Certificate{{Raw: der}}))
}

const skippedKeyPEM = "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n"

func TestParseChainKeepsTheOrderAndSkipsTheRest(t *testing.T) {
	first, second := selfSignedPEM(t, "first"), selfSignedPEM(t, "second")
	chain, err := gsi.ParseChain([]byte("notes\n" + first + skippedKeyPEM + second + "more notes"))
	require.NoError(t, err)
	assert.Equal(t, first+second, string(gsi.EncodeChain(chain)))
}

func TestParseChainNeverPassesOverADamagedCertificate(t *testing.T) {
	good := selfSignedPEM(t, "good")
	for text, want := range map[string]string{
		"":                      "no PEM certificate",
		skippedKeyPEM:           "no PEM certificate",
		good + good[:100]:       "block 2 is damaged",
		good[:92] + "\n" + good: "block 1 is damaged",
		good[1:] + good:         "block 1 is damaged",
		strings.Replace(good, "\nM", "\n!", 1) + good:                          "block 1 is damaged",
		good + strings.ReplaceAll(skippedKeyPEM, "PRIVATE KEY", "CERTIFICATE"): "certificate 2 is unreadable",
	} {
		_, err := gsi.ParseChain([]byte(text))
		assert.ErrorContains(t, err, want, text)
	}
}

func FuzzParseChain(f *testing.F) {
	good := selfSignedPEM(f, "good")
	f.Add([]byte(good + skippedKeyPEM + good))
	f.Add([]byte("\uFEFF" + strings.ReplaceAll(good, "\n", "\r\n ")))
	f.Fuzz(func(t *testing.T, text []byte) {
		chain, err := gsi.ParseChain(text)
		if err != nil {
			return
		}
		require.NotEmpty(t, chain)
		again, err := gsi.ParseChain(gsi.EncodeChain(chain))
		require.NoError(t, err)
		require.Equal(t, chain, again)
	})
}

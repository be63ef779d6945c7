package namehash_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/namehash"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

func commonName(tag int, value string) pkix.AttributeTypeAndValue {
	return pkix.AttributeTypeAndValue{Type: asn1.ObjectIdentifier{2, 5, 4, 3}, Value: asn1.RawValue{Tag: tag, Bytes: []byte(value)}}
}

func TestHashesAreOpenSSLs(t *testing.T) {
	openssl := testenv.Tool(t, "openssl")
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	for name, rdns := range map[string]pkix.RDNSequence{
		"case and spaces": {{commonName(asn1.TagPrintableString, "  Toy   CA ")}, {commonName(asn1.TagIA5String, "A\tB")}},
		"UTF8String":      {{commonName(asn1.TagUTF8String, "ÉCOLE\u00a0X")}},
		"T61String":       {{commonName(asn1.TagT61String, "Jos\xe9")}},
		"BMPString":       {{commonName(asn1.TagBMPString, "\x00J\x04\x16")}},
		"UniversalString": {{commonName(28, "\x00\x00\x00J\x00\x01\xf6\x00")}},
		"NumericString":   {{commonName(asn1.TagNumericString, " 1  2")}},
		"reordered RDN":   {{commonName(asn1.TagUTF8String, "Z"), commonName(asn1.TagUTF8String, "a")}},
	} {
		subject, err := asn1.Marshal(rdns)
		require.NoError(t, err)
		template := &x509.Certificate{RawSubject: subject}
		der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
		require.NoError(t, err)
		cmd := exec.Command(openssl, "x509", "-inform", "DER", "-noout", "-subject_hash", "-subject_hash_old")
		cmd.Stdin = bytes.NewReader(der)
		want, err := cmd.Output()
		require.NoError(t, err, name)

		hash, err := namehash.New(subject)
		require.NoError(t, err)
		assert.Equal(t, string(want), hash+"\n"+namehash.Old(subject)+"\n", name)
	}
}

func TestMalformedNames(t *testing.T) {
	for _, name := range []string{"", "\x30\x02\x30\x00", "\x30\x04\x31\x02\x30\x00"} {
		_, err := namehash.New([]byte(name))
		require.ErrorContains(t, err, "malformed")
	}
}

func FuzzHashIgnoresPadding(f *testing.F) {
	f.Add("Toy  CA")
	f.Add("Jos\xe9")
	f.Fuzz(func(t *testing.T, value string) {
		hash := func(value string) string {
			name, err := asn1.Marshal(pkix.RDNSequence{{commonName(asn1.TagT61String, value)}})
			require.NoError(t, err)
			hash, err := namehash.New(name)
			require.NoError(t, err)
			return hash
		}
		assert.Equal(t, hash(value), hash(" "+value+"\t"))
		_, _ = namehash.New([]byte(value)) // must not panic
	})
}

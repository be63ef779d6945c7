package gsi

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math"
	"math/big"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/resource"
)

// fuzzPolicyFile checks that a file yields rules or an error, and the same rules with a comment above it and CRLF line ends.
func fuzzPolicyFile(f *testing.F, parse func([]byte) (namespace, error), seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rules, err := parse([]byte(text))
		require.Equal(t, err != nil, len(rules) == 0)
		if strings.ContainsAny(text, "\r\x00") {
			return
		}
		again, _ := parse([]byte("# comment\r\n" + strings.ReplaceAll(text, "\n", "\r\n")))
		require.Len(t, again, len(rules))
		for i, rule := range rules {
			require.Equal(t, rule.issuer, again[i].issuer)
			require.Equal(t, rule.deny, again[i].deny)
			require.Equal(t, rule.subjects.regexp.String(), again[i].subjects.regexp.String())
		}
	})
}

func FuzzSigningPolicy(f *testing.F) {
	fuzzPolicyFile(f, parseSigningPolicy, sampleSigningPolicy,
		"access_id_CA X509 \"/CN=CA\"\npos_rights globus CA:sign\ncond_subjects globus /O=Lab/*", "access_id_CA X509 '")
}

func FuzzNamespaces(f *testing.F) {
	fuzzPolicyFile(f, parseNamespaces, sampleNamespaces, `TO Issuer SELF DENY Subject "/O=\"(a|b)\"/[^/]+"`, "TO Issuer \\")
}

// FuzzSubjectPattern checks that an organisation's pattern admits its members and nobody else.
func FuzzSubjectPattern(f *testing.F) {
	f.Add("Lab", "Lab2")
	f.Add(`R\+D \/ Café`, `R\+D `)
	f.Add("Lab", `Lab\/CN=Ann`)
	f.Fuzz(func(t *testing.T, ours, theirs string) {
		organisation, errOurs := ParseDN("/O=" + ours + "/OU=People")
		other, errTheirs := ParseDN("/O=" + theirs + "/OU=People/CN=Ann")
		if errOurs != nil || errTheirs != nil || strings.ContainsAny(organisation.String(), "*?") {
			return
		}
		pattern, err := globSyntax.compile(organisation.String() + "/*")
		require.NoError(t, err)
		require.True(t, pattern.regexp.MatchString(organisation.String()+"/CN=Ann"))
		// A bare plus sign in a pattern may be either an old spelling or a multi-valued RDN.
		prefix := strings.ToLower(strings.ReplaceAll(organisation.String(), `\+`, "+")) + "/"
		if pattern.matches(other) {
			require.True(t, strings.HasPrefix(strings.ToLower(strings.ReplaceAll(other.String(), `\+`, "+")), prefix))
		}
	})
}

// FuzzProxyInfo checks that only what we would write ourselves is accepted.
func FuzzProxyInfo(f *testing.F) {
	f.Add([]byte("\x30\x0c\x30\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x15\x01"))
	f.Add([]byte("\x30\x0c\x30\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x15\x02"))
	f.Add(proxyInfo{limited: true, pathLength: 300}.extension().Value)
	f.Fuzz(func(t *testing.T, der []byte) {
		info, err := parseProxyInfo(der)
		if err != nil {
			return
		}
		require.GreaterOrEqual(t, info.pathLength, Unlimited)
		if info.pathLength < math.MaxInt32 {
			require.Equal(t, der, info.extension().Value)
		}
	})
}

// FuzzLoanMark checks that a mark that is read is whole, prints safely, and survives being written again.
func FuzzLoanMark(f *testing.F) {
	seed, err := (&LoanMark{
		ID: "1", Borrower: MustParseDN("/O=Lab/CN=José"),
		Group: &url.URL{Scheme: "https", Host: "grid.example", Path: "/g/1"}, Resource: resource.MustParse("root://se.example//data"),
	}).extension()
	require.NoError(f, err)
	f.Add(seed.Value)
	f.Add([]byte("\x30\x08\x0c\x00\x0c\x00\x0c\x00\x0c\x00"))
	f.Fuzz(func(t *testing.T, der []byte) {
		mark, err := parseLoanMark(der)
		if err != nil || len(der) > maxLoanMarkSize/4 { // escaping may lengthen it
			return
		}
		require.True(t, isPlainASCII(mark.ID+mark.Borrower.String()+mark.Group.String()+mark.Resource.String()))
		written, err := mark.extension()
		require.NoError(t, err)
		again, err := parseLoanMark(written.Value)
		require.NoError(t, err)
		require.Equal(t, mark.ID, again.ID)
		require.Equal(t, mark.Borrower, again.Borrower)
		require.Equal(t, mark.Resource, again.Resource)
		require.Equal(t, mark.Group.Host, again.Group.Host)
	})
}

// FuzzCRL checks our reading against that of crypto/x509, and that only the CA's own words pass for signed.
func FuzzCRL(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	ca := &issuer{cert: &x509.Certificate{
		RawSubject: MustParseDN("/CN=CA").DER(), SubjectKeyId: []byte{1}, KeyUsage: x509.KeyUsageCRLSign, PublicKey: key.Public(),
	}}
	day := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	der, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: day, NextUpdate: day.AddDate(30, 0, 0),
		RevokedCertificateEntries: []x509.RevocationListEntry{
			{SerialNumber: big.NewInt(0x80), RevocationTime: day, ReasonCode: 1}, {SerialNumber: big.NewInt(7), RevocationTime: day},
		},
	}, ca.cert, key)
	require.NoError(f, err)
	genuine, err := x509.ParseRevocationList(der)
	require.NoError(f, err)
	f.Add(der)
	f.Add(pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der}))
	f.Fuzz(func(t *testing.T, raw []byte) {
		lists, err := parseCRLFile(raw)
		require.Equal(t, err != nil, len(lists) == 0)
		for _, list := range lists {
			if list.isSignedBy(ca) {
				require.Equal(t, genuine.RawTBSRevocationList, list.signed)
			}
		}
		reference, errReference := x509.ParseRevocationList(raw)
		if err != nil || errReference != nil || len(reference.Raw) != len(raw) {
			return
		}
		require.Equal(t, reference.NextUpdate, lists[0].header.NextUpdate)
		require.Len(t, lists[0].serials, len(reference.RevokedCertificateEntries))
		for _, entry := range reference.RevokedCertificateEntries {
			require.True(t, entry.SerialNumber.Sign() < 0 || lists[0].revokes(entry.SerialNumber))
		}
	})
}

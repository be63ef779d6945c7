package receipt_test

import (
	"bytes"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/receipt"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

var now = time.Now().UTC().Truncate(time.Second)

var sample = receipt.Receipt{
	Loan: "0193e2c1-7a10-7cc3-98c4-dc0c0c07398f", Group: "https://localhost:8443/wsrf/services/DynamicGroupService/1",
	Lender: toypki.UserDN("Alice"), Borrower: gsi.MustParseDN(`/O=R&D <Lab>/CN=José "Bob"`),
	Resource: resource.MustParse("root://se.example//données/a b"), Serial: "42", KeyFingerprint: "00ff",
	From: netip.MustParseAddr("2001:db8::1"), Started: now, Ends: now.Add(time.Hour),
}

func newCA(t testing.TB) *toypki.CA {
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	return ca
}

func sign(t testing.TB, r receipt.Receipt, host *gsi.Credential) []byte {
	document, err := receipt.Sign(r, host)
	require.NoError(t, err)
	return document
}

func xmlsec(t *testing.T, ca *toypki.CA, document []byte) error {
	file := filepath.Join(t.TempDir(), "receipt.xml")
	require.NoError(t, os.WriteFile(file, document, 0o600))
	output, err := exec.Command(testenv.Tool(t, "xmlsec1"), "--verify", "--trusted-pem", ca.CertFile(), file).CombinedOutput()
	t.Logf("%s", output)
	return err
}

func TestAReceiptVerifiesUntilItIsAltered(t *testing.T) {
	ca := newCA(t)
	for name, host := range map[string]*gsi.Credential{"RSA": ca.Host(), "ECDSA": ca.Host(toypki.WithKey(toypki.ECKey()))} {
		t.Run(name, func(t *testing.T) {
			document := sign(t, sample, host)
			altered := bytes.Replace(document, []byte("Alice"), []byte("Carol"), 1)

			read, signer, err := receipt.Verify(document, ca.Trust, now)
			require.NoError(t, err)
			assert.Equal(t, sample, read)
			assert.Equal(t, "localhost", signer.CommonName())
			_, _, err = receipt.Verify(bytes.ReplaceAll(document, []byte("\n"), []byte("\r\n")), ca.Trust, now)
			require.NoError(t, err, "it survives being mailed")
			_, _, err = receipt.Verify(altered, ca.Trust, now)
			require.ErrorContains(t, err, "altered")

			require.NoError(t, xmlsec(t, ca, document))
			require.Error(t, xmlsec(t, ca, altered))
		})
	}
}

func TestOnlyTheGroupsOwnServiceCanSign(t *testing.T) {
	ca := newCA(t)
	elsewhere := sample
	elsewhere.Group = "https://gridshare.example:8443/wsrf/services/DynamicGroupService/1"
	revoked := ca.Host()
	require.NoError(t, ca.Revoke(revoked))

	for name, c := range map[string]struct {
		document []byte
		want     error
	}{
		"the lender":     {sign(t, sample, ca.User("Alice")), gsi.ErrWrongServer},
		"another host":   {sign(t, elsewhere, ca.Host()), gsi.ErrWrongServer},
		"an unknown CA":  {sign(t, sample, newCA(t).Host()), gsi.ErrUntrusted},
		"a revoked host": {sign(t, sample, revoked), gsi.ErrRevoked},
		"other XML":      {[]byte("<a/>"), receipt.ErrNotReceipt},
		"no XML":         {[]byte("-----BEGIN CERTIFICATE-----"), receipt.ErrNotReceipt},
	} {
		_, _, err := receipt.Verify(c.document, ca.Trust, now)
		require.ErrorIs(t, err, c.want, name)
	}
	_, _, err := receipt.Verify([]byte(`<LoanReceipt xmlns="urn:gridshare:v1"/>`), ca.Trust, now)
	require.ErrorContains(t, err, "not signed")
}

// Whatever verifies says just what was signed.
func FuzzVerify(f *testing.F) {
	ca := newCA(f)
	document := sign(f, sample, ca.Host())
	f.Add(uint16(0), uint16(0), []byte{})
	f.Add(uint16(bytes.Index(document, []byte("<Lender>"))), uint16(0), []byte("<Lender>/CN=Carol</Lender>"))
	f.Add(uint16(bytes.Index(document, []byte(" Example"))), uint16(0), []byte("<!-- -->"))
	f.Fuzz(func(t *testing.T, at, cut uint16, insert []byte) {
		start := min(int(at), len(document))
		edited := bytes.Join([][]byte{document[:start], insert, document[min(start+int(cut), len(document)):]}, nil)
		if read, _, err := receipt.Verify(edited, ca.Trust, now); err == nil {
			require.Equal(t, sample, read)
		}
	})
}

package cli

import (
	"encoding/pem"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/youmark/pkcs8"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/vomstest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A longRun is one run of the command line, which calls the server again and again.
type longRun struct {
	*app
	t    *testing.T
	said strings.Builder
}

func newLongRun(t *testing.T, bed *testbed.Bed, environ ...string) *longRun {
	r := &longRun{t: t}
	r.app = &app{Env: Env{Environ: environ, Now: bed.Clock.Now, Stderr: &r.said}}
	t.Cleanup(r.close)
	return r
}

func (r *longRun) whoAmI() (*stubs.WhoAmIResponse, error) {
	c, err := r.client(r.t.Context())
	require.NoError(r.t, err)
	return c.WhoAmI(r.t.Context())
}

// actsWith checks when the credential that the server sees ends, and what was said since the last check.
func (r *longRun) actsWith(ends time.Time, said string) {
	r.t.Helper()
	me, err := r.whoAmI()
	require.NoError(r.t, err)
	assert.WithinDuration(r.t, ends, me.Expires, 0)
	assert.Regexp(r.t, said, r.said.String())
	r.said.Reset()
}

func TestALongRunTakesOnlyAFitRenewalOfItsProxy(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, vo := bed.User("Alice"), vomstest.New(t, "optics", bed.CA, bed.Config.VOMSDir, bed.Clock.Now)
	proxy := func(options ...toypki.Option) *gsi.Credential {
		return bed.CA.Proxy(alice.Certificate, append(options, toypki.WithKey(toypki.Key()))...)
	}
	for _, sign := range []bool{false, true} {
		began := bed.Clock.Now()
		hour := func(n int) time.Time { return began.Add(time.Duration(n) * time.Hour) }
		until := func(n int) toypki.Option { return toypki.Valid(hour(-1), hour(n)) }
		r := newLongRun(t, bed, alice.Env(until(1))...)
		r.sign = sign
		path := r.paths().Proxy
		write := func(credential *gsi.Credential) { require.NoError(t, credential.WriteFile(path)) }
		r.actsWith(hour(1), "^$")

		write(proxy(until(2)))
		whole, err := os.ReadFile(path)
		require.NoError(t, err)
		for _, size := range []int{0, len(whole) / 2, strings.LastIndex(string(whole), "-----BEGIN"), len(whole) - 40} {
			require.NoError(t, os.WriteFile(path, whole[:size], 0o600))
			r.actsWith(hour(1), "^$")
		}
		bed.Clock.Advance(rereadAfter)
		r.actsWith(hour(1), "keeps the old one")
		require.NoError(t, os.WriteFile(path, whole, 0o600))
		r.actsWith(hour(2), "^$")

		write(bed.User("Bob").Credential)
		r.actsWith(hour(2), "another user, .*Bob")
		bed.Clock.Advance(rereadAfter)
		r.actsWith(hour(2), "^$")
		write(toypki.Forged(proxy(until(3))))
		r.actsWith(hour(2), "signature")
		write(alice.Certificate)
		r.actsWith(hour(2), "your proxy is gone")

		write(proxy(until(3), vomstest.Carrying(vo.Sign(alice.Certificate.Chain[0], 4*time.Hour, "/optics"))))
		r.actsWith(hour(3), "^$")
		write(proxy(until(5)))
		r.actsWith(hour(3), "(?s)keeps the old one.*lacks /optics")
		bed.Clock.Advance(3 * time.Hour)
		r.actsWith(hour(5), "going on with your new credential, which lacks /optics")

		write(proxy(until(6), toypki.Limited()))
		r.actsWith(hour(5), "(?s)keeps the old one.*is a limited proxy")
		bed.Clock.Advance(2 * time.Hour)
		r.actsWith(hour(6), "going on with your new credential, which is a limited proxy")
	}
}

func TestALongRunAsksForNoSecondPassphrase(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	r := newLongRun(t, bed, append(alice.Env(), "X509_USER_PROXY=")...)
	r.actsWith(alice.Certificate.NotAfter(), "^$")
	der, err := pkcs8.MarshalPrivateKey(alice.Certificate.Key, []byte("secret"), nil)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(r.paths().Key, pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: der}), 0o600))
	r.actsWith(alice.Certificate.NotAfter(), "^$")
	bed.Clock.Advance(rereadAfter)
	r.actsWith(alice.Certificate.NotAfter(), "asked for only at the start")
}

func TestALongRunTakesOnlyAWholeTokenOfTheSameUser(t *testing.T) {
	t.Parallel()
	bed, path := testbed.New(t), t.TempDir()+"/token"
	issuer := bed.AddIssuer()
	token := func(subject string) string { return issuer.Token(issuertest.Claims{"sub": subject, "aud": bed.URL}) }
	write := func(text string) { require.NoError(t, os.WriteFile(path, []byte(text), 0o600)) }
	r := newLongRun(t, bed, "GRIDSHARE_SERVER="+bed.URL, "X509_CERT_DIR="+bed.CA.Dir, "BEARER_TOKEN_FILE="+path, "XDG_RUNTIME_DIR="+t.TempDir())
	r.useToken = true
	write(token("dana"))
	ends := bed.Clock.Now().Add(time.Hour)
	r.actsWith(ends, "^$")

	bed.Clock.Advance(time.Minute)
	renewed := token("dana")
	for _, size := range []int{0, 50, len(renewed) - 2, len(renewed) - 6} {
		write(renewed[:size])
		r.actsWith(ends, "^$")
	}
	write(renewed)
	r.actsWith(ends.Add(time.Minute), "^$")

	bed.Clock.Advance(30 * time.Minute)
	write(token("erin"))
	r.actsWith(ends.Add(time.Minute), `another user's \("erin"`)
	bed.Clock.Advance(45 * time.Minute)
	_, err := r.whoAmI()
	require.ErrorContains(t, err, "another user's")
}

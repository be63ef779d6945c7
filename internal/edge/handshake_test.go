package edge

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// newPKI returns a server's configuration, and a maker of clients' certificates.
func newPKI(t *testing.T) (*tls.Config, func(edit func(*x509.Certificate)) *gsi.Credential) {
	t.Helper()
	ca, err := toypki.New(t.TempDir(), toypki.Options{}, toypki.WithKey(toypki.ECKey()))
	require.NoError(t, err)
	config := &tls.Config{
		Certificates: []tls.Certificate{ca.Host(toypki.WithKey(toypki.ECKey())).TLSCertificate()}, ClientAuth: tls.RequestClientCert,
		SessionTicketsDisabled: true, // a pipe has no buffer to hold one
	}
	return config, func(edit func(*x509.Certificate)) *gsi.Credential {
		return ca.User("Alice", toypki.WithKey(toypki.ECKey()), toypki.Edit(edit))
	}
}

func (p *peer) secure(version uint16, credential *gsi.Credential) (*peer, error) {
	secured := tls.Client(p.Conn, &tls.Config{InsecureSkipVerify: true, MaxVersion: version, Certificates: []tls.Certificate{credential.TLSCertificate()}})
	return &peer{Conn: secured, t: p.t, end: p.end}, secured.Handshake()
}

func padded(bytes int) func(*x509.Certificate) {
	return func(cert *x509.Certificate) {
		cert.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 999, 1}, Value: slices.Repeat([]byte{0xFF}, bytes)}}
	}
}

func withURIs(cert *x509.Certificate) { cert.URIs = slices.Repeat([]*url.URL{{Path: "a"}}, 15_000) }

func TestAHandshakeIsBoundedInSizeAndTime(t *testing.T) {
	config, issue := newPKI(t)
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		inWorld(t, config, func(w *world) {
			within, err := w.connect(here).secure(version, issue(padded(maxHandshakeBytes-4096)))
			require.NoError(w.t, err)
			assert.Equal(w.t, "done", within.get("/").answer())

			over, err := w.connect(here).secure(version, issue(padded(maxHandshakeBytes)))
			require.Error(w.t, err)
			assert.True(w.t, over.closed())
			assert.Contains(w.t, w.logged(), "over the limit of 65536 bytes")

			stalled := many(maxCPUSlots, func() *peer { return w.connect(here).send("\x16\x03\x01\x02\x00\x01").listening() })
			_, err = w.connect(here).secure(version, issue(padded(1)))
			require.NoError(w.t, err, "those that stall keep no CPU slot")
			assertClosesAfter(w.t, stalled[0], headerTimeout)
		})
	}
}

func TestAChainIsChargedForWhatItBecomes(t *testing.T) {
	config, issue := newPKI(t)
	dense := issue(withURIs)
	inWorld(t, config, func(w *world) {
		peers := many(40, func() *peer {
			p, err := w.connect(here).secure(tls.VersionTLS13, dense)
			require.NoError(w.t, err)
			return p.listening()
		})
		assert.Less(w.t, countOpen(peers), 20, "though they have sent only 2 MB in all")
	})
}

func TestParsedSizeIsNoUnderestimate(t *testing.T) {
	_, issue := newPKI(t)
	inUse := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	for name, edit := range map[string]func(*x509.Certificate){
		"ordinary": padded(1),
		"URIs":     withURIs,
		"names":    func(c *x509.Certificate) { c.DNSNames = slices.Repeat([]string{"a"}, 15_000) },
		"usages": func(c *x509.Certificate) {
			c.UnknownExtKeyUsage = slices.Repeat([]asn1.ObjectIdentifier{{1, 2}}, 15_000)
		},
		"extensions": func(c *x509.Certificate) {
			for i := range 5000 {
				c.ExtraExtensions = append(c.ExtraExtensions, pkix.Extension{Id: asn1.ObjectIdentifier{1, 2, i}, Critical: true})
			}
		},
		"arcs": func(c *x509.Certificate) { c.UnknownExtKeyUsage = []asn1.ObjectIdentifier{make([]int, 50_000)} },
	} {
		der, parsed, before := issue(edit).Chain[0].Raw, make([]*x509.Certificate, 20), inUse()
		for i := range parsed {
			var err error
			parsed[i], err = x509.ParseCertificate(der)
			require.NoError(t, err)
		}
		assert.GreaterOrEqual(t, parsedSize(der, 0)+len(der), (inUse()-before)/len(parsed), name)
		runtime.KeepAlive(parsed)
	}
}

func TestLinesAboutStrangersAreRationed(t *testing.T) {
	config, _ := newPKI(t)
	inWorld(t, config, func(w *world) {
		fail := func() *peer { return w.connect(here).listening().send("no TLS at all") }
		many(anonymousLinesAtOnce+50, fail)
		assert.Equal(w.t, anonymousLinesAtOnce, strings.Count(w.logged(), "TLS handshake error"))

		request := context.WithValue(w.t.Context(), connKey{}, &conn{})
		w.gate.Log.With("a", 1).InfoContext(request, "about a stranger")
		w.gate.Log.InfoContext(request, "about a user", "user", "Alice")
		w.gate.Log.ErrorContext(request, "about our own failure")
		w.gate.Log.Info("about a chore")
		assert.NotContains(w.t, w.logged(), "about a stranger")
		assert.Equal(w.t, 3, strings.Count(w.logged(), "about "))

		time.Sleep(time.Second)
		many(50, fail)
		assert.Equal(w.t, anonymousLinesAtOnce+anonymousLinesPerSecond, strings.Count(w.logged(), "TLS handshake error"))
		assert.Contains(w.t, w.logged(), "lines_left_out=51")
	})
}

//go:build interop

package interop_test

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"math/big"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const managerService = "GroupManagerService"

// numbered joins count copies of a format, each with its own number.
func numbered(format string, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, strconv.FormatInt(int64(i), 36))
	}
	return text.String()
}

// wide is the costliest shape to canonicalize or to copy: many elements, under nearly as many namespaces as are allowed.
func wide(tag string, elements int) string {
	return "<" + tag + numbered(` xmlns:n%[1]s="urn:%[1]s`+strings.Repeat("n", 240)+`"`, 52) + ">" +
		strings.Repeat(`<n1:a n2:a="" n3:a=""/>`, elements) + "</" + strings.Fields(tag)[0] + ">"
}

type keeper struct {
	wssec.Client
	kept *string
}

func (k keeper) Sign(request *soap.Message) error {
	if err := k.Client.Sign(request); err != nil {
		return err
	}
	*k.kept = string(xmltree.Marshal(request.Envelope))
	return assert.AnError // so that it is not sent
}

func (s *siege) signed(t *testing.T, signer *gsi.Credential, payload string) []byte {
	t.Helper()
	body, err := xmltree.Parse([]byte(payload), xmltree.BulkLimits)
	require.NoError(t, err)
	var message string
	signing := soap.Client{Security: keeper{wssec.Client{Credential: signer, Now: time.Now}, &message}}
	_, err = signing.Call(t.Context(), soap.Endpoint{Address: s.url + "/wsrf/services/" + managerService}, "urn:none", body)
	require.ErrorIs(t, err, assert.AnError)
	return post(managerService, message)
}

// withCertificate returns a credential of Mallory's that has been edited. Its key is the cheapest to use.
func (s *siege) withCertificate(edit func(*x509.Certificate)) *gsi.Credential {
	return s.rig.CA.User("Mallory", toypki.WithKey(toypki.ECKey()), toypki.Edit(edit))
}

func padding(bytes int) func(*x509.Certificate) {
	return func(cert *x509.Certificate) {
		cert.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 999, 1}, Value: slices.Repeat([]byte{0xFF}, bytes)}}
	}
}

// withHugeKey returns a credential whose certificate has an RSA key of 65,536 bits, which nobody holds.
func withHugeKey(t *testing.T, signer *gsi.Credential) *gsi.Credential {
	t.Helper()
	modulus := new(big.Int).SetBytes(slices.Repeat([]byte{0xFF}, 65536/8))
	der, err := x509.CreateCertificate(nil, &x509.Certificate{SerialNumber: big.NewInt(1)}, signer.Chain[0], &rsa.PublicKey{N: modulus, E: 65537}, signer.Key)
	require.NoError(t, err)
	cert, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	return &gsi.Credential{Chain: []*x509.Certificate{cert}, Key: toypki.Key()}
}

// These tests do not run in parallel with others, so that the times they log mean something.

func TestOverLimitInputIsRefusedWithin256MB(t *testing.T) {
	s := newSiege(t)
	mallory := s.rig.CA.Proxy(s.rig.CA.User("Mallory"))
	long := &gsi.Credential{Chain: slices.Repeat(mallory.Chain, 10), Key: mallory.Key}
	forged, whoAmI := toypki.Forged(mallory), post(managerService, envelope("", "<WhoAmI/>"))
	soapy := func(body string) []byte { return post(managerService, envelope("", body)) }
	chunked := bytes.Replace(post(managerService, ""), []byte("Content-Length: 0"), []byte("Transfer-Encoding: chunked"), 1)
	const whoAmITag = `WhoAmI xmlns="urn:gridshare:v1"`

	for _, c := range []struct {
		name    string
		who     caller
		request []byte
		answer  string
	}{
		{"size", caller{}, soapy(strings.Repeat(" ", 1<<20)), "(?s)^413 .*too large.*RequestTooLarge"},
		{"size, unannounced", caller{}, append(chunked, strings.Repeat("8000\r\n"+strings.Repeat(" ", 0x8000)+"\r\n", 32)...), "(?s)^413 .*RequestTooLarge"},
		{"depth", caller{}, soapy(strings.Repeat("<a>", 80_000)), "too deeply.*RequestTooLarge"},
		{"nodes", caller{}, soapy(strings.Repeat("<a/>", 60_000)), "too many nodes.*RequestTooLarge"},
		{"nodes, from a user", caller{credential: mallory}, soapy(strings.Repeat("<a/>", 60_000)), "too many nodes.*RequestTooLarge"},
		{"attributes", caller{}, soapy("<a" + numbered(` a%s=""`, 25_000) + "/>"), "too many attributes.*RequestTooLarge"},
		{"namespaces", caller{}, soapy(strings.Repeat("<a"+numbered(` xmlns:n%s="n"`, 60)+">", 60)), "too many namespace.*RequestTooLarge"},
		{"name", caller{}, soapy("<" + strings.Repeat("a", 200_000) + "/>"), "too long.*RequestTooLarge"},
		{"header blocks", caller{}, post(managerService, envelope(strings.Repeat("<a/>", 4000), "<WhoAmI/>")), "RequestTooLarge.*header blocks"},
		{"entities", caller{}, post(managerService, `<!DOCTYPE a [<!ENTITY a "&a;&a;">]><a>&a;</a>`), "DTDForbidden"},
		{"HTTP headers", caller{}, []byte("GET / HTTP/1.1\r\nHost: x\r\n" + numbered("%s:\n", 50_000) + "\r\n"), "^431 "},
		{"signed elements", caller{}, s.signed(t, forged, wide(whoAmITag, 990)), "signed message may have.*RequestTooLarge"},
		{"signed at the limit, by a stranger", caller{}, s.signed(t, forged, wide(whoAmITag, 900)), "UnknownOperation"},
		{"signer's chain", caller{}, s.signed(t, long, "<"+whoAmITag+"/>"), "at most 16 certificates.*BadMessageSignature"},
		{"signer's key", caller{}, s.signed(t, withHugeKey(t, mallory), "<"+whoAmITag+"/>"), "8192.*BadMessageSignature"},
		{"chain length", caller{credential: long}, whoAmI, "the limit is 16.*CredentialInvalid"},
		{"chain size", caller{credential: s.withCertificate(padding(200_000))}, whoAmI, hungUp},
		{"key size", caller{credential: withHugeKey(t, mallory)}, whoAmI, hungUp},
	} {
		t.Run(c.name, func(t *testing.T) {
			started, before := time.Now(), s.processorTime(t)
			require.Regexp(t, c.answer, s.ask(0, c.who, c.request))
			assert.Less(t, s.processorTime(t)-before, time.Second)
			t.Logf("alone: refused in %s", time.Since(started).Round(time.Millisecond))

			var slowest atomic.Int64
			s.crowd(t, 100, func(n int) {
				started := time.Now()
				if answer := s.ask(n, c.who, c.request); answer != hungUp { // to make room
					assert.Regexp(t, c.answer, answer)
				}
				slowest.Store(max(slowest.Load(), time.Since(started).Milliseconds()))
			})
			t.Logf("the slowest of them was refused in %dms", slowest.Load())
		})
	}
}

func TestStalledConnectionsStayWithin256MB(t *testing.T) {
	s := newSiege(t)
	dense := s.withCertificate(func(cert *x509.Certificate) { cert.URIs = slices.Repeat([]*url.URL{{Path: "a"}}, 18_000) })
	body := post(managerService, strings.Repeat(" ", 256<<10))

	for _, c := range []struct {
		name  string
		size  int
		who   caller
		sends []byte
	}{
		{"silent", 5000, caller{plain: true}, nil},
		{"in the handshake", 3000, caller{plain: true}, append([]byte("\x16\x03\x01\x40\x00\x01\x00\xFF\xFF"), make([]byte, 16_000)...)},
		{"after a chain that parses to megabytes", 300, caller{credential: dense}, []byte("G")},
		{"in the headers", 1200, caller{}, []byte("GET / HTTP/1.1\r\n" + numbered("%s:\n", 4000))},
		{"in the body", 800, caller{}, body[:len(body)-1]},
		{"idle", 800, caller{credential: s.withCertificate(padding(10_000))}, post(managerService, envelope("", "<WhoAmI/>"))},
		{"not reading contracts", 100, caller{}, bytes.Repeat([]byte("GET /wsrf/services/"+managerService+"?singleWsdl HTTP/1.1\r\nHost: x\r\n\r\n"), 5)},
	} {
		t.Run(c.name, func(t *testing.T) {
			connections := make([]net.Conn, c.size)
			s.crowd(t, c.size, func(n int) {
				connection, err := s.dial(n, c.who)
				if assert.NoError(t, err) {
					connections[n] = connection
					_, _ = connection.Write(c.sends) // the server may close it to make room
				}
			})
			for _, connection := range connections {
				if secured, ok := connection.(interface{ NetConn() net.Conn }); ok {
					connection = secured.NetConn() // a TLS goodbye could wait for the server to read
				}
				if connection != nil {
					connection.Close()
				}
			}
		})
	}
	assert.Contains(t, s.log(), "lines_left_out=")
}

package gsi_test

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

type chainCase struct {
	name    string
	chain   func(w *trustWorld) *gsi.Credential
	want    error  // nil for a good chain
	says    string // in the refusal
	differs string // why OpenSSL decides otherwise, if it does
}

func proxyChain(options ...toypki.Option) func(*trustWorld) *gsi.Credential {
	return func(w *trustWorld) *gsi.Credential { return w.proxies(options...) }
}

func proxyOfUser(options ...toypki.Option) func(*trustWorld) *gsi.Credential {
	return func(w *trustWorld) *gsi.Credential { return w.Proxy(w.User("Alice", options...)) }
}

func userWith(options ...toypki.Option) func(*trustWorld) *gsi.Credential {
	return func(w *trustWorld) *gsi.Credential { return w.User("Alice", options...) }
}

func userOfSupplied(options ...toypki.Option) func(*trustWorld) *gsi.Credential {
	return func(w *trustWorld) *gsi.Credential { return w.suppliedBelow(w.CA, options...).User("Alice") }
}

// proxyNamed makes a proxy whose subject is Alice's plus the given CNs.
func proxyNamed(option toypki.Option, cns ...string) func(*trustWorld) *gsi.Credential {
	return func(w *trustWorld) *gsi.Credential {
		alice := w.User("Alice")
		return w.Proxy(alice, option, toypki.Edit(func(c *x509.Certificate) {
			c.RawSubject = alice.Chain[0].RawSubject
			for _, cn := range cns {
				c.RawSubject = toypki.AppendCN(c.RawSubject, cn)
			}
		}))
	}
}

func proxyInfoBytes(der string) toypki.Option {
	return toypki.Edit(func(c *x509.Certificate) { c.ExtraExtensions[0].Value = []byte(der) })
}

func startingIn(delay time.Duration) toypki.Option {
	return toypki.Edit(func(c *x509.Certificate) { c.NotBefore = time.Now().Add(delay) })
}

var (
	privateOID       = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 32473, 1}
	withoutProxyInfo = toypki.Edit(func(c *x509.Certificate) { c.ExtraExtensions = nil })
)

var goodChains = []chainCase{
	{name: "user certificate", chain: userWith()},
	{name: "proxy", chain: proxyChain(unedited)},
	{name: "sixteen certificates", chain: proxyChain(slices.Repeat([]toypki.Option{unedited}, 15)...)},
	{name: "root sent along", chain: func(w *trustWorld) *gsi.Credential { return asChain(w.proxies(unedited).Chain, w.Credential.Chain) }},
	{name: "limited below full and limited", chain: proxyChain(unedited, toypki.Limited(), toypki.Limited())},
	{name: "path lengths used up exactly", chain: proxyChain(toypki.PathLength(2), toypki.PathLength(1), toypki.PathLength(0))},
	{name: "proxy outlives its parent", chain: proxyChain(toypki.Lifetime(time.Hour), toypki.Lifetime(9*time.Hour))},
	{name: "proxy with a text CN", chain: proxyNamed(unedited, "lent to Bob")},
	{name: "RFC 3820 proxy with CN=proxy", chain: proxyNamed(unedited, "proxy")},
	{name: "unknown extension", chain: proxyChain(addingExtension(privateOID, false, 5, 0))},
	{name: "no key usage at all", chain: proxyOfUser(havingUsage(0))},
	{name: "EC user", chain: proxyOfUser(toypki.WithKey(toypki.ECKey()))},
	{name: "Ed25519 proxy", chain: proxyChain(toypki.WithKey(ed25519.NewKeyFromSeed(make([]byte, 32))), unedited)},
	{name: "RSA-PSS signature", chain: userWith(toypki.Edit(func(c *x509.Certificate) { c.SignatureAlgorithm = x509.SHA256WithRSAPSS }))},
	{name: "RSA-8192 key", chain: userWith(toypki.WithKey(hollowKey(8192)))},
	{name: "host without clientAuth", chain: func(w *trustWorld) *gsi.Credential { return w.Host(havingPurposes(x509.ExtKeyUsageServerAuth)) }},
	{name: "ECDSA root", chain: func(w *trustWorld) *gsi.Credential {
		return w.Proxy(w.root(w.Dir, toypki.Options{}, toypki.WithKey(toypki.ECKey())).User("Alice"))
	}},
	{name: "SHA-1 root", chain: func(w *trustWorld) *gsi.Credential {
		return w.root(w.Dir, toypki.Options{}, signedWithSHA1).User("Alice")
	}},
	{name: "installed intermediate, not sent", chain: func(w *trustWorld) *gsi.Credential {
		return asChain(w.Proxy(w.installedBelow(w.CA).User("Alice")).Chain[:2])
	}},
	{name: "intermediates out of order", chain: func(w *trustWorld) *gsi.Credential {
		chain := w.installedBelow(w.installedBelow(w.CA)).User("Alice").Chain
		return asChain(chain[:1], chain[2:], chain[1:2])
	}},
	{name: "old key after a rollover", chain: func(w *trustWorld) *gsi.Credential { w.rollover(); return w.User("Alice") }},
	{name: "new key after a rollover", chain: func(w *trustWorld) *gsi.Credential { return w.rollover().User("Alice") }},

	{name: "clock four minutes ahead", chain: proxyChain(startingIn(4 * time.Minute)),
		differs: "we allow for clock skew at the start of a period"},
	{name: "path length larger than its parent's", chain: proxyChain(toypki.PathLength(2), toypki.PathLength(5)),
		differs: "RFC 3820 and Globus apply the smaller limit, where OpenSSL refuses"},
	{name: "supplied intermediate without a CRL", chain: userOfSupplied(),
		differs: "by default a CRL may be missing"},
	{name: "installed SHA-1 intermediate", chain: func(w *trustWorld) *gsi.Credential { return w.installedBelow(w.CA, signedWithSHA1).User("Alice") },
		differs: "an installed certificate is trusted byte for byte"},
}

var badProxyChains = []chainCase{
	{name: "expired proxy", chain: proxyChain(toypki.Expired()), want: gsi.ErrExpired, says: "grid-proxy-init"},
	{name: "expired parent proxy", chain: proxyChain(toypki.Expired(), toypki.Lifetime(time.Hour)), want: gsi.ErrExpired, says: "expired at"},
	{name: "clock ten minutes ahead", chain: proxyChain(startingIn(10 * time.Minute)), want: gsi.ErrNotYetValid, says: "clocks"},
	{name: "forged proxy", chain: func(w *trustWorld) *gsi.Credential { return toypki.Forged(w.proxies(unedited)) },
		want: gsi.ErrBadSignature, says: "forged"},
	{name: "forged parent proxy", chain: func(w *trustWorld) *gsi.Credential { return w.Proxy(toypki.Forged(w.proxies(unedited))) },
		want: gsi.ErrBadSignature, says: "forged"},
	{name: "proxy of Alice above Bob's certificate", chain: func(w *trustWorld) *gsi.Credential {
		key := toypki.WithKey(toypki.Key())
		return asChain(w.Proxy(w.User("Alice", key)).Chain[:1], w.User("Bob", key).Chain)
	}, want: gsi.ErrBadProxy, says: "not its issuer"},
	{name: "proxy alone", chain: func(w *trustWorld) *gsi.Credential { return asChain(w.proxies(unedited).Chain[:1]) },
		want: gsi.ErrBadProxy, says: "whole chain"},
	{name: "proxy signed by the CA", chain: func(w *trustWorld) *gsi.Credential { return asChain(w.Proxy(w.Credential).Chain, w.Credential.Chain) },
		want: gsi.ErrUntrusted, says: "stands where a user's"},
	{name: "proxy takes another name", chain: proxyChain(toypki.Edit(func(c *x509.Certificate) {
		c.RawSubject = toypki.AppendCN(toypki.UserDN("Bob").DER(), "1")
	})), want: gsi.ErrBadProxy, says: "plus one CN"},
	{name: "proxy adds an OU", chain: proxyChain(toypki.Edit(func(c *x509.Certificate) {
		c.RawSubject = gsi.MustParseDN(toypki.UserDN("Alice").String() + "/OU=1").DER()
	})), want: gsi.ErrBadProxy, says: "plus one CN"},
	{name: "proxy adds a multi-valued RDN", chain: proxyChain(toypki.Edit(func(c *x509.Certificate) {
		c.RawSubject = gsi.MustParseDN(toypki.UserDN("Alice").String() + "/CN=1+UID=root").DER()
	})), want: gsi.ErrBadProxy, says: "plus one CN"},
	{name: "proxy adds two CNs", chain: proxyNamed(unedited, "1", "2"), want: gsi.ErrBadProxy, says: "plus one CN"},
	{name: "proxy adds no CN", chain: proxyNamed(unedited), want: gsi.ErrBadProxy, says: "plus one CN"},
	{name: "proxy with subjectAltName", chain: proxyChain(toypki.Edit(func(c *x509.Certificate) { c.DNSNames = []string{"localhost"} })),
		want: gsi.ErrBadProxy, says: "alternative name"},
	{name: "proxy with issuerAltName", chain: proxyChain(addingExtension(asn1.ObjectIdentifier{2, 5, 29, 18}, false, 0x30, 3, 0x82, 1, 'a')),
		want: gsi.ErrBadProxy, says: "alternative name"},
	{name: "proxy claims to be a CA", chain: proxyChain(toypki.Edit(func(c *x509.Certificate) { c.IsCA, c.BasicConstraintsValid = true, true })),
		want: gsi.ErrBadProxy, says: "claims to be a CA"},
	{name: "unknown critical extension", chain: proxyChain(addingExtension(privateOID, true, 5, 0)), want: gsi.ErrBadProxy, says: privateOID.String()},
	{name: "below path length 0", chain: proxyChain(toypki.PathLength(0), unedited), want: gsi.ErrBadProxy, says: "path length"},
	{name: "two below path length 1", chain: proxyChain(toypki.PathLength(1), toypki.PathLength(9), unedited), want: gsi.ErrBadProxy, says: "path length"},
	{name: "malformed proxyCertInfo", chain: proxyChain(proxyInfoBytes("\x30\x00")), want: gsi.ErrBadProxy, says: "malformed"},
	{name: "user may not sign", chain: proxyOfUser(havingUsage(x509.KeyUsageKeyEncipherment)), want: gsi.ErrUntrusted, says: "digitalSignature"},
	{name: "parent proxy may not sign", chain: proxyChain(havingUsage(x509.KeyUsageKeyEncipherment), unedited), want: gsi.ErrBadProxy, says: "digitalSignature"},
	{name: "legacy proxy", chain: proxyNamed(withoutProxyInfo, "proxy"), want: gsi.ErrLegacyProxy, says: "GT2"},
	{name: "RFC proxy below a legacy one", chain: func(w *trustWorld) *gsi.Credential { return w.Proxy(proxyNamed(withoutProxyInfo, "limited proxy")(w)) },
		want: gsi.ErrLegacyProxy, says: "grid-proxy-init -rfc"},
	{name: "draft proxy", chain: proxyChain(toypki.Edit(func(c *x509.Certificate) {
		c.ExtraExtensions[0].Id = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 222}
	})), want: gsi.ErrLegacyProxy, says: "GT3"},
	{name: "proxy without proxyCertInfo", chain: proxyChain(withoutProxyInfo), want: gsi.ErrBadProxy, says: "no proxyCertInfo"},
	{name: "RSA-1024 proxy", chain: proxyChain(toypki.WithKey(hollowKey(1024))), want: gsi.ErrWeakKey, says: "1024 bits"},
	{name: "SHA-1 proxy", chain: proxyChain(signedWithSHA1), want: gsi.ErrWeakSignature, says: "SHA-1"},

	{name: "full below limited", chain: proxyChain(toypki.Limited(), unedited), want: gsi.ErrBadProxy, says: "full proxy below a limited",
		differs: "OpenSSL leaves proxy policies to the application"},
	{name: "independent", chain: proxyChain(toypki.Language(asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 2}), unedited),
		want: gsi.ErrBadProxy, says: "independent", differs: "OpenSSL leaves proxy policies to the application"},
	{name: "unknown policy language", chain: proxyChain(toypki.Language(privateOID)), want: gsi.ErrBadProxy, says: privateOID.String(),
		differs: "OpenSSL leaves proxy policies to the application"},
	{name: "inheritAll with policy text", chain: proxyChain(proxyInfoBytes("\x30\x0f\x30\x0d\x06\x08\x2b\x06\x01\x05\x05\x07\x15\x01\x04\x01x")),
		want: gsi.ErrBadProxy, says: "policy text", differs: "OpenSSL leaves proxy policies to the application"},
	{name: "negative path length", chain: proxyChain(proxyInfoBytes("\x30\x0f\x02\x01\xff\x30\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x15\x01")),
		want: gsi.ErrBadProxy, says: "malformed", differs: "RFC 3820 allows no negative length; OpenSSL takes -1 for unlimited"},
	{name: "proxyCertInfo not critical", chain: proxyChain(toypki.Edit(func(c *x509.Certificate) { c.ExtraExtensions[0].Critical = false })),
		want: gsi.ErrBadProxy, says: "not critical", differs: "RFC 3820 requires it to be"},
	{name: "leaf may not sign", chain: proxyChain(havingUsage(x509.KeyUsageKeyEncipherment)), want: gsi.ErrBadProxy, says: "digitalSignature",
		differs: "a chain is only ever verified to authenticate its holder"},
	{name: "unreadable loan mark", chain: proxyChain(addingExtension(loanMarkOID, false, 5, 0)), want: gsi.ErrBadProxy, says: "loan mark",
		differs: "OpenSSL does not know the mark"},
	{name: "seventeen certificates", chain: proxyChain(slices.Repeat([]toypki.Option{unedited}, 16)...), want: gsi.ErrChainTooLong, says: "limit is 16",
		differs: "our limit is lower"},
}

var badUserChains = []chainCase{
	{name: "expired user", chain: func(w *trustWorld) *gsi.Credential {
		return w.Proxy(w.User("Alice", toypki.Expired()), toypki.Lifetime(time.Hour))
	}, want: gsi.ErrExpired, says: "ask the CA"},
	{name: "expired root", chain: func(w *trustWorld) *gsi.Credential {
		return w.root(w.Dir, toypki.Options{}, toypki.Expired()).User("Alice")
	},
		want: gsi.ErrExpired, says: "update the CA directory"},
	{name: "expired intermediate", chain: func(w *trustWorld) *gsi.Credential { return w.installedBelow(w.CA, toypki.Expired()).User("Alice") },
		want: gsi.ErrExpired, says: "Toy CA"},
	{name: "revoked user", chain: func(w *trustWorld) *gsi.Credential {
		alice := w.proxies(unedited)
		require.NoError(w.t, w.Revoke(alice))
		return alice
	}, want: gsi.ErrRevoked, says: `CN=Alice Example" (serial`},
	{name: "revoked intermediate", chain: func(w *trustWorld) *gsi.Credential {
		sub := w.installedBelow(w.CA)
		require.NoError(w.t, w.Revoke(sub.Credential))
		return sub.User("Alice")
	}, want: gsi.ErrRevoked, says: "was revoked by"},
	{name: "expired CRL", chain: func(w *trustWorld) *gsi.Credential {
		require.NoError(w.t, w.WriteCRL(w.now.Add(-time.Hour)))
		return w.User("Alice")
	}, want: gsi.ErrCRLUnavailable, says: "fetch-crl"},
	{name: "forged user", chain: func(w *trustWorld) *gsi.Credential { return w.Proxy(toypki.Forged(w.User("Alice"))) },
		want: gsi.ErrBadSignature, says: "forged"},
	{name: "impostor with the root's name, sent along", chain: func(w *trustWorld) *gsi.Credential {
		impostor := w.root(w.t.TempDir(), toypki.Options{Subject: w.Subject}, toypki.WithKey(toypki.ECKey()))
		return asChain(impostor.User("Alice").Chain, impostor.Credential.Chain)
	}, want: gsi.ErrBadSignature, says: "forged"},
	{name: "forged intermediate", chain: func(w *trustWorld) *gsi.Credential {
		sub := w.suppliedBelow(w.CA)
		return asChain(sub.User("Alice").Chain[:1], toypki.Forged(sub.Credential).Chain)
	}, want: gsi.ErrBadSignature, says: "forged"},
	{name: "unknown root, sent along", chain: func(w *trustWorld) *gsi.Credential {
		other := w.root(w.t.TempDir(), toypki.Options{})
		return asChain(other.User("Alice").Chain, other.Credential.Chain)
	}, want: gsi.ErrUntrusted, says: "not a trusted CA"},
	{name: "intermediate neither installed nor sent", chain: func(w *trustWorld) *gsi.Credential { return asChain(userOfSupplied()(w).Chain[:1]) },
		want: gsi.ErrUntrusted, says: "not a trusted CA"},
	{name: "installed intermediate without its root", chain: func(w *trustWorld) *gsi.Credential {
		sub := w.installedBelow(w.CA)
		w.remove(w.CertFile())
		return sub.User("Alice")
	}, want: gsi.ErrUntrusted, says: "not a trusted CA"},
	{name: "user acts as a CA", chain: func(w *trustWorld) *gsi.Credential {
		return w.Proxy(w.User("Bob"), withoutProxyInfo, toypki.Edit(func(c *x509.Certificate) { c.RawSubject = toypki.UserDN("Alice").DER() }))
	}, want: gsi.ErrUntrusted, says: "may not sign certificates"},
	{name: "intermediate without keyCertSign", chain: func(w *trustWorld) *gsi.Credential {
		return w.installedBelow(w.CA, havingUsage(x509.KeyUsageCRLSign)).User("Alice")
	}, want: gsi.ErrUntrusted, says: "may not sign certificates"},
	{name: "CA below path length 0", chain: func(w *trustWorld) *gsi.Credential {
		last := w.installedBelow(w.CA, toypki.Edit(func(c *x509.Certificate) { c.MaxPathLenZero = true }))
		return w.installedBelow(last).User("Alice")
	}, want: gsi.ErrUntrusted, says: "allows 0 CAs below it"},
	{name: "user with an unknown critical extension", chain: userWith(addingExtension(privateOID, true, 5, 0)), want: gsi.ErrUntrusted, says: privateOID.String()},
	{name: "RSA-1536 user", chain: userWith(toypki.WithKey(hollowKey(1536))), want: gsi.ErrWeakKey, says: "minimum is 2048"},
	{name: "RSA-1024 root", chain: func(w *trustWorld) *gsi.Credential {
		key, err := rsa.GenerateKey(rand.Reader, 1024)
		require.NoError(w.t, err)
		return w.root(w.Dir, toypki.Options{}, toypki.WithKey(key)).User("Alice")
	}, want: gsi.ErrWeakKey, says: "Toy CA"},
	{name: "SHA-1 user", chain: proxyOfUser(signedWithSHA1), want: gsi.ErrWeakSignature, says: "SHA-1"},
	{name: "supplied SHA-1 intermediate", chain: userOfSupplied(signedWithSHA1), want: gsi.ErrWeakSignature, says: "SHA-1"},

	{name: "outside the namespace", chain: func(w *trustWorld) *gsi.Credential {
		return w.root(w.Dir, toypki.Options{Namespace: []string{"/C=XX/*"}}).User("Alice")
	}, want: gsi.ErrNamespace, says: ".signing_policy", differs: "OpenSSL reads no signing_policy"},
	{name: "root as the caller", chain: func(w *trustWorld) *gsi.Credential { return w.Credential }, want: gsi.ErrUntrusted, says: "stands where a user's",
		differs: "a chain is only ever verified to authenticate its holder"},
	{name: "certificate for e-mail only", chain: userWith(havingPurposes(x509.ExtKeyUsageEmailProtection)), want: gsi.ErrUntrusted, says: "clientAuth",
		differs: "a chain is only ever verified to authenticate its holder"},
	{name: "empty subject", chain: userWith(toypki.Edit(func(c *x509.Certificate) { c.RawSubject, c.DNSNames = nil, []string{"localhost"} })),
		want: gsi.ErrUntrusted, says: "empty", differs: "a user is a DN"},
	{name: "CA with name constraints", chain: func(w *trustWorld) *gsi.Credential {
		return w.installedBelow(w.CA, toypki.Edit(func(c *x509.Certificate) { c.PermittedDNSDomains = []string{"example.org"} })).User("Alice")
	}, want: gsi.ErrUntrusted, says: "name constraints", differs: "we do not enforce them, so we must refuse"},
	{name: "P-224 key", chain: func(w *trustWorld) *gsi.Credential {
		key, err := ecdsa.GenerateKey(elliptic.P224(), rand.Reader)
		require.NoError(w.t, err)
		return w.User("Alice", toypki.WithKey(key))
	}, want: gsi.ErrWeakKey, says: "224 bits", differs: "our minimum is higher"},
	{name: "RSA-8200 key", chain: userWith(toypki.WithKey(hollowKey(8200))), want: gsi.ErrWeakKey, says: "limit is 8192", differs: "our limit is lower"},
}

func eachChainCase(t *testing.T, run func(t *testing.T, c chainCase, w *trustWorld, cred *gsi.Credential)) {
	for _, c := range slices.Concat(goodChains, badProxyChains, badUserChains) {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := newTrustWorld(t)
			run(t, c, w, c.chain(w))
		})
	}
}

func TestVerifyChains(t *testing.T) {
	eachChainCase(t, func(_ *testing.T, c chainCase, w *trustWorld, cred *gsi.Credential) {
		for range 2 { // the second answer may come from the cache
			if c.want == nil {
				w.accepts(cred)
			} else {
				w.refuses(cred, c.want, c.says)
			}
		}
	})
}

func TestVerifyAgreesWithOpenSSL(t *testing.T) {
	openssl := testenv.Tool(t, "openssl")
	eachChainCase(t, func(t *testing.T, c chainCase, w *trustWorld, cred *gsi.Credential) {
		file := filepath.Join(t.TempDir(), "chain.pem")
		w.write(file, string(gsi.EncodeChain(cred.Chain)))
		out, theirs := exec.Command(openssl, "verify", "-allow_proxy_certs", "-crl_check_all", "-auth_level", "2",
			"-no-CAfile", "-no-CAstore", "-CApath", w.Dir, "-untrusted", file, file).CombinedOutput()
		_, ours := w.Trust.Verify(cred.Chain, w.now)
		if theirs != nil {
			require.Contains(t, string(out), "verification failed")
		}
		assert.Equal(t, c.differs == "", (ours == nil) == (theirs == nil), "we say: %v\nOpenSSL says: %s", ours, out)
	})
}

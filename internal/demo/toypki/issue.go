package toypki

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"net"
	"slices"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
)

const baseDN = "/DC=org/DC=example"

// UserDN returns the DN that User gives a name: /DC=org/DC=example/OU=People/CN=Alice Example.
func UserDN(name string) gsi.DN {
	return gsi.MustParseDN(baseDN + "/OU=People/CN=" + name + " Example")
}

// User issues a certificate for UserDN(name).
func (ca *CA) User(name string, options ...Option) *gsi.Credential {
	return ca.Issue(UserDN(name), options...)
}

// Issue issues a user's certificate for any DN, valid from a day before the CA's Now until two years after.
func (ca *CA) Issue(subject gsi.DN, options ...Option) *gsi.Credential {
	d := ca.draft(subject.DER(), -day, 2*year)
	d.cert.BasicConstraintsValid = true
	d.cert.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
	return d.apply(options).sign(ca.Credential, ca.keys.next)
}

// Host issues a certificate for localhost, 127.0.0.1 and ::1, for use as server and as client.
func (ca *CA) Host(options ...Option) *gsi.Credential {
	host := Edit(func(cert *x509.Certificate) {
		cert.DNSNames = []string{"localhost"}
		cert.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}
		cert.ExtKeyUsage = append(cert.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	})
	return ca.Issue(gsi.MustParseDN(baseDN+"/OU=Services/CN=localhost"), append([]Option{host}, options...)...)
}

var (
	oidCommonName    = asn1.ObjectIdentifier{2, 5, 4, 3}
	oidProxyCertInfo = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 14}
	oidInheritAll    = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 1}
	oidLimited       = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 1, 1, 9}
)

// Proxy makes a full RFC 3820 proxy of any credential, valid for as long as that is; Lifetime(12*time.Hour) gives
// what grid-proxy-init would. It signs whatever it is asked to, so it can make the proxies that SignProxy refuses.
func (ca *CA) Proxy(parent *gsi.Credential, options ...Option) *gsi.Credential {
	d := ca.draft(nil, 0, 0)
	d.cert.NotBefore, d.cert.NotAfter = parent.Chain[0].NotBefore, parent.NotAfter()
	d.cert.RawSubject = AppendCN(parent.Chain[0].RawSubject, d.cert.SerialNumber.String())
	d.proxy = &proxyCertInfo{PathLength: gsi.Unlimited}
	d.proxy.Policy.Language = oidInheritAll
	return d.apply(options).sign(parent, ca.keys.next)
}

// AppendCN returns a DER name with one more CN at its end.
func AppendCN(name []byte, cn string) []byte {
	var rdns []asn1.RawValue
	must(asn1.Unmarshal(name, &rdns))
	last := must(asn1.Marshal(pkix.RelativeDistinguishedNameSET{{Type: oidCommonName, Value: cn}}))
	return must(asn1.Marshal(append(rdns, asn1.RawValue{FullBytes: last})))
}

// Forged returns a copy of a credential in which the leaf's signature is wrong.
func Forged(cred *gsi.Credential) *gsi.Credential {
	der := bytes.Clone(cred.Chain[0].Raw)
	der[len(der)-1] ^= 1
	return &gsi.Credential{Chain: append([]*x509.Certificate{must(x509.ParseCertificate(der))}, cred.Chain[1:]...), Key: cred.Key}
}

type proxyCertInfo struct {
	PathLength int `asn1:"optional,default:-1"`
	Policy     struct{ Language asn1.ObjectIdentifier }
}

// A draft is a certificate that is not yet signed.
type draft struct {
	now   time.Time
	cert  x509.Certificate
	key   crypto.Signer
	proxy *proxyCertInfo
	edits []func(*x509.Certificate)
}

func (ca *CA) draft(subject []byte, from, until time.Duration) *draft {
	return &draft{now: ca.now, cert: x509.Certificate{
		SerialNumber: must(rand.Int(rand.Reader, big.NewInt(1<<62))),
		RawSubject:   subject,
		NotBefore:    ca.now.Add(from),
		NotAfter:     ca.now.Add(until),
		KeyUsage:     x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment,
	}}
}

func (d *draft) apply(options []Option) *draft {
	for _, option := range options {
		option(d)
	}
	if d.proxy != nil {
		d.cert.ExtraExtensions = []pkix.Extension{{Id: oidProxyCertInfo, Critical: true, Value: must(asn1.Marshal(*d.proxy))}}
	}
	for _, edit := range d.edits {
		edit(&d.cert)
	}
	return d
}

// sign returns the new certificate with the signer's chain, less any root. A nil signer makes a root.
func (d *draft) sign(signer *gsi.Credential, defaultKey func() crypto.Signer) *gsi.Credential {
	if d.key == nil {
		d.key = defaultKey()
	}
	parent, parentKey := &d.cert, d.key
	var above []*x509.Certificate
	if signer != nil {
		parent, parentKey = signer.Chain[0], signer.Key
		above = slices.DeleteFunc(slices.Clone(signer.Chain), func(cert *x509.Certificate) bool {
			return bytes.Equal(cert.RawSubject, cert.RawIssuer) && len(cert.AuthorityKeyId) == 0
		})
		d.cert.AuthorityKeyId = parent.SubjectKeyId // crypto/x509 leaves it out when a CA certifies its own next key
	}
	cert := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, &d.cert, parent, d.key.Public(), parentKey))))
	return &gsi.Credential{Chain: append([]*x509.Certificate{cert}, above...), Key: d.key}
}

// Package receipt signs and verifies the receipts of loans: small XML documents, with an enveloped signature by the
// service's host certificate, that a lender can show to a site.
package receipt

import (
	"crypto"
	"crypto/x509"
	"encoding"
	"encoding/asn1"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"math/big"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Receipt says who held a proxy of whom, for what and when.
type Receipt struct {
	Loan           stubs.LoanID `json:"loan"`
	Group          stubs.URI    `json:"group"`
	Lender         gsi.DN       `json:"lender"`
	Borrower       gsi.DN       `json:"borrower"`
	Resource       resource.URL `json:"resource"`
	Serial         string       `json:"serial"`
	KeyFingerprint string       `json:"key_fingerprint"`
	From           netip.Addr   `json:"from"`
	Started        time.Time    `json:"started"`
	Ends           time.Time    `json:"ends"`
}

// ErrNotReceipt means that a document is something else altogether.
var ErrNotReceipt = errors.New("not a loan receipt")

var (
	rootName = xml.Name{Space: stubs.Namespace, Local: "LoanReceipt"}
	limits   = xmltree.Limits{Bytes: 128 << 10, Depth: 16, Nodes: 500, Attributes: 16, Namespaces: 16} // a receipt has 3 kB
)

type field struct {
	name  string
	value interface {
		encoding.TextMarshaler
		encoding.TextUnmarshaler
	}
}

func (r *Receipt) fields() []field {
	return []field{
		{"Loan", (*plain)(&r.Loan)}, {"Group", (*plain)(&r.Group)}, {"Lender", &r.Lender}, {"Borrower", &r.Borrower}, {"Resource", &r.Resource},
		{"Serial", (*plain)(&r.Serial)}, {"KeyFingerprint", (*plain)(&r.KeyFingerprint)}, {"From", &r.From},
		{"Started", &r.Started}, {"Ends", &r.Ends},
	}
}

type plain string

func (p *plain) MarshalText() ([]byte, error) { return []byte(*p), nil }

func (p *plain) UnmarshalText(text []byte) error {
	*p = plain(text)
	return nil
}

// Sign returns the receipt as a signed document, with the host's chain in it.
func Sign(r Receipt, host *gsi.Credential) ([]byte, error) {
	root := etree.NewElement(rootName.Local)
	root.CreateAttr("xmlns", rootName.Space)
	for _, f := range r.fields() {
		text, err := f.value.MarshalText()
		if err != nil {
			return nil, err
		}
		root.CreateText("\n  ")
		root.CreateElement(f.name).SetText(string(text))
	}
	root.CreateText("\n  ")

	signer, err := dsig.NewSigningContext(wssec.Signer{Signer: host.Key}, host.TLSCertificate().Certificate)
	if err != nil {
		return nil, err
	}
	signer.Hash, signer.Canonicalizer = crypto.SHA256, dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	signed, err := signer.SignEnveloped(root)
	if err != nil {
		return nil, err
	}
	return append(xmltree.Marshal(signed), '\n'), nil
}

// Verify returns what a receipt says and who signed it. The signer must be trusted now, and be the host of the group's URL.
func Verify(document []byte, trust *gsi.Trust, now time.Time) (r Receipt, signer gsi.DN, err error) {
	root, err := xmltree.Parse(document, limits)
	if err != nil {
		return r, signer, fmt.Errorf("%w: %w", ErrNotReceipt, err)
	}
	if !xmltree.Is(root, rootName) {
		return r, signer, ErrNotReceipt
	}
	chain, err := claimedChain(root)
	if err != nil {
		return r, signer, err
	}
	if chain[0].PublicKeyAlgorithm == x509.ECDSA {
		recodeECDSA(xmltree.Child(xmltree.Child(root, ds("Signature")), ds("SignatureValue")))
	}
	validator := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: chain[:1]})
	validator.Clock = dsig.NewFakeClockAt(chain[0].NotBefore) // the dates are for VerifyServer to judge
	verified, err := validator.Validate(root)
	if err != nil {
		return r, signer, fmt.Errorf("the receipt has been altered, or its signature is damaged: %w", err)
	}
	if r, err = read(verified); err != nil {
		return Receipt{}, signer, err
	}
	group, err := url.Parse(string(r.Group))
	if err == nil {
		err = trust.VerifyServer(chain, group.Hostname(), now)
	}
	if err != nil {
		return Receipt{}, signer, fmt.Errorf("the receipt is not signed by its group's service: %w", err)
	}
	signer, err = gsi.DNFromDER(chain[0].RawSubject)
	return r, signer, err
}

func ds(local string) xml.Name { return xml.Name{Space: dsig.Namespace, Local: local} }

func binary(element *etree.Element) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(xmltree.Value(element)), ""))
}

// recodeECDSA turns a standard SignatureValue into the DER that goxmldsig expects. A damaged one is left to fail there.
func recodeECDSA(value *etree.Element) {
	raw, err := binary(value)
	if err != nil || len(raw) == 0 {
		return
	}
	r, s := new(big.Int).SetBytes(raw[:len(raw)/2]), new(big.Int).SetBytes(raw[len(raw)/2:])
	if der, err := asn1.Marshal([]*big.Int{r, s}); err == nil {
		value.SetText(base64.StdEncoding.EncodeToString(der))
	}
}

// claimedChain returns the certificates of the signature, which must use no SHA-1.
func claimedChain(root *etree.Element) ([]*x509.Certificate, error) {
	for _, method := range root.FindElements("//*[@Algorithm]") {
		if strings.HasSuffix(method.SelectAttrValue("Algorithm", ""), "sha1") {
			return nil, errors.New("the receipt is signed with SHA-1, which gridshare never uses")
		}
	}
	data := xmltree.Child(xmltree.Child(xmltree.Child(root, ds("Signature")), ds("KeyInfo")), ds("X509Data"))
	var chain []*x509.Certificate
	for _, element := range xmltree.Children(data, ds("X509Certificate")) {
		der, err := binary(element)
		if err != nil {
			return nil, fmt.Errorf("a certificate in the receipt: %w", err)
		}
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, fmt.Errorf("a certificate in the receipt: %w", err)
		}
		chain = append(chain, certificate)
	}
	if len(chain) == 0 {
		return nil, errors.New("the receipt is not signed")
	}
	return chain, nil
}

func read(verified *etree.Element) (r Receipt, err error) {
	for _, f := range r.fields() {
		elements := xmltree.Children(verified, xml.Name{Space: rootName.Space, Local: f.name})
		if len(elements) != 1 {
			return r, fmt.Errorf("the receipt must have one %s", f.name)
		}
		if err := f.value.UnmarshalText([]byte(elements[0].Text())); err != nil {
			return r, fmt.Errorf("the receipt's %s: %w", f.name, err)
		}
	}
	return r, nil
}

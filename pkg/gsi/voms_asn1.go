package gsi

import (
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

var (
	oidVOMS        = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 5}
	oidVOMSFQANs   = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 4}
	oidVOMSSigners = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 10}
	oidACTargets   = asn1.ObjectIdentifier{2, 5, 29, 55}
)

// The forms of GeneralName that VOMS uses, and the tag that RFC 5755 gives each first alternative.
var (
	tagDNSName       = tag.Tag(2).ContextSpecific()
	tagDirectoryName = tag.Tag(4).ContextSpecific().Constructed()
	tagURI           = tag.Tag(6).ContextSpecific()
	tagFirstChoice   = tag.Tag(0).ContextSpecific().Constructed()
)

// attributeCert is an RFC 5755 attribute certificate in the VOMS profile (OGF GFD.182). Nothing in it is
// verified, but all of its text is printable ASCII.
type attributeCert struct {
	raw               []byte
	signed, signature []byte
	algorithm         asn1.ObjectIdentifier
	issuer            DN
	signers           [][]byte // DER certificates, the signer's own first

	holderName   DN
	holderSerial *big.Int

	vo, server          string // server is HOST:PORT
	fqans               []string
	notBefore, notAfter time.Time

	targeted        bool
	targets         []string
	unknownCritical asn1.ObjectIdentifier
}

// attributeCerts returns those of the certificate nearest the leaf that has the VOMS extension.
// They replace any higher in the chain, which is how voms-proxy-init -noregen renews or changes attributes.
func attributeCerts(chain []*x509.Certificate) ([]*attributeCert, error) {
	for _, cert := range chain {
		if extension := extensionOf(cert, oidVOMS); extension != nil {
			return parseVOMSExtension(extension.Value)
		}
	}
	return nil, nil
}

func parseVOMSExtension(der cryptobyte.String) ([]*attributeCert, error) {
	elements, ok := wrappedSequence(der)
	if !ok {
		return nil, errors.New("the VOMS extension is not a list of attribute certificates")
	}
	certs := make([]*attributeCert, len(elements))
	for i, element := range elements {
		certs[i] = new(attributeCert)
		if err := certs[i].parse(element); err != nil {
			return nil, fmt.Errorf("VOMS attribute certificate %d: %w", i+1, err)
		}
	}
	return certs, nil
}

func (ac *attributeCert) parse(der cryptobyte.String) error {
	var whole, signed, info, outerAlgorithm, innerAlgorithm cryptobyte.String
	var innerOID asn1.ObjectIdentifier
	var version int
	ac.raw = der
	if !der.ReadASN1(&whole, tag.SEQUENCE) || !whole.ReadASN1Element(&signed, tag.SEQUENCE) ||
		!whole.ReadASN1(&outerAlgorithm, tag.SEQUENCE) || !outerAlgorithm.ReadASN1ObjectIdentifier(&ac.algorithm) ||
		!whole.ReadASN1BitStringAsBytes(&ac.signature) || !whole.Empty() {
		return errors.New("malformed signature")
	}
	ac.signed = signed

	switch {
	case !signed.ReadASN1(&info, tag.SEQUENCE) || !info.ReadASN1Integer(&version) || version != 1:
		return errors.New("not version 2")
	case !ac.readHolder(&info):
		return errors.New("malformed holder")
	case !ac.readIssuer(&info):
		return errors.New("malformed issuer")
	case !info.ReadASN1(&innerAlgorithm, tag.SEQUENCE) || !innerAlgorithm.ReadASN1ObjectIdentifier(&innerOID) || !innerOID.Equal(ac.algorithm):
		return errors.New("its two signature algorithms differ")
	case !info.SkipASN1(tag.INTEGER):
		return errors.New("malformed serial number")
	case !ac.readValidity(&info):
		return errors.New("malformed validity period")
	case !ac.readAttributes(&info):
		return errors.New("malformed VO name or FQANs")
	case !info.SkipOptionalASN1(tag.BIT_STRING) || !ac.readExtensions(&info) || !info.Empty():
		return errors.New("malformed or repeated extensions")
	}
	return nil
}

// readHolder accepts only a baseCertificateID, the one form that names a single certificate.
func (ac *attributeCert) readHolder(info *cryptobyte.String) bool {
	var holder, id cryptobyte.String
	ac.holderSerial = new(big.Int)
	return info.ReadASN1(&holder, tag.SEQUENCE) && holder.ReadASN1(&id, tagFirstChoice) && holder.Empty() &&
		readSoleDN(&id, &ac.holderName) && id.ReadASN1Integer(ac.holderSerial) &&
		id.SkipOptionalASN1(tag.BIT_STRING) && id.Empty()
}

func (ac *attributeCert) readIssuer(info *cryptobyte.String) bool {
	var form cryptobyte.String
	return info.ReadASN1(&form, tagFirstChoice) && readSoleDN(&form, &ac.issuer) && form.Empty()
}

func (ac *attributeCert) readValidity(info *cryptobyte.String) bool {
	var period cryptobyte.String
	return info.ReadASN1(&period, tag.SEQUENCE) &&
		period.ReadASN1GeneralizedTime(&ac.notBefore) && period.ReadASN1GeneralizedTime(&ac.notAfter) && period.Empty()
}

// readAttributes wants exactly one FQAN attribute, and passes over other kinds.
func (ac *attributeCert) readAttributes(info *cryptobyte.String) bool {
	var attributes cryptobyte.String
	if !info.ReadASN1(&attributes, tag.SEQUENCE) {
		return false
	}
	for !attributes.Empty() {
		var attribute, values cryptobyte.String
		var kind asn1.ObjectIdentifier
		if !attributes.ReadASN1(&attribute, tag.SEQUENCE) || !attribute.ReadASN1ObjectIdentifier(&kind) ||
			!attribute.ReadASN1(&values, tag.SET) || !attribute.Empty() {
			return false
		}
		if kind.Equal(oidVOMSFQANs) && (ac.fqans != nil || !ac.readFQANs(values)) {
			return false
		}
	}
	return ac.fqans != nil
}

// readFQANs reads an IetfAttrSyntax whose policy authority is VO://HOST:PORT.
func (ac *attributeCert) readFQANs(values cryptobyte.String) bool {
	var syntax, authorities, list cryptobyte.String
	var authority string
	if !values.ReadASN1(&syntax, tag.SEQUENCE) || !values.Empty() ||
		!syntax.ReadASN1(&authorities, tagFirstChoice) || !readASCII(&authorities, tagURI, &authority) || !authorities.Empty() ||
		!syntax.ReadASN1(&list, tag.SEQUENCE) || !syntax.Empty() {
		return false
	}
	for !list.Empty() {
		var fqan string
		if !readASCII(&list, tag.OCTET_STRING, &fqan) {
			return false
		}
		ac.fqans = append(ac.fqans, fqan)
	}
	var found bool
	ac.vo, ac.server, found = strings.Cut(authority, "://")
	return found && ac.fqans != nil
}

func (ac *attributeCert) readExtensions(info *cryptobyte.String) bool {
	var extensions cryptobyte.String
	if !info.ReadOptionalASN1(&extensions, nil, tag.SEQUENCE) {
		return false
	}
	for !extensions.Empty() {
		var extension, value cryptobyte.String
		var id asn1.ObjectIdentifier
		critical := false
		ok := extensions.ReadASN1(&extension, tag.SEQUENCE) && extension.ReadASN1ObjectIdentifier(&id) &&
			(!extension.PeekASN1Tag(tag.BOOLEAN) || extension.ReadASN1Boolean(&critical)) &&
			extension.ReadASN1(&value, tag.OCTET_STRING) && extension.Empty()
		switch {
		case !ok:
		case id.Equal(oidVOMSSigners):
			ok = ac.signers == nil && ac.readSigners(value)
		case id.Equal(oidACTargets):
			ok = !ac.targeted && ac.readTargets(value)
		case critical:
			ac.unknownCritical = id
		}
		if !ok {
			return false
		}
	}
	return true
}

func (ac *attributeCert) readSigners(value cryptobyte.String) bool {
	ac.signers, _ = wrappedSequence(value)
	return len(ac.signers) > 0
}

// readTargets keeps the targets that are host names. Others, such as groups of hosts, can never match.
func (ac *attributeCert) readTargets(value cryptobyte.String) bool {
	elements, ok := wrappedSequence(value)
	ac.targeted = true
	for _, element := range elements {
		var name cryptobyte.String
		var host string
		target := cryptobyte.String(element)
		if target.PeekASN1Tag(tag.SEQUENCE) { // VOMS adds one to what RFC 5755 defines.
			var inner cryptobyte.String
			target.ReadASN1(&inner, tag.SEQUENCE)
			target = inner
		}
		if target.ReadASN1(&name, tagFirstChoice) && (readASCII(&name, tagURI, &host) || readASCII(&name, tagDNSName, &host)) {
			ac.targets = append(ac.targets, host)
		}
	}
	return ok
}

// wrappedSequence returns the encoded elements of SEQUENCE { SEQUENCE OF ... }, the shape of every list in VOMS.
func wrappedSequence(der cryptobyte.String) (elements [][]byte, ok bool) {
	var outer, list cryptobyte.String
	if !der.ReadASN1(&outer, tag.SEQUENCE) || !der.Empty() || !outer.ReadASN1(&list, tag.SEQUENCE) || !outer.Empty() {
		return nil, false
	}
	for !list.Empty() {
		var element cryptobyte.String
		if !list.ReadAnyASN1Element(&element, new(tag.Tag)) {
			return nil, false
		}
		elements = append(elements, element)
	}
	return elements, true
}

// readSoleDN reads GeneralNames that hold one directory name and nothing else.
func readSoleDN(s *cryptobyte.String, out *DN) bool {
	var names, name cryptobyte.String
	if !s.ReadASN1(&names, tag.SEQUENCE) || !names.ReadASN1(&name, tagDirectoryName) || !names.Empty() {
		return false
	}
	var err error
	*out, err = DNFromDER(name)
	return err == nil
}

// readASCII reads printable ASCII with the given tag. It leaves s alone if the tag is another.
func readASCII(s *cryptobyte.String, want tag.Tag, out *string) bool {
	var text []byte
	if !s.PeekASN1Tag(want) || !s.ReadASN1Bytes(&text, want) || slices.ContainsFunc(text, func(b byte) bool { return b < ' ' || b > '~' }) {
		return false
	}
	*out = string(text)
	return true
}

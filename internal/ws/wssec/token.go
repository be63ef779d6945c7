package wssec

import (
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// encodeToken returns a BinarySecurityToken's ValueType and content for a chain that has its leaf first.
func encodeToken(chain []*x509.Certificate) (valueType string, der []byte, err error) {
	if len(chain) == 1 {
		return certificateType, chain[0].Raw, nil
	}
	var path []asn1.RawValue
	for _, cert := range slices.Backward(chain) {
		path = append(path, asn1.RawValue{FullBytes: cert.Raw})
	}
	der, err = asn1.Marshal(path)
	return pathType, der, err
}

// readChain returns the certificates that a KeyInfo holds or points to, leaf first.
func (h *header) readChain(keyInfo *etree.Element) ([]*x509.Certificate, error) {
	ders, err := h.findCertificates(keyInfo)
	if err != nil {
		return nil, err
	}
	if len(ders) == 0 {
		return nil, fmt.Errorf("%w: the signer's certificates are not in the message; "+
			"send them in a BinarySecurityToken, and refer to it directly", ErrToken)
	}
	size := 0
	for _, der := range ders {
		size += len(der)
	}
	if len(ders) > MaxCertificates || size > MaxTokenBytes {
		return nil, fmt.Errorf("%w: at most %d certificates and %d bytes are allowed", ErrToken, MaxCertificates, MaxTokenBytes)
	}
	chain := make([]*x509.Certificate, len(ders))
	for i, der := range ders {
		if chain[i], err = x509.ParseCertificate(der); err != nil {
			return nil, fmt.Errorf("%w: cannot read a certificate: %.200q", ErrToken, err.Error())
		}
	}
	return chain, nil
}

func (h *header) findCertificates(keyInfo *etree.Element) ([][]byte, error) {
	source := onlyChild(keyInfo)
	if xmltree.Is(source, wsse("SecurityTokenReference")) {
		source = onlyChild(source)
	}
	switch {
	case xmltree.Is(source, wsse("Reference")):
		token, err := h.resolve(source)
		if err != nil {
			return nil, err
		}
		if !xmltree.Is(token, wsse("BinarySecurityToken")) || token.Parent() != h.security {
			return nil, fmt.Errorf("%w: KeyInfo must refer to a BinarySecurityToken in the Security header", ErrToken)
		}
		return decodeToken(token)
	case xmltree.Is(source, wsse("KeyIdentifier")) && attr(source, "ValueType") == certificateType:
		return decodeToken(source)
	case xmltree.Is(source, ds("X509Data")):
		var ders [][]byte
		for _, certificate := range xmltree.Children(source, ds("X509Certificate")) {
			der, err := decodeBase64(certificate.Tag, certificate.Text())
			if err != nil {
				return nil, err
			}
			ders = append(ders, der)
		}
		return ders, nil
	}
	return nil, nil
}

func onlyChild(parent *etree.Element) *etree.Element {
	if children := parent.ChildElements(); len(children) == 1 {
		return children[0]
	}
	return nil
}

func decodeToken(token *etree.Element) ([][]byte, error) {
	if encoding := attr(token, "EncodingType"); encoding != "" && encoding != base64Encoding {
		return nil, fmt.Errorf("%w: the EncodingType is %.200q, not Base64Binary", ErrToken, encoding)
	}
	der, err := decodeBase64(token.Tag, token.Text())
	if err != nil {
		return nil, err
	}
	switch valueType := attr(token, "ValueType"); valueType {
	case certificateType:
		return [][]byte{der}, nil
	case pathType:
		return splitPath(der)
	default:
		return nil, fmt.Errorf("%w: the ValueType is %.200q, not X509PKIPathv1 or X509v3", ErrToken, valueType)
	}
}

// splitPath turns a PkiPath, which has the signer last, into certificates with the signer first.
// It stops at one certificate over the limit.
func splitPath(der []byte) ([][]byte, error) {
	bad := fmt.Errorf("%w: an X509PKIPathv1 token must be a DER SEQUENCE of certificates", ErrToken)
	var path asn1.RawValue
	if rest, err := asn1.Unmarshal(der, &path); err != nil || len(rest) > 0 || path.Tag != asn1.TagSequence {
		return nil, bad
	}
	var ders [][]byte
	for rest := path.Bytes; len(rest) > 0 && len(ders) <= MaxCertificates; {
		var certificate asn1.RawValue
		var err error
		if rest, err = asn1.Unmarshal(rest, &certificate); err != nil {
			return nil, bad
		}
		ders = append(ders, certificate.FullBytes)
	}
	slices.Reverse(ders)
	return ders, nil
}

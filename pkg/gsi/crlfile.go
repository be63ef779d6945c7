package gsi

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync"

	"golang.org/x/crypto/cryptobyte"
	cbasn1 "golang.org/x/crypto/cryptobyte/asn1"
)

var (
	oidExtDeltaCRL          = asn1.ObjectIdentifier{2, 5, 29, 27}
	oidExtDistributionPoint = asn1.ObjectIdentifier{2, 5, 29, 28}

	errMalformedCRL = errors.New("it is not a CRL in PEM or DER, or is cut short")
)

// A crl is a revocation list of version 1 or 2. crypto/x509 reads only version 2, and spends many times
// the file's size on the entries, so we walk those ourselves and leave the rest to it.
type crl struct {
	header    *x509.RevocationList // without the entries
	issuer    DN
	issuerKey NameKey
	hashes    []string // of the issuer's name
	scope     crlScope
	signed    []byte
	serials   [][]byte // without leading zeros, sorted

	signers  sync.Map // from a CA's public key to whether it signed the list
	reported sync.Once
}

func parseCRLFile(raw []byte) ([]*crl, error) {
	ders := [][]byte{raw}
	if input := cryptobyte.String(raw); !input.SkipASN1(cbasn1.SEQUENCE) || len(bytes.TrimSpace(input)) > 0 {
		var err error
		if ders, err = blocksOfType(raw, "CRL"); err != nil || len(ders) == 0 {
			return nil, errMalformedCRL
		}
	}
	lists := make([]*crl, len(ders))
	for i, der := range ders {
		var err error
		if lists[i], err = parseCRL(der); err != nil {
			return nil, err
		}
	}
	return lists, nil
}

func parseCRL(der []byte) (*crl, error) {
	signed, entries, header, ok := cutCRLEntries(der)
	if !ok {
		return nil, errMalformedCRL
	}
	list := &crl{signed: signed}
	var err error
	if list.header, err = x509.ParseRevocationList(header); err != nil {
		return nil, errMalformedCRL
	}
	if list.issuer, err = DNFromDER(list.header.RawIssuer); err != nil {
		return nil, err
	}
	list.issuerKey, list.hashes = list.issuer.Key(), nameHashes(list.header.RawIssuer)
	for _, extension := range list.header.Extensions {
		switch {
		case extension.Id.Equal(oidExtDistributionPoint):
			if list.scope, ok = parseCRLScope(extension.Value); !ok {
				return nil, errors.New("it is an indirect or partial CRL; install the CA's complete one")
			}
		case extension.Id.Equal(oidExtDeltaCRL):
			return nil, errors.New("it is a delta CRL; install the CA's complete one")
		case extension.Critical:
			return nil, fmt.Errorf("it has the unknown critical extension %s", extension.Id)
		}
	}
	if list.serials, err = parseCRLEntries(entries); err != nil {
		return nil, err
	}
	return list, nil
}

// cutCRLEntries returns the signed part of a CRL, its entries, and the same CRL as version 2 without them.
func cutCRLEntries(input cryptobyte.String) (signed, entries cryptobyte.String, header []byte, ok bool) {
	var signature, fields cryptobyte.String
	if !input.ReadASN1(&signature, cbasn1.SEQUENCE) || !signature.ReadASN1Element(&signed, cbasn1.SEQUENCE) {
		return nil, nil, nil, false
	}
	const version2 = 1
	version := 0
	if rest := signed; !rest.ReadASN1(&fields, cbasn1.SEQUENCE) ||
		fields.PeekASN1Tag(cbasn1.INTEGER) && !fields.ReadASN1Integer(&version) || version < 0 || version > version2 {
		return nil, nil, nil, false
	}
	before := fields
	var algorithm, name cryptobyte.String
	if !fields.ReadASN1(&algorithm, cbasn1.SEQUENCE) || !fields.ReadASN1(&name, cbasn1.SEQUENCE) || !skipTime(&fields) { // thisUpdate
		return nil, nil, nil, false
	}
	skipTime(&fields) // nextUpdate
	before = before[:len(before)-len(fields)]
	if !fields.ReadOptionalASN1(&entries, nil, cbasn1.SEQUENCE) {
		return nil, nil, nil, false
	}
	if rest := fields; !rest.SkipOptionalASN1(constructedTag(0)) || !rest.Empty() { // extensions
		return nil, nil, nil, false
	}
	var b cryptobyte.Builder
	b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddASN1Int64(version2)
			b.AddBytes(before)
			b.AddBytes(fields)
		})
		b.AddBytes(signature)
	})
	return signed, entries, b.BytesOrPanic(), true
}

func skipTime(s *cryptobyte.String) bool {
	if s.PeekASN1Tag(cbasn1.UTCTime) {
		return s.SkipASN1(cbasn1.UTCTime)
	}
	return s.PeekASN1Tag(cbasn1.GeneralizedTime) && s.SkipASN1(cbasn1.GeneralizedTime)
}

func constructedTag(n uint8) cbasn1.Tag { return cbasn1.Tag(n).ContextSpecific().Constructed() }

// parseCRLEntries counts every entry as revoked, whatever its date and reason.
func parseCRLEntries(entries cryptobyte.String) ([][]byte, error) {
	var serials [][]byte
	for !entries.Empty() {
		var entry, serial, extensions, extension cryptobyte.String
		if !entries.ReadASN1(&entry, cbasn1.SEQUENCE) || !entry.ReadASN1(&serial, cbasn1.INTEGER) ||
			!skipTime(&entry) || !entry.ReadOptionalASN1(&extensions, nil, cbasn1.SEQUENCE) {
			return nil, errMalformedCRL
		}
		for !extensions.Empty() {
			critical := false
			if !extensions.ReadASN1(&extension, cbasn1.SEQUENCE) || !extension.SkipASN1(cbasn1.OBJECT_IDENTIFIER) ||
				extension.PeekASN1Tag(cbasn1.BOOLEAN) && !extension.ReadASN1Boolean(&critical) {
				return nil, errMalformedCRL
			}
			if critical {
				return nil, errors.New("an entry has a critical extension, as in an indirect CRL; install the CA's own")
			}
		}
		serials = append(serials, bytes.TrimLeft(serial, "\x00"))
	}
	slices.SortFunc(serials, bytes.Compare)
	return serials, nil
}

func (c *crl) revokes(serial *big.Int) bool {
	if serial.Sign() < 0 { // the list has it in two's complement
		width := new(big.Int).Not(serial).BitLen()/8 + 1
		serial = new(big.Int).Add(serial, new(big.Int).Lsh(big.NewInt(1), uint(8*width)))
	}
	_, found := slices.BinarySearchFunc(c.serials, serial.Bytes(), bytes.Compare)
	return found
}

// isSignedBy accepts SHA-1, which old roots still use: nobody but the CA chooses what a CRL says.
func (c *crl) isSignedBy(ca *issuer) bool {
	if !allowsUsage(ca.cert, x509.KeyUsageCRLSign) || keyFault(ca.cert.PublicKey) != "" {
		return false
	}
	key := string(ca.cert.RawSubjectPublicKeyInfo)
	good, known := c.signers.Load(key)
	if !known {
		good = ca.cert.CheckSignature(c.header.SignatureAlgorithm, c.signed, c.header.Signature) == nil
		c.signers.Store(key, good)
	}
	return good == true
}

// A crlScope is an issuing distribution point (RFC 5280, section 5.2.5). The zero value covers every certificate.
type crlScope struct {
	urls               []string
	onlyUsers, onlyCAs bool
}

// parseCRLScope fails for a list that is indirect, or covers only some reasons or attribute certificates.
func parseCRLScope(input cryptobyte.String) (scope crlScope, ok bool) {
	var fields, point, names, name, flag cryptobyte.String
	if !input.ReadASN1(&fields, cbasn1.SEQUENCE) ||
		!fields.ReadOptionalASN1(&point, nil, constructedTag(0)) || !point.ReadOptionalASN1(&names, nil, constructedTag(0)) ||
		!fields.ReadOptionalASN1(&flag, &scope.onlyUsers, cbasn1.Tag(1).ContextSpecific()) ||
		!fields.ReadOptionalASN1(&flag, &scope.onlyCAs, cbasn1.Tag(2).ContextSpecific()) || !fields.Empty() {
		return crlScope{}, false
	}
	for !names.Empty() {
		var tag cbasn1.Tag
		if !names.ReadAnyASN1(&name, &tag) {
			return crlScope{}, false
		}
		if tag == cbasn1.Tag(6).ContextSpecific() {
			scope.urls = append(scope.urls, string(name))
		}
	}
	return scope, true
}

func (s crlScope) covers(cert *x509.Certificate) bool {
	if s.onlyUsers && cert.IsCA || s.onlyCAs && !cert.IsCA {
		return false
	}
	return len(s.urls) == 0 || len(cert.CRLDistributionPoints) == 0 ||
		slices.ContainsFunc(cert.CRLDistributionPoints, func(url string) bool { return slices.Contains(s.urls, url) })
}

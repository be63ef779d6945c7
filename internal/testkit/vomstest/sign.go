package vomstest

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/demo/toypki"
)

var (
	oidSHA256WithRSA   = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 11}
	oidECDSAWithSHA256 = asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}
)

// Sign returns a DER attribute certificate for a user's certificate, which lasts from now on.
func (vo *VO) Sign(holder *x509.Certificate, lifetime time.Duration, fqans ...string) []byte {
	const first, directoryName, uri, set = 0xA0, 0xA4, 0x86, 0x31
	var values [][]byte
	for _, fqan := range fqans {
		if !strings.Contains(fqan, "/Role=") {
			fqan += "/Role=NULL"
		}
		values = append(values, element(asn1.TagOctetString, []byte(fqan+"/Capability=NULL")))
	}
	now, signer := vo.now().UTC(), vo.Signer.Chain[0]
	when := func(t time.Time) []byte { return must(asn1.MarshalWithParams(t, "generalized")) }
	algorithm := sequence(must(asn1.Marshal(oidSHA256WithRSA)), asn1.NullBytes)
	if signer.PublicKeyAlgorithm == x509.ECDSA {
		algorithm = sequence(must(asn1.Marshal(oidECDSAWithSHA256)))
	}
	info := sequence(
		must(asn1.Marshal(1)),
		sequence(element(first, sequence(element(directoryName, holder.RawSubject)), must(asn1.Marshal(holder.SerialNumber)))),
		element(first, sequence(element(directoryName, signer.RawSubject))),
		algorithm,
		must(asn1.Marshal(now.Unix())),
		sequence(when(now), when(now.Add(lifetime))),
		sequence(sequence(must(asn1.Marshal(vomsOID(4))), element(set,
			sequence(element(first, element(uri, []byte(vo.Name+"://localhost:15000"))), sequence(values...))))),
		sequence(must(asn1.Marshal(pkix.Extension{Id: vomsOID(10), Value: sequence(sequence(signer.Raw))}))),
	)
	signature := must(crypto.SignMessage(vo.Signer.Key, rand.Reader, info, crypto.SHA256))
	return sequence(info, algorithm, element(asn1.TagBitString, []byte{0}, signature))
}

// Carrying has a proxy carry attribute certificates.
func Carrying(certificates ...[]byte) toypki.Option {
	return toypki.Edit(func(cert *x509.Certificate) {
		cert.ExtraExtensions = append(cert.ExtraExtensions, pkix.Extension{Id: vomsOID(5), Value: sequence(sequence(certificates...))})
	})
}

func sequence(parts ...[]byte) []byte { return element(0x30, parts...) }

func element(identifier byte, parts ...[]byte) []byte {
	der := must(asn1.Marshal(bytes.Join(parts, nil))) // an OCTET STRING, for its length
	der[0] = identifier
	return der
}

func vomsOID(last int) asn1.ObjectIdentifier {
	return asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, last}
}

package wssec

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	_ "crypto/sha512" // for crypto.SHA384 and crypto.SHA512
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"io"
	"math/big"

	dsig "github.com/russellhaering/goxmldsig"
)

const sha256Digest = "http://www.w3.org/2001/04/xmlenc#sha256"

var digestMethods = map[string]crypto.Hash{
	sha256Digest: crypto.SHA256,
	"http://www.w3.org/2001/04/xmldsig-more#sha384": crypto.SHA384,
	"http://www.w3.org/2001/04/xmlenc#sha512":       crypto.SHA512,
}

type signatureMethod struct {
	key  x509.PublicKeyAlgorithm
	hash crypto.Hash
}

var signatureMethods = map[string]signatureMethod{
	dsig.RSASHA256SignatureMethod:   {x509.RSA, crypto.SHA256},
	dsig.RSASHA384SignatureMethod:   {x509.RSA, crypto.SHA384},
	dsig.RSASHA512SignatureMethod:   {x509.RSA, crypto.SHA512},
	dsig.ECDSASHA256SignatureMethod: {x509.ECDSA, crypto.SHA256},
	dsig.ECDSASHA384SignatureMethod: {x509.ECDSA, crypto.SHA384},
	dsig.ECDSASHA512SignatureMethod: {x509.ECDSA, crypto.SHA512},
}

// methodFor returns the SignatureMethod that we use with a key, or says why nobody may use that key.
func methodFor(key crypto.PublicKey) (string, error) {
	switch key := key.(type) {
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return "", fmt.Errorf("%w: the RSA key has %d bits; use %d to %d", ErrToken, bits, minRSABits, maxRSABits)
		}
		return dsig.RSASHA256SignatureMethod, nil
	case *ecdsa.PublicKey:
		if key.Params().BitSize >= 256 {
			return dsig.ECDSASHA256SignatureMethod, nil
		}
	}
	return "", fmt.Errorf("%w: the key must be RSA, or ECDSA on P-256, P-384 or P-521", ErrToken)
}

func coordinateSize(key *ecdsa.PublicKey) int { return (key.Params().BitSize + 7) / 8 }

// Signer makes a key sign as XML Signature demands: for ECDSA, r and s side by side (RFC 6931, section 2.3.6).
type Signer struct{ crypto.Signer }

// Sign returns a SignatureValue.
func (signer Signer) Sign(random io.Reader, sum []byte, opts crypto.SignerOpts) ([]byte, error) {
	value, err := signer.Signer.Sign(random, sum, opts)
	key, isECDSA := signer.Public().(*ecdsa.PublicKey)
	if err != nil || !isECDSA {
		return value, err
	}
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(value, &pair); err != nil {
		return nil, err
	}
	size := coordinateSize(key)
	return append(pair.R.FillBytes(make([]byte, size)), pair.S.FillBytes(make([]byte, size))...), nil
}

func signSHA256(key crypto.Signer, sum []byte) ([]byte, error) {
	return Signer{key}.Sign(rand.Reader, sum, crypto.SHA256)
}

func (m signatureMethod) verify(signer *x509.Certificate, sum, value []byte) error {
	if _, err := methodFor(signer.PublicKey); err != nil {
		return err
	}
	if signer.PublicKeyAlgorithm != m.key {
		return fmt.Errorf("%w: the SignatureMethod is for %s, but the key is %s", ErrBadSignature, m.key, signer.PublicKeyAlgorithm)
	}
	var valid bool
	switch key := signer.PublicKey.(type) {
	case *rsa.PublicKey:
		valid = rsa.VerifyPKCS1v15(key, m.hash, sum, value) == nil
	case *ecdsa.PublicKey:
		size := coordinateSize(key)
		valid = len(value) == 2*size && ecdsa.Verify(key, sum, new(big.Int).SetBytes(value[:size]), new(big.Int).SetBytes(value[size:]))
	}
	if !valid {
		return fmt.Errorf("%w: SignedInfo was changed, or signed with another key than the token's "+
			"(an X509PKIPathv1 token has the signer's certificate last)", ErrBadSignature)
	}
	return nil
}

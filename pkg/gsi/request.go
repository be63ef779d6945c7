package gsi

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"strings"
)

// maxRequestSize is several times the size of a request for the largest key allowed.
const maxRequestSize = 32 << 10

// NewKey returns a key for a proxy: RSA, since GridFTP can use no other kind, of 2048 bits.
func NewKey() (*rsa.PrivateKey, error) {
	return rsa.GenerateKey(rand.Reader, minRSABits)
}

// NewRequest returns a PEM certificate request for key. Its subject is a placeholder, since a proxy's signer picks the name.
func NewRequest(key crypto.Signer) (pemText []byte, err error) {
	der, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{Subject: pkix.Name{CommonName: "proxy"}}, key)
	if err != nil {
		return nil, fmt.Errorf("make a certificate request: %w", err)
	}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE REQUEST", Bytes: der}), nil
}

// ParseRequest returns the key of a PEM certificate request, having checked that the sender holds it.
// All else in the request is ignored. An RSA key under 2048 bits, or a key of another kind, is [ErrWeakKey];
// every other fault, such as a key over 8192 bits, is [ErrBadRequest].
func ParseRequest(pemText []byte) (*rsa.PublicKey, error) {
	const remedy = "make one with: openssl req -new -newkey rsa:2048 -subj /CN=proxy"
	if len(pemText) > maxRequestSize {
		return nil, refuse(ErrBadRequest, "the certificate request has %d bytes, and the limit is %d; %s", len(pemText), maxRequestSize, remedy)
	}
	blocks, err := blocksOfType(pemText, "CERTIFICATE REQUEST")
	if err != nil || len(blocks) != 1 {
		return nil, refuse(ErrBadRequest, "the certificate request is not one PEM block of type CERTIFICATE REQUEST; %s", remedy)
	}
	request, err := x509.ParseCertificateRequest(blocks[0])
	if err != nil {
		return nil, refuse(ErrBadRequest, "the certificate request is not well-formed PKCS#10; %s", remedy)
	}
	key, isRSA := request.PublicKey.(*rsa.PublicKey)
	switch {
	case !isRSA:
		return nil, refuse(ErrWeakKey, "the certificate request is not for an RSA key, and GridFTP can use no other kind; %s", remedy)
	case key.N.BitLen() < minRSABits:
		return nil, refuse(ErrWeakKey, "the certificate request is for %s; %s", keyFault(key), remedy)
	case key.N.BitLen() > maxRSABits:
		return nil, refuse(ErrBadRequest, "the certificate request is for %s; %s", keyFault(key), remedy)
	case request.CheckSignature() != nil:
		return nil, refuse(ErrBadRequest, "the certificate request's signature does not match its key; %s", remedy)
	}
	return key, nil
}

// blocksOfType returns the contents of the PEM blocks whose type ends in kind.
func blocksOfType(pemText []byte, kind string) ([][]byte, error) {
	blocks, err := decodePEMBlocks(pemText)
	var contents [][]byte
	for _, block := range blocks {
		if strings.HasSuffix(block.Type, kind) {
			contents = append(contents, block.Bytes)
		}
	}
	return contents, err
}

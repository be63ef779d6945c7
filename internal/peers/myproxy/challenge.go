package myproxy

import (
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"regexp"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// The method of proving possession of a proxy, as the server names it and as the client numbers it.
// Servers before 6.2.14 have only one that signs with SHA-1.
const (
	certificateMethod       = "X509_certificate_SHA256"
	certificateMethodNumber = 4
)

// A nonce is signed with the user's proxy key. Were any text allowed, a server could have that key sign
// the body of a certificate, or a TLS handshake. Real servers send 32 hexadecimal digits.
var safeNonce = regexp.MustCompile(`^[0-9a-fA-F]+$`)

// prove answers a renewal challenge: the method, the signed nonce, and the chain of the key that signed it.
func prove(current *gsi.Credential, nonce string) ([]byte, error) {
	switch {
	case nonce == "":
		return nil, fmt.Errorf("%w: it offers no renewal with SHA-256; store the credential with myproxy-init -Z, or with -R on MyProxy 6.2.14 or later", ErrRefused)
	case len(nonce) < 16 || len(nonce) > 128 || !safeNonce.MatchString(nonce):
		return nil, fmt.Errorf("%w: the challenge is not 16 to 128 hexadecimal digits, so it is not safe to sign", ErrBadReply)
	case current == nil:
		return nil, fmt.Errorf("%w: it renews only a proxy that is still valid, and there is none; delegate a fresh one", ErrRefused)
	}
	digest := sha256.Sum256([]byte(nonce))
	signature, err := current.Key.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err != nil {
		return nil, fmt.Errorf("sign the renewal challenge: %w", err)
	}

	proof := binary.LittleEndian.AppendUint32(nil, certificateMethodNumber)
	proof = binary.BigEndian.AppendUint32(proof, uint32(len(signature)))
	proof = append(proof, signature...)
	proof = append(proof, byte(len(current.Chain)))
	for _, cert := range current.Chain {
		proof = append(proof, cert.Raw...)
	}
	return proof, nil
}

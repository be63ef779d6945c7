package gsi

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/youmark/pkcs8"
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
	"software.sslmate.com/src/go-pkcs12"
)

// A Passphrase supplies the passphrase of an encrypted file, for instance by asking the user.
// With a nil Passphrase, an encrypted key is an error that says so.
type Passphrase func(file string) ([]byte, error)

// ErrWrongPassphrase means that the passphrase did not unlock the key.
var ErrWrongPassphrase = errors.New("wrong passphrase")

const (
	blockEncryptedKey = "ENCRYPTED PRIVATE KEY"
	blockPKCS12       = "PKCS12"
)

// binaryBlocks labels the contents of a binary file as PEM would, or returns nil for any other file.
func binaryBlocks(raw []byte) []*pem.Block {
	labelled := func(label string) []*pem.Block { return []*pem.Block{{Type: label, Bytes: raw}} }
	if isBERPKCS12(raw) {
		return labelled(blockPKCS12)
	}
	input := cryptobyte.String(raw)
	var body cryptobyte.String
	var version int
	switch {
	case !input.ReadASN1(&body, asn1.SEQUENCE):
		return nil
	case body.PeekASN1Tag(asn1.INTEGER):
		if body.ReadASN1Integer(&version) && version == 3 {
			return labelled(blockPKCS12)
		}
		return labelled("PRIVATE KEY")
	case !body.SkipASN1(asn1.SEQUENCE):
		return nil
	case body.PeekASN1Tag(asn1.OCTET_STRING):
		return labelled(blockEncryptedKey)
	}
	return labelled("CERTIFICATE")
}

// isBERPKCS12 recognises the start of what Firefox exports: a SEQUENCE of indefinite length, and version 3.
func isBERPKCS12(raw []byte) bool {
	return bytes.HasPrefix(raw, []byte{0x30, 0x80, 0x02, 0x01, 0x03})
}

// keyBlock returns the first block that holds a private key, or nil.
func (f *credentialFile) keyBlock() *pem.Block {
	for _, block := range f.blocks {
		if strings.HasSuffix(block.Type, "PRIVATE KEY") || block.Type == blockPKCS12 {
			return block
		}
	}
	return nil
}

func (f *credentialFile) privateKey(ask Passphrase) (crypto.Signer, error) {
	block := f.keyBlock()
	switch {
	case block == nil:
		return nil, fmt.Errorf("no private key in it%s; name the file that holds the key", f.otherContents())
	case block.Type == blockPKCS12:
		_, key, err := openPKCS12(f.path, block.Bytes, ask)
		return key, err
	case block.Type != blockEncryptedKey && block.Headers["DEK-Info"] == "":
		return parsePrivateKey(block.Bytes)
	}
	passphrase, err := ask.forFile(f.path)
	if err != nil {
		return nil, err
	}
	if block.Type == blockEncryptedKey {
		return decryptPKCS8(block.Bytes, passphrase)
	}
	return decryptTraditionalKey(block, passphrase)
}

func (ask Passphrase) forFile(path string) ([]byte, error) {
	if ask == nil {
		return nil, errors.New("the key is encrypted and there is no way to ask for its passphrase; use a proxy or an unencrypted key")
	}
	passphrase, err := ask(path)
	if err != nil {
		return nil, fmt.Errorf("the key is encrypted: %w", err)
	}
	return passphrase, nil
}

func parsePrivateKey(der []byte) (crypto.Signer, error) {
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	key, _ := x509.ParsePKCS8PrivateKey(der)
	return asSigner(key)
}

func asSigner(key crypto.PrivateKey) (crypto.Signer, error) {
	signer, ok := key.(crypto.Signer)
	if !ok {
		return nil, errors.New("the private key is damaged or of an unsupported kind; use an RSA key, or an EC key on a NIST curve")
	}
	return signer, nil
}

// decryptTraditionalKey opens the "Proc-Type: 4,ENCRYPTED" format, in which many grid keys still are.
func decryptTraditionalKey(block *pem.Block, passphrase []byte) (crypto.Signer, error) {
	der, err := x509.DecryptPEMBlock(block, passphrase) //nolint:staticcheck // the format is weak, but we only read it
	if err != nil && !errors.Is(err, x509.IncorrectPasswordError) {
		return nil, cannotDecryptKey(err)
	}
	// The format has no checksum, so a wrong passphrase may also show as a key that does not parse.
	key, err := parsePrivateKey(der)
	if err != nil {
		return nil, ErrWrongPassphrase
	}
	return key, nil
}

func decryptPKCS8(der, passphrase []byte) (signer crypto.Signer, err error) {
	if len(passphrase) == 0 {
		return nil, ErrWrongPassphrase // the library would take the key for an unencrypted one
	}
	defer recoverDamaged(&err)
	key, _, err := pkcs8.ParsePrivateKey(der, passphrase)
	switch {
	case err == nil:
		return asSigner(key)
	case err.Error() == "pkcs8: incorrect password": // the library has no value to compare with
		return nil, ErrWrongPassphrase
	}
	return nil, cannotDecryptKey(err)
}

func cannotDecryptKey(cause error) error {
	return fmt.Errorf(`the key cannot be decrypted (%w); convert it with "openssl pkey -aes256 -in FILE -out userkey.pem"`, cause)
}

func openPKCS12(path string, der []byte, ask Passphrase) ([]*x509.Certificate, crypto.Signer, error) {
	certs, key, err := decodePKCS12(der, "")
	if errors.Is(err, ErrWrongPassphrase) {
		var passphrase []byte
		if passphrase, err = ask.forFile(path); err == nil {
			certs, key, err = decodePKCS12(der, string(passphrase))
		}
	}
	return certs, key, err
}

func decodePKCS12(der []byte, passphrase string) (certs []*x509.Certificate, signer crypto.Signer, err error) {
	defer recoverDamaged(&err)
	key, first, rest, err := pkcs12.DecodeChain(der, passphrase)
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		return nil, nil, ErrWrongPassphrase
	}
	if err != nil {
		if name := unreadableName(err); name != nil {
			return nil, nil, name
		}
		if isBERPKCS12(der) {
			err = errors.New("it is BER-encoded, as Firefox exports it")
		}
		return nil, nil, fmt.Errorf(`this PKCS#12 file cannot be read (%w); convert it with "openssl pkcs12 -legacy -in FILE -out usercred.pem"`, err)
	}
	signer, err = asSigner(key)
	return append(rest, first), signer, err
}

// recoverDamaged turns a panic into an error. The decrypting libraries hand lengths from the file to crypto/cipher unchecked.
func recoverDamaged(err *error) {
	if recover() != nil {
		*err = errors.New("the encrypted key is damaged; get a fresh copy")
	}
}

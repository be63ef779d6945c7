package gsi

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/youmark/pkcs8"
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"github.com/gridshare/gridshare/internal/pkcs12"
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
	if pkcs12.Is(raw) {
		return labelled(blockPKCS12)
	}
	input := cryptobyte.String(raw)
	var body cryptobyte.String
	switch {
	case !input.ReadASN1(&body, asn1.SEQUENCE):
		return nil
	case body.PeekASN1Tag(asn1.INTEGER):
		return labelled("PRIVATE KEY")
	case !body.SkipASN1(asn1.SEQUENCE):
		return nil
	case body.PeekASN1Tag(asn1.OCTET_STRING):
		return labelled(blockEncryptedKey)
	}
	return labelled("CERTIFICATE")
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

// privateKeys returns all the keys of a PKCS#12 file, and the first of any other.
func (f *credentialFile) privateKeys(ask Passphrase) (keys []crypto.Signer, err error) {
	switch block := f.keyBlock(); {
	case block == nil:
		return nil, fmt.Errorf("no private key in it%s; name the file that holds the key", f.otherContents())
	case block.Type == blockPKCS12:
		_, keys, err = openPKCS12(f.path, block.Bytes, ask)
		return keys, err
	default:
		key, err := f.openKey(block, ask)
		return []crypto.Signer{key}, err
	}
}

func (f *credentialFile) openKey(block *pem.Block, ask Passphrase) (crypto.Signer, error) {
	if block.Type != blockEncryptedKey && block.Headers["DEK-Info"] == "" {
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

// recoverDamaged turns a panic into an error. The decrypting library hands lengths from the file to crypto/cipher unchecked.
func recoverDamaged(err *error) {
	if recover() != nil {
		*err = errors.New("the encrypted key is damaged; get a fresh copy")
	}
}

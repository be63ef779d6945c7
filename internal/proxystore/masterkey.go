package proxystore

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gridshare/gridshare/internal/textfile"
)

const (
	masterKeyBytes = 32
	keyIDBytes     = 8
	sealFormat     = 1
)

// MasterKey seals private keys at rest. A sealed key is: the format (1), the master key's ID (8 bytes), then the nonce,
// ciphertext and tag of AES-256-GCM. The cipher's key and the ID are derived from the master key with HKDF-SHA-256.
type MasterKey struct {
	id   []byte
	aead cipher.AEAD
}

// LoadMasterKey reads a file of 64 hexadecimal digits.
func LoadMasterKey(path string) (*MasterKey, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	secret, err := hex.DecodeString(string(bytes.TrimSpace(text)))
	if err != nil || len(secret) != masterKeyBytes {
		return nil, fmt.Errorf("%s: a master key is 64 hexadecimal digits; make one with: openssl rand -hex 32", path)
	}
	return newMasterKey(secret)
}

// CreateMasterKey writes a new master key, durably and for its owner's eyes only. It never replaces a file.
func CreateMasterKey(path string) error {
	secret := make([]byte, masterKeyBytes)
	_, _ = rand.Read(secret) // never fails
	temporary, err := os.CreateTemp(filepath.Dir(path), ".master-key-*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = fmt.Fprintf(temporary, "%x\n", secret)
	if err := errors.Join(err, temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	if err := os.Link(temporary.Name(), path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func newMasterKey(secret []byte) (*MasterKey, error) {
	derived, err := hkdf.Key(sha256.New, secret, nil, "gridshare proxy store", masterKeyBytes+keyIDBytes)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(derived[:masterKeyBytes])
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil, err
	}
	return &MasterKey{id: derived[masterKeyBytes:], aead: aead}, nil
}

// ID names the key without giving anything of it away.
func (k *MasterKey) ID() string { return hex.EncodeToString(k.id) }

func (k *MasterKey) header() []byte { return append([]byte{sealFormat}, k.id...) }

// seal encrypts a secret so that it opens only for the same row.
func (k *MasterKey) seal(secret, row []byte) []byte { return k.aead.Seal(k.header(), nil, secret, row) }

func (k *MasterKey) open(sealed, row []byte) ([]byte, error) {
	body, ok := bytes.CutPrefix(sealed, k.header())
	if !ok {
		return nil, errors.New("the key is sealed under another master key")
	}
	secret, err := k.aead.Open(nil, nil, body, row)
	if err != nil {
		return nil, errors.New("the sealed key is damaged, or belongs to another row")
	}
	return secret, nil
}

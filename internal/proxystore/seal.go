package proxystore

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/gridshare/gridshare/internal/store"
)

const (
	masterKeyBytes = 32
	keyIDBytes     = 8
	sealFormat     = 1
	headerBytes    = store.SealHeaderBytes
)

var errDamaged = errors.New("the sealed key is damaged, or belongs to another row")

// KeyID names a master key without giving anything of it away.
type KeyID string

// rowDigest stands for the row that a sealed key belongs to, so that the key can be sealed anew without knowing its row.
type rowDigest [sha256.Size]byte

func digestOf(row []byte) rowDigest { return sha256.Sum256(row) }

// A seal is a private key at rest. Its header is the format (1), the master key's ID (8 bytes), the row's digest
// and zeros. Its body is the nonce, ciphertext and tag of AES-256-GCM, which authenticates the header too.
type seal struct {
	key          KeyID
	row          rowDigest
	header, body []byte
}

func parseSeal(sealed []byte) (seal, bool) {
	if len(sealed) < headerBytes || sealed[0] != sealFormat {
		return seal{}, false
	}
	id, row := sealed[1:1+keyIDBytes], sealed[1+keyIDBytes:]
	return seal{key: KeyID(hex.EncodeToString(id)), row: rowDigest(row), header: sealed[:headerBytes], body: sealed[headerBytes:]}, true
}

// sealingKey is one master key. Its cipher's key and its ID are derived from the file's secret with HKDF-SHA-256.
type sealingKey struct {
	id    KeyID
	rawID []byte
	aead  cipher.AEAD
}

func newSealingKey(secret []byte) (*sealingKey, error) {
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
	id := derived[masterKeyBytes:]
	return &sealingKey{id: KeyID(hex.EncodeToString(id)), rawID: id, aead: aead}, nil
}

func (k *sealingKey) seal(secret []byte, row rowDigest) []byte {
	header := make([]byte, headerBytes)
	copy(header, slices.Concat([]byte{sealFormat}, k.rawID, row[:]))
	return k.aead.Seal(slices.Clone(header), nil, secret, header)
}

func (k *sealingKey) open(s seal) ([]byte, error) {
	secret, err := k.aead.Open(nil, nil, s.body, s.header)
	if err != nil {
		return nil, errDamaged
	}
	return secret, nil
}

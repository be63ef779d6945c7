package pkcs12

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
	"slices"

	"golang.org/x/crypto/cryptobyte/asn1"
)

const (
	oidPBKDF2 = "1.2.840.113549.1.5.12"
	oidPBES2  = "1.2.840.113549.1.5.13"
	oidPBMAC1 = "1.2.840.113549.1.5.14"
)

// hashes has each hash under its own OID and under that of its HMAC.
var hashes = map[string]func() hash.Hash{
	"1.3.14.3.2.26": sha1.New, "1.2.840.113549.2.7": sha1.New,
	"2.16.840.1.101.3.4.2.4": sha256.New224, "1.2.840.113549.2.8": sha256.New224,
	"2.16.840.1.101.3.4.2.1": sha256.New, "1.2.840.113549.2.9": sha256.New,
	"2.16.840.1.101.3.4.2.2": sha512.New384, "1.2.840.113549.2.10": sha512.New384,
	"2.16.840.1.101.3.4.2.3": sha512.New, "1.2.840.113549.2.11": sha512.New,
}

func hashOf(algorithm element) (func() hash.Hash, error) {
	oid := algorithm.at(0).oid()
	if hashes[oid] == nil {
		return nil, unsupported("hash", oid)
	}
	return hashes[oid], nil
}

// A blockCipher is used in CBC mode.
type blockCipher struct {
	keySize int
	withKey func(key []byte) (cipher.Block, error)
}

var (
	// legacyCiphers are those of RFC 7292, appendix C. The macOS Keychain and older browsers still use them.
	legacyCiphers = map[string]blockCipher{
		"1.2.840.113549.1.12.1.3": {24, des.NewTripleDESCipher},
		"1.2.840.113549.1.12.1.5": {16, newRC2},
		"1.2.840.113549.1.12.1.6": {5, newRC2},
	}
	pbes2Ciphers = map[string]blockCipher{
		"1.2.840.113549.3.7":      {24, des.NewTripleDESCipher},
		"2.16.840.1.101.3.4.1.2":  {16, aes.NewCipher},
		"2.16.840.1.101.3.4.1.22": {24, aes.NewCipher},
		"2.16.840.1.101.3.4.1.42": {32, aes.NewCipher},
	}
)

func (d *decoder) checkMAC(mac element, content []byte) error {
	newHash, key, err := d.macKey(mac)
	if err != nil {
		return err
	}
	sum := hmac.New(newHash, key)
	sum.Write(content)
	if !hmac.Equal(sum.Sum(nil), mac.at(0, 1).octets()) {
		return ErrWrongPassword
	}
	return nil
}

func (d *decoder) macKey(mac element) (newHash func() hash.Hash, key []byte, err error) {
	algorithm := mac.at(0, 0)
	if algorithm.at(0).oid() != oidPBMAC1 {
		if newHash, err = hashOf(algorithm); err == nil {
			key, err = d.deriveLegacy(newHash, forMAC, mac.at(1).octets(), max(mac.at(2).number(), 1), newHash().Size())
		}
		return newHash, key, err
	}
	// RFC 9579. A short key would let a wrong password pass.
	derivation := algorithm.at(1, 0)
	size := derivation.at(1, 2).number()
	if size < sha1.Size || size > sha512.Size {
		return nil, nil, ErrDamaged
	}
	if newHash, err = hashOf(algorithm.at(1, 1)); err == nil {
		key, err = d.derivePBKDF2(derivation, size)
	}
	return newHash, key, err
}

// decrypt returns the SEQUENCE that the ciphertext holds.
func (d *decoder) decrypt(algorithm element, ciphertext []byte) (element, error) {
	block, iv, err := d.cipherFor(algorithm)
	if err != nil {
		return element{}, err
	}
	size := block.BlockSize()
	if len(iv) != size || len(ciphertext) == 0 || len(ciphertext)%size != 0 {
		return element{}, ErrDamaged
	}
	padded := make([]byte, len(ciphertext))
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(padded, ciphertext)
	last := padded[len(padded)-1]
	plain, wellPadded := bytes.CutSuffix(padded, bytes.Repeat([]byte{last}, int(last)))
	content, err := parseBER(plain)
	if !wellPadded || last == 0 || int(last) > size || err != nil || content.tag != asn1.SEQUENCE {
		return element{}, errDecryption
	}
	return content, nil
}

func (d *decoder) cipherFor(algorithm element) (block cipher.Block, iv []byte, err error) {
	oid, parameters := algorithm.at(0).oid(), algorithm.at(1)
	var key []byte
	kind, legacy := legacyCiphers[oid]
	switch {
	case legacy:
		salt, iterations := parameters.at(0).octets(), parameters.at(1).number()
		if key, err = d.deriveLegacy(sha1.New, forKey, salt, iterations, kind.keySize); err == nil {
			iv, err = d.deriveLegacy(sha1.New, forIV, salt, iterations, des.BlockSize)
		}
	case oid == oidPBES2:
		oid, iv = parameters.at(1, 0).oid(), parameters.at(1, 1).octets()
		if kind = pbes2Ciphers[oid]; kind.withKey == nil {
			return nil, nil, unsupported("cipher", oid)
		}
		key, err = d.derivePBKDF2(parameters.at(0), kind.keySize)
	default:
		err = unsupported("cipher", oid)
	}
	if err == nil {
		block, err = kind.withKey(key)
	}
	return block, iv, err
}

func (d *decoder) spend(iterations int) error {
	switch {
	case iterations == 0:
		return ErrDamaged
	case iterations > d.iterationsLeft:
		return errTooCostly
	}
	d.iterationsLeft -= iterations
	return nil
}

func (d *decoder) derivePBKDF2(derivation element, size int) (key []byte, err error) {
	if oid := derivation.at(0).oid(); oid != oidPBKDF2 {
		return nil, unsupported("key derivation", oid)
	}
	parameters, newHash := derivation.at(1), sha1.New
	for _, optional := range []element{parameters.at(2), parameters.at(3)} { // the key's length, and the hash
		if optional.tag == asn1.SEQUENCE {
			if newHash, err = hashOf(optional); err != nil {
				return nil, err
			}
		}
	}
	iterations := parameters.at(1).number()
	if err := d.spend(iterations); err != nil {
		return nil, err
	}
	return pbkdf2.Key(newHash, string(d.password), parameters.at(0).octets(), iterations, size)
}

// A purpose keeps apart the values that are derived from one password and salt.
type purpose byte

const (
	forKey purpose = iota + 1
	forIV
	forMAC
)

// deriveLegacy is the key derivation of RFC 7292, B.2.
func (d *decoder) deriveLegacy(newHash func() hash.Hash, use purpose, salt []byte, iterations, size int) ([]byte, error) {
	if err := d.spend(iterations); err != nil {
		return nil, err
	}
	h := newHash()
	width := h.BlockSize()
	fillBlocks := func(pattern []byte) []byte {
		filled := make([]byte, (len(pattern)+width-1)/width*width)
		for i := range filled {
			filled[i] = pattern[i%len(pattern)]
		}
		return filled
	}
	input := slices.Concat(fillBlocks([]byte{byte(use)}), fillBlocks(salt), fillBlocks(d.widePassword))
	var derived []byte
	for len(derived) < size {
		digest := slices.Clone(input)
		for range iterations {
			h.Reset()
			h.Write(digest)
			digest = h.Sum(digest[:0])
		}
		derived = append(derived, digest...)
		// For the next round, each block of salt and password grows by the repeated digest, plus one.
		for block := range slices.Chunk(input[width:], width) {
			carry := 1
			for i := width - 1; i >= 0; i-- {
				carry += int(block[i]) + int(digest[i%len(digest)])
				block[i], carry = byte(carry), carry>>8
			}
		}
	}
	return derived[:size], nil
}

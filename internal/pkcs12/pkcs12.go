// Package pkcs12 reads the certificates and keys in a password-protected PKCS#12 file (RFC 7292), as browsers and
// operating systems export it. Go's libraries for the format read only DER with one key; Firefox writes BER, and a
// backup may hold many keys.
package pkcs12

import (
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/crypto/cryptobyte/asn1"
)

// maxIterations bounds the hashing that a file can ask for in all. Firefox uses 600,000 for each key.
const maxIterations = 30_000_000

const (
	oidData          = "1.2.840.113549.1.7.1"
	oidEncryptedData = "1.2.840.113549.1.7.6"

	oidKeyBag          = "1.2.840.113549.1.12.10.1.1"
	oidEncryptedKeyBag = "1.2.840.113549.1.12.10.1.2"
	oidCertBag         = "1.2.840.113549.1.12.10.1.3"
	oidNestedBags      = "1.2.840.113549.1.12.10.1.6"
	oidX509Certificate = "1.2.840.113549.1.9.22.1"
)

// The errors of Decode, besides those for an algorithm that it lacks.
var (
	ErrWrongPassword = errors.New("wrong password")
	ErrDamaged       = errors.New("it is damaged or cut short")

	errTooCostly  = fmt.Errorf("it asks for more than %d million rounds of hashing", maxIterations/1_000_000)
	errDecryption = errors.New("a part of it is damaged, or has another password than the rest")
)

// Contents is what a file holds, in its order there. Friendly names, other attributes and CRLs are left out.
type Contents struct {
	Certificates [][]byte // in DER
	Keys         [][]byte // in PKCS#8 DER
}

// Is reports whether data starts as a PKCS#12 file does: a SEQUENCE, whose first element is the version, 3.
func Is(data []byte) bool {
	if len(data) < 2 || asn1.Tag(data[0]) != asn1.SEQUENCE {
		return false
	}
	start := 2
	if data[1] > 0x80 {
		start += int(data[1] - 0x80)
	}
	return len(data) >= start+3 && string(data[start:start+3]) == "\x02\x01\x03"
}

// Decode checks the file's MAC, if it has one, and decrypts its contents. The password may be empty.
func Decode(data, password []byte) (Contents, error) { return decode(data, password, maxIterations) }

func decode(data, password []byte, iterations int) (Contents, error) {
	file, err := parseBER(data)
	if err != nil {
		return Contents{}, err
	}
	content, mac := file.at(1), file.at(2)
	if kind := content.at(0).oid(); kind != oidData {
		return Contents{}, unsupported("kind of content", kind)
	}
	safes := content.at(1, 0).octets()
	d := decoder{password: password, iterationsLeft: iterations}
	for _, d.widePassword = range widePasswords(password) {
		d.found = Contents{}
		if mac.exists() {
			if err = d.checkMAC(mac, safes); errors.Is(err, ErrWrongPassword) {
				continue
			} else if err != nil {
				return Contents{}, err
			}
		}
		// Without a MAC, a wrong password shows only as a part that does not decrypt.
		if err = d.readSafes(safes); mac.exists() || !errors.Is(err, errDecryption) {
			return d.found, err
		}
	}
	return Contents{}, ErrWrongPassword
}

// widePasswords returns the ways in which programs turn a password into the two-byte characters of RFC 7292, B.1.
func widePasswords(password []byte) [][]byte {
	wide := func(units []uint16) (text []byte) {
		for _, unit := range append(units, 0) {
			text = append(text, byte(unit>>8), byte(unit))
		}
		return text
	}
	if len(password) == 0 {
		return [][]byte{wide(nil), nil} // Windows and macOS may leave out the terminator
	}
	// OpenSSL 1.0 widens each byte, whatever the encoding.
	bytewise := make([]uint16, len(password))
	for i, b := range password {
		bytewise[i] = uint16(b)
	}
	if !utf8.Valid(password) || utf8.RuneCount(password) == len(password) {
		return [][]byte{wide(bytewise)}
	}
	return [][]byte{wide(utf16.Encode([]rune(string(password)))), wide(bytewise)}
}

type decoder struct {
	password       []byte // for PBKDF2
	widePassword   []byte // for the key derivation of PKCS#12 itself
	iterationsLeft int
	found          Contents
}

func (d *decoder) readSafes(encoded []byte) error {
	safes, err := parseBER(encoded)
	if err != nil {
		return err
	}
	for _, safe := range safes.children {
		var bags element
		switch kind, content := safe.at(0).oid(), safe.at(1, 0); kind {
		case oidData:
			bags, err = parseBER(content.octets())
		case oidEncryptedData:
			bags, err = d.decrypt(content.at(1, 1), content.at(1, 2).octets())
		default:
			err = unsupported("kind of content", kind)
		}
		if err == nil {
			err = d.readBags(bags)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) readBags(bags element) error {
	for _, bag := range bags.children {
		switch value := bag.at(1, 0); bag.at(0).oid() {
		case oidCertBag:
			if value.at(0).oid() == oidX509Certificate {
				d.found.Certificates = append(d.found.Certificates, value.at(1, 0).octets())
			}
		case oidKeyBag:
			d.found.Keys = append(d.found.Keys, value.der())
		case oidEncryptedKeyBag:
			key, err := d.decrypt(value.at(0), value.at(1).octets())
			if err != nil {
				return err
			}
			d.found.Keys = append(d.found.Keys, key.der())
		case oidNestedBags:
			if err := d.readBags(value); err != nil {
				return err
			}
		}
	}
	return nil
}

func unsupported(what, oid string) error {
	if oid == "" {
		return ErrDamaged
	}
	return fmt.Errorf("it uses an unsupported %s, %s", what, oid)
}

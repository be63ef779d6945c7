// Package namehash computes the names under which OpenSSL files a CA in a hashed directory.
// The hashes only pick a file name; nothing is trusted on their strength.
package namehash

import (
	"bytes"
	"crypto/md5"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

var errMalformed = errors.New("malformed distinguished name")

// Old returns what `openssl x509 -subject_hash_old` prints for a DER name.
func Old(name []byte) string {
	sum := md5.Sum(name)
	return format(sum[:])
}

// New returns what `openssl x509 -subject_hash` prints for a DER name.
func New(name []byte) (string, error) {
	input := cryptobyte.String(name)
	var rdns cryptobyte.String
	if !input.ReadASN1(&rdns, asn1.SEQUENCE) {
		return "", errMalformed
	}
	var folded cryptobyte.Builder
	for !rdns.Empty() {
		var rdn cryptobyte.String
		if !rdns.ReadASN1(&rdn, asn1.SET) {
			return "", errMalformed
		}
		attributes, err := foldRDN(rdn)
		if err != nil {
			return "", err
		}
		folded.AddASN1(asn1.SET, func(set *cryptobyte.Builder) { set.AddBytes(attributes) })
	}
	sum := sha1.Sum(folded.BytesOrPanic())
	return format(sum[:]), nil
}

func format(sum []byte) string { return fmt.Sprintf("%08x", binary.LittleEndian.Uint32(sum)) }

// foldRDN re-encodes the attributes of one RDN with folded text, in DER order.
func foldRDN(rdn cryptobyte.String) ([]byte, error) {
	var attributes [][]byte
	for !rdn.Empty() {
		var attribute, oid, value cryptobyte.String
		var tag asn1.Tag
		if !rdn.ReadASN1(&attribute, asn1.SEQUENCE) ||
			!attribute.ReadASN1Element(&oid, asn1.OBJECT_IDENTIFIER) ||
			!attribute.ReadAnyASN1(&value, &tag) {
			return nil, errMalformed
		}
		if text, ok := decodeText(tag, value); ok {
			tag, value = asn1.UTF8String, FoldText(text)
		}
		var b cryptobyte.Builder
		b.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddBytes(oid)
			b.AddASN1(tag, func(b *cryptobyte.Builder) { b.AddBytes(value) })
		})
		encoded, err := b.Bytes()
		if err != nil {
			return nil, errMalformed
		}
		attributes = append(attributes, encoded)
	}
	slices.SortFunc(attributes, bytes.Compare)
	return bytes.Join(attributes, nil), nil
}

const (
	visibleString   asn1.Tag = 26
	universalString asn1.Tag = 28
	bmpString       asn1.Tag = 30
)

// bytesPerCharacter lists the fixed-width string types that OpenSSL folds.
var bytesPerCharacter = map[asn1.Tag]int{
	asn1.PrintableString: 1, asn1.T61String: 1, asn1.IA5String: 1, visibleString: 1, bmpString: 2, universalString: 4,
}

func decodeText(tag asn1.Tag, value []byte) (string, bool) {
	if tag == asn1.UTF8String {
		return string(value), true
	}
	width, ok := bytesPerCharacter[tag]
	if !ok {
		return "", false
	}
	var text strings.Builder
	for unit := range slices.Chunk(value, width) {
		var character rune
		for _, b := range unit {
			character = character<<8 | rune(b)
		}
		text.WriteRune(character)
	}
	return text.String(), true
}

// FoldText trims and collapses ASCII white space, and lowers ASCII letters only.
func FoldText(text string) []byte {
	words := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" \t\n\v\f\r", r) })
	folded := []byte(strings.Join(words, " "))
	for i, b := range folded {
		if 'A' <= b && b <= 'Z' {
			folded[i] += 'a' - 'A'
		}
	}
	return folded
}

package backend

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"hash/adler32"
	"hash/crc32"
	"strings"
)

var hashes = map[Algorithm]func() hash.Hash{
	Adler32: func() hash.Hash { return adler32.New() },
	CRC32C:  func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) },
	MD5:     md5.New,
	SHA1:    sha1.New,
	SHA256:  sha256.New,
	SHA512:  sha512.New,
}

// ParseAlgorithm reads a name from RFC 3230 or RFC 9530, and reports whether it is one of ours.
func ParseAlgorithm(name string) (Algorithm, bool) {
	algorithm := Algorithm(strings.ToLower(strings.TrimSpace(name)))
	if algorithm == "adler" {
		algorithm = Adler32
	}
	return algorithm, hashes[algorithm] != nil
}

// New returns a hash that computes the checksum.
func (a Algorithm) New() hash.Hash { return hashes[a]() }

func (a Algorithm) inHex() bool { return a == Adler32 || a == CRC32C }

// Digest returns a checksum as the value of a Digest header (RFC 3230).
func (a Algorithm) Digest(sum []byte) string {
	if a.inHex() {
		return string(a) + "=" + hex.EncodeToString(sum)
	}
	return string(a) + "=" + base64.StdEncoding.EncodeToString(sum)
}

// ReprDigest returns a checksum as the value of a Repr-Digest header (RFC 9530).
func (a Algorithm) ReprDigest(sum []byte) string {
	name := string(a)
	if a == Adler32 {
		name = "adler"
	}
	return name + "=:" + base64.StdEncoding.EncodeToString(sum) + ":"
}

// ParseDigests reads the values of Digest or Repr-Digest headers, and passes over algorithms that it does not know.
// With an error for a checksum that cannot be read, it still returns the others.
func ParseDigests(values ...string) (sums map[Algorithm][]byte, err error) {
	sums = map[Algorithm][]byte{}
	for item := range strings.SplitSeq(strings.Join(values, ","), ",") {
		name, text, _ := strings.Cut(strings.TrimSpace(item), "=")
		algorithm, known := ParseAlgorithm(name)
		if !known {
			continue
		}
		if sum := algorithm.decode(text); sum != nil {
			sums[algorithm] = sum
		} else {
			err = fmt.Errorf("the %s checksum cannot be read", algorithm)
		}
	}
	return sums, err
}

// decode takes hexadecimal or base64 for any algorithm, since servers differ. They cannot be confused: for our sizes,
// base64 is either shorter or padded.
func (a Algorithm) decode(text string) []byte {
	size, digits := a.New().Size(), text
	if a.inHex() && text != "" && len(text) < 2*size { // leading zeros may be left out
		digits = strings.Repeat("0", 2*size-len(text)) + text
	}
	if sum, err := hex.DecodeString(digits); err == nil && len(sum) == size {
		return sum
	}
	if sum, err := base64.StdEncoding.DecodeString(strings.Trim(text, ":")); err == nil && len(sum) == size {
		return sum
	}
	return nil
}

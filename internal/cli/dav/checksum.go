package dav

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"hash/adler32"
	"io"
	"net/http"
	"strings"
)

// wantDigest prefers Adler-32, which grid storage keeps for every file (RFC 3230, section 4.3.1).
const wantDigest = "adler32, md5;q=0.5, sha-256;q=0.3"

var algorithms = map[string]func() hash.Hash{
	"adler32": func() hash.Hash { return adler32.New() },
	"md5":     md5.New,
	"sha-256": sha256.New,
}

// A Checksum is the storage's digest of a file. The zero value means that it has none.
type Checksum struct{ algorithm, sum string }

// IsZero reports whether there is no checksum.
func (c Checksum) IsZero() bool { return c == Checksum{} }

// Adler32 reads content to its end, and returns the kind of checksum that storage most often has.
func Adler32(content io.Reader) (Checksum, error) { return Checksum{algorithm: "adler32"}.of(content) }

func (c Checksum) of(content io.Reader) (Checksum, error) {
	digest := algorithms[c.algorithm]()
	_, err := io.Copy(digest, content)
	return Checksum{c.algorithm, string(digest.Sum(nil))}, err
}

// Matches reads content to its end, and reports whether it has this checksum, which must not be zero.
func (c Checksum) Matches(content io.Reader) (bool, error) {
	other, err := c.of(content)
	return err == nil && other == c, err
}

// String gives the checksum as a Digest header has it.
func (c Checksum) String() string {
	if c.algorithm == "adler32" {
		return c.algorithm + "=" + hex.EncodeToString([]byte(c.sum))
	}
	return c.algorithm + "=" + base64.StdEncoding.EncodeToString([]byte(c.sum))
}

// readChecksum returns the first digest that it can read. Servers write them in hexadecimal or in base64.
func readChecksum(header http.Header) Checksum {
	for digest := range strings.SplitSeq(strings.Join(header.Values("Digest"), ","), ",") {
		algorithm, value, _ := strings.Cut(strings.TrimSpace(digest), "=")
		algorithm = strings.ToLower(algorithm)
		start, known := algorithms[algorithm]
		if !known || value == "" {
			continue
		}
		size := start().Size()
		if algorithm == "adler32" { // some leave out its leading zeros
			value = strings.Repeat("0", max(0, 2*size-len(value))) + value
		}
		for _, decode := range []func(string) ([]byte, error){hex.DecodeString, base64.StdEncoding.DecodeString} {
			if sum, err := decode(value); err == nil && len(sum) == size {
				return Checksum{algorithm, string(sum)}
			}
		}
	}
	return Checksum{}
}

package pkcs12

import (
	"crypto/x509"
	"math"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

const (
	maxDepth    = 32      // real files nest about 12 deep
	maxElements = 100_000 // in one encoding; a real certificate or key takes about 30

	constructed = 0x20 // the bit of a tag
)

// An element is one value in BER, which unlike DER may leave lengths open and cut strings into pieces. Its methods
// return a zero value for what is missing or of another type, so a caller checks only what it ends up with.
type element struct {
	tag      asn1.Tag
	content  []byte    // of a primitive element
	children []element // of a constructed one
}

// parseBER reads the element at the start of input, and ignores what follows it.
func parseBER(input cryptobyte.String) (element, error) {
	var e element
	if left := maxElements; !e.read(&input, maxDepth, &left) {
		return element{}, ErrDamaged
	}
	return e, nil
}

func (e *element) read(input *cryptobyte.String, depthLeft int, elementsLeft *int) bool {
	const longTag, openLength = 0x1f, 0x80
	var length uint8
	if *elementsLeft--; *elementsLeft < 0 || depthLeft == 0 ||
		!input.ReadUint8((*uint8)(&e.tag)) || e.tag == 0 || e.tag&longTag == longTag || !input.ReadUint8(&length) {
		return false
	}
	readChild := func(from *cryptobyte.String) bool {
		e.children = append(e.children, element{})
		return e.children[len(e.children)-1].read(from, depthLeft-1, elementsLeft)
	}
	if length == openLength {
		for e.tag&constructed != 0 && len(*input) >= 2 {
			if (*input)[0] == 0 && (*input)[1] == 0 {
				return input.Skip(2)
			}
			if !readChild(input) {
				break
			}
		}
		return false
	}
	size := int(length)
	if length > openLength {
		var digits []byte
		if !input.ReadBytes(&digits, int(length-openLength)) {
			return false
		}
		size = bigEndian(digits)
	}
	var body cryptobyte.String
	if !input.ReadBytes((*[]byte)(&body), size) {
		return false
	}
	if e.tag&constructed == 0 {
		e.content = body
		return true
	}
	for !body.Empty() {
		if !readChild(&body) {
			return false
		}
	}
	return true
}

// bigEndian returns an unsigned number, or MaxInt32 for one that is larger.
func bigEndian(digits []byte) int {
	var n int64
	for _, digit := range digits {
		n = min(n<<8|int64(digit), math.MaxInt32)
	}
	return int(n)
}

// at descends through the children with these indexes.
func (e element) at(path ...int) element {
	for _, i := range path {
		if i >= len(e.children) {
			return element{}
		}
		e = e.children[i]
	}
	return e
}

func (e element) exists() bool { return e.tag != 0 }

// octets returns the content of a string, with its pieces joined.
func (e element) octets() []byte { return e.appendOctets(nil) }

func (e element) appendOctets(to []byte) []byte {
	to = append(to, e.content...)
	for _, piece := range e.children {
		to = piece.appendOctets(to)
	}
	return to
}

// number returns an INTEGER, read as unsigned.
func (e element) number() int {
	if e.tag != asn1.INTEGER {
		return 0
	}
	return bigEndian(e.content)
}

// oid returns an OBJECT IDENTIFIER in dotted form.
func (e element) oid() string {
	const longest = 32 // bytes; printing a huge number is slow
	var oid x509.OID
	if e.tag != asn1.OBJECT_IDENTIFIER || len(e.content) > longest || oid.UnmarshalBinary(e.content) != nil {
		return ""
	}
	return oid.String()
}

// der encodes the element with definite lengths and whole OCTET STRINGs, as crypto/x509 needs it.
func (e element) der() []byte {
	var b cryptobyte.Builder
	e.write(&b)
	return b.BytesOrPanic() // fails only on a long tag, which read refuses
}

func (e element) write(b *cryptobyte.Builder) {
	if e.tag == asn1.OCTET_STRING|constructed {
		b.AddASN1OctetString(e.octets())
		return
	}
	b.AddASN1(e.tag, func(b *cryptobyte.Builder) {
		b.AddBytes(e.content)
		for _, child := range e.children {
			child.write(b)
		}
	})
}

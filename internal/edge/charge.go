package edge

import (
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// The most memory, in bytes, that the server uses for each thing that a peer sends.
const (
	connectionCharge = 12 << 10 // a goroutine and its socket
	bufferedByte     = 4        // in buffers that grow by doubling
	parsedByte       = 24       // in a map of the shortest headers, or a tree of the shortest elements
	elementCharge    = 80       // one ASN.1 element of a certificate
	uriCharge        = 160      // besides, for an alternative name that becomes a url.URL

	// A longer reply is to a user, and so is bounded by her own limits.
	longestChargedReply = 2 << 20
)

// memoryUse is the memory that a connection has made the server use. Only the reply is ever freed: buffers do not shrink,
// and what came with one request may be the start of the next.
type memoryUse struct {
	handshake int // bytes
	chain     int // the charge for the peer's parsed certificates
	request   int // bytes of the present request
	longest   int // bytes of the longest request
	reply     int // bytes waiting for the peer to take them
	admitted  bool
}

func (m *memoryUse) charge() int {
	if m.admitted {
		return 0
	}
	parsed := min(m.longest, maxHeaderBytes)
	buffered := m.handshake + m.longest - parsed
	return connectionCharge + m.chain + parsed*parsedByte + buffered*bufferedByte + min(m.reply, longestChargedReply)
}

// parsedSize estimates what crypto/x509 makes of some DER, which can be sixty times its length.
func parsedSize(der cryptobyte.String, depth int) (size int) {
	const deepest = 10 // crypto/x509 looks no further in
	var contents cryptobyte.String
	var tag asn1.Tag
	for depth < deepest && der.ReadAnyASN1(&contents, &tag) {
		size += elementCharge
		switch {
		case tag == asn1.OBJECT_IDENTIFIER:
			size += 8 * len(contents)
		case tag == asn1.Tag(6).ContextSpecific():
			size += uriCharge
		case tag == tag.Constructed(), tag == asn1.OCTET_STRING: // which wraps each extension
			size += parsedSize(contents, depth+1)
		}
	}
	return size
}

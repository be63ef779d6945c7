// Package wssec signs and verifies SOAP messages as in WS-Security's X.509 token profile.
//
// A signature covers the Body, a Timestamp and every header block that the receiver acts on. Verifying one shows
// which key signed; whether to trust the certificates that came with it is for the caller to decide.
//
// Our own signatures cover two more things, which other toolkits leave out unless told, and which are therefore
// not demanded. One is the token: if it is unsigned, whoever carries the message can swap in another chain for
// the same key, such as a proxy of his own, and so be taken for its sender. The other is the meaning of
// prefixes that occur only in the Body's text, as in a QName or an XPath.
package wssec

import (
	"encoding/xml"
	"errors"
	"time"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

const (
	securityNamespaces = "http://docs.oasis-open.org/wss/" // how they all begin
	oasis              = securityNamespaces + "2004/01/oasis-200401-wss-"

	wsseNamespace   = oasis + "wssecurity-secext-1.0.xsd"
	wsuNamespace    = oasis + "wssecurity-utility-1.0.xsd"
	wsse11Namespace = securityNamespaces + "oasis-wss-wssecurity-secext-1.1.xsd"
	dsNamespace     = "http://www.w3.org/2000/09/xmldsig#"

	base64Encoding  = oasis + "soap-message-security-1.0#Base64Binary"
	certificateType = oasis + "x509-token-profile-1.0#X509v3"
	pathType        = oasis + "x509-token-profile-1.0#X509PKIPathv1"
)

func wsse(local string) xml.Name { return xml.Name{Space: wsseNamespace, Local: local} }
func wsu(local string) xml.Name  { return xml.Name{Space: wsuNamespace, Local: local} }
func ds(local string) xml.Name   { return xml.Name{Space: dsNamespace, Local: local} }

// Header names the header block that this package understands. Pass it to soap.Request.Parse.
var Header = wsse("Security")

var confirmationName = xml.Name{Space: wsse11Namespace, Local: "SignatureConfirmation"}

const (
	// Lifetime is how long our messages are valid, and any whose Timestamp has no Expires. It is the usual default.
	Lifetime = 5 * time.Minute
	// MaxLifetime bounds a Timestamp, and with it the size of a replay cache.
	MaxLifetime = 15 * time.Minute
	// MaxSkew is how far the signer's clock may be from ours.
	MaxSkew = 5 * time.Minute

	// MaxCertificates bounds what is parsed for a caller who is not yet known. Real chains have about four.
	MaxCertificates = 16
	// MaxTokenBytes bounds their total size. A chain with VOMS attributes has about 10 KB.
	MaxTokenBytes = 64 << 10

	// MaxReferences leaves room for every header block, the Body, and the parts of the Security header.
	MaxReferences = soap.MaxHeaders + 4

	minRSABits = 2048
	maxRSABits = 8192 // the cost of verifying grows with the square of the size
)

// The causes for which a message is refused, for errors.Is. The error's text is meant for the sender.
var (
	ErrUnsigned     = errors.New("the message is not signed")
	ErrMalformed    = errors.New("bad WS-Security header")
	ErrAlgorithm    = errors.New("unsupported signature algorithm")
	ErrToken        = errors.New("bad security token")
	ErrCoverage     = errors.New("the signature does not cover the message")
	ErrBadSignature = errors.New("the signature does not match")
	ErrTimestamp    = errors.New("the message's timestamp is not acceptable")
	ErrWrongReply   = errors.New("the signed reply does not answer this request")
)

// Subcode returns the fault code that WS-Security, section 12, gives to an error from Verify, for soap.Fault.Subcodes.
func Subcode(err error) xml.Name {
	switch {
	case errors.Is(err, ErrAlgorithm):
		return wsse("UnsupportedAlgorithm")
	case errors.Is(err, ErrToken):
		return wsse("InvalidSecurityToken")
	case errors.Is(err, ErrBadSignature):
		return wsse("FailedCheck")
	case errors.Is(err, ErrTimestamp):
		return wsse("MessageExpired")
	}
	return wsse("InvalidSecurity")
}

// Signed reports whether a message claims to be signed. Some toolkits send a Security header with only a Timestamp.
func Signed(m *soap.Message) bool {
	return xmltree.Child(m.Block(Header), ds("Signature")) != nil
}

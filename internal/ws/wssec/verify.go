package wssec

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// Signature is what a verified request proves.
type Signature struct {
	// Chain has the signer's certificate first. It has not been validated.
	Chain []*x509.Certificate
	// To is the address for which the message was signed. Unless it is the receiver's own, the message is misdirected.
	To string
	// ReplayKey is the same for every copy of the message that verifies under the signer's key, however
	// the unsigned parts, the token or the signature value are rewritten.
	ReplayKey [sha256.Size]byte
	// RememberUntil is when no copy can be accepted any more, even by a replica whose clock is MaxSkew behind.
	RememberUntil time.Time

	value []byte
}

// Verify checks the signature of a request that was read with Header understood. On success the Body, wsa:To and
// all of the message's Blocks are as the signer sent them. The caller must then validate the chain, compare To
// with its own address, and record the replay key, in that order.
func Verify(request *soap.Message, now time.Time) (*Signature, error) {
	h, err := readHeader(request)
	if err != nil {
		return nil, err
	}
	if request.To == "" {
		return nil, fmt.Errorf("%w: add a wsa:To header with the service's address, and sign it", ErrCoverage)
	}
	return h.verify(request, now)
}

// VerifyReply checks the signature of a reply, and that it answers the given signed request.
// It returns the signer's chain, leaf first, which has not been validated.
func VerifyReply(reply, request *soap.Message, now time.Time) ([]*x509.Certificate, error) {
	h, err := readHeader(reply)
	if err != nil {
		return nil, err
	}
	signature, err := h.verify(reply, now)
	if err != nil {
		return nil, err
	}
	if reply.RelatesTo == "" || reply.RelatesTo != request.MessageID {
		return nil, fmt.Errorf("%w: its wsa:RelatesTo is %.80q", ErrWrongReply, reply.RelatesTo)
	}
	// Anyone can get a signed reply to a request of his own with our MessageID, but not one that confirms our
	// signature. Only a server that could not verify the request has nothing to confirm.
	if h.confirmation == nil && reply.IsFault() {
		return signature.Chain, nil
	}
	sent, err := readHeader(request)
	if err != nil {
		return nil, err
	}
	confirmed, err := decodeBase64(confirmationName.Local, attr(h.confirmation.NotNil(), "Value"))
	if err != nil || !bytes.Equal(confirmed, sent.value) {
		return nil, fmt.Errorf("%w: it does not confirm the request's signature", ErrWrongReply)
	}
	return signature.Chain, nil
}

// verify makes the cheap checks first.
func (h *header) verify(m *soap.Message, now time.Time) (*Signature, error) {
	if h.timestamp == nil {
		return nil, fmt.Errorf("%w: add a wsu:Timestamp to the Security header, and sign it", ErrCoverage)
	}
	for _, el := range append([]*etree.Element{m.Body, h.timestamp, h.confirmation}, m.Blocks...) {
		if el != nil && el != h.security && !h.covers(el) {
			return nil, fmt.Errorf("%w: %s must be signed", ErrCoverage, xmltree.Describe(xmltree.Name(el)))
		}
	}
	expires, err := checkTimestamp(h.timestamp, now)
	if err != nil {
		return nil, err
	}
	chain, err := h.readChain(h.keyInfo)
	if err != nil {
		return nil, err
	}

	signed, err := digest(h.method.hash, h.signedInfo, h.prefixList)
	if err != nil {
		return nil, err
	}
	if err := h.method.verify(chain[0], signed, h.value); err != nil {
		return nil, err
	}
	for _, ref := range h.references {
		sum, err := digest(ref.hash, ref.target, ref.prefixList)
		if err != nil {
			return nil, err
		}
		if !bytes.Equal(sum, ref.digest) {
			return nil, fmt.Errorf("%w: %s was changed after it was signed", ErrBadSignature, ref.target.Tag)
		}
	}

	// The key is encoded afresh, and the signature value left out, because both can be spelt in several ways.
	key, err := x509.MarshalPKIXPublicKey(chain[0].PublicKey)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrToken, err)
	}
	return &Signature{
		Chain: chain, To: m.To, value: h.value,
		ReplayKey: sha256.Sum256(slices.Concat(key, signed)), RememberUntil: expires.Add(2 * MaxSkew),
	}, nil
}

// checkTimestamp returns when the message expires by the signer's clock.
func checkTimestamp(timestamp *etree.Element, now time.Time) (time.Time, error) {
	created, err := readTime(timestamp, "Created")
	if err != nil {
		return time.Time{}, err
	}
	expires := created.Add(Lifetime)
	if xmltree.Child(timestamp, wsu("Expires")) != nil {
		if expires, err = readTime(timestamp, "Expires"); err != nil {
			return time.Time{}, err
		}
	}
	switch {
	case expires.Before(created), expires.Sub(created) > MaxLifetime:
		err = fmt.Errorf("%w: Expires must follow Created by at most %.0f minutes", ErrTimestamp, MaxLifetime.Minutes())
	case created.After(now.Add(MaxSkew)):
		err = fmt.Errorf("%w: it is dated %s, but the time is %s; check the clocks", ErrTimestamp, formatTime(created), formatTime(now))
	case !now.Before(expires.Add(MaxSkew)):
		err = fmt.Errorf("%w: it expired at %s, and the time is %s; check the clocks", ErrTimestamp, formatTime(expires), formatTime(now))
	}
	return expires, err
}

func readTime(timestamp *etree.Element, local string) (time.Time, error) {
	found := xmltree.Children(timestamp, wsu(local))
	if len(found) != 1 {
		return time.Time{}, fmt.Errorf("%w: the Timestamp must hold one %s", ErrMalformed, local)
	}
	t, err := time.Parse(time.RFC3339, xmltree.Value(found[0]))
	if err != nil {
		return time.Time{}, fmt.Errorf("%w: %s is %.40q, not a time with its zone, such as 2030-01-31T12:00:00Z",
			ErrMalformed, local, xmltree.Value(found[0]))
	}
	return t, nil
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }

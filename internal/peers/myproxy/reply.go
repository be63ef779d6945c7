package myproxy

import (
	"bufio"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

const (
	version = "MYPROXYv2"
	// maxReceived bounds all that a server sends in one retrieval. A chain with VOMS attributes is under 20 KiB.
	maxReceived = 256 << 10
	// maxCertificates is more than any chain that verifies, with its CAs.
	maxCertificates = 32
	// maxReason is how many characters of a server's error text reach logs and users.
	maxReason = 500
)

// reply is a text message other than a refusal.
type reply struct {
	challenged bool
	nonce      string // of the certificate method, if the challenge offers it
}

// replyReader splits the server's stream into messages by their content, since TLS records need not match them.
type replyReader struct {
	budget *io.LimitedReader
	in     *bufio.Reader
}

func newReplyReader(r io.Reader) replyReader {
	budget := &io.LimitedReader{R: r, N: maxReceived}
	return replyReader{budget, bufio.NewReader(budget)}
}

// reply reads one text message. A refusal is returned as an error.
func (r replyReader) reply() (reply, error) {
	text, err := r.in.ReadString(0)
	if text == "\x00" { // GSI servers send a lone NUL after a TLS 1.3 handshake.
		text, err = r.in.ReadString(0)
	}
	if err != nil {
		return reply{}, r.explain(err)
	}
	return parseReply(strings.TrimSuffix(text, "\x00"))
}

// ok reads a text message that must be a plain success.
func (r replyReader) ok() error {
	got, err := r.reply()
	if err == nil && got.challenged {
		return fmt.Errorf("%w: a challenge out of turn", ErrBadReply)
	}
	return err
}

// chain reads a count byte and that many DER certificates, or the refusal sent in their place.
func (r replyReader) chain() ([]*x509.Certificate, error) {
	first, err := r.in.Peek(1)
	if err != nil {
		return nil, r.explain(err)
	}
	count := int(first[0])
	if count == 'V' { // of VERSION
		if err := r.ok(); err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("%w: success, but no certificates", ErrBadReply)
	}
	if count == 0 || count > maxCertificates {
		return nil, fmt.Errorf("%w: a chain of %d certificates, where 1 to %d are allowed", ErrBadReply, count, maxCertificates)
	}
	_, _ = r.in.Discard(1) // cannot fail after Peek

	chain := make([]*x509.Certificate, count)
	for i := range chain {
		if chain[i], err = r.certificate(); err != nil {
			return nil, err
		}
	}
	return chain, nil
}

func (r replyReader) certificate() (*x509.Certificate, error) {
	// A certificate of 256 bytes to 64 KiB starts with a SEQUENCE tag and a two-byte length.
	const headerSize, longSequence = 4, "\x30\x82"
	header, err := r.in.Peek(headerSize)
	if err != nil {
		return nil, r.explain(err)
	}
	if string(header[:2]) != longSequence {
		return nil, fmt.Errorf("%w: the chain holds something other than a certificate", ErrBadReply)
	}
	der := make([]byte, headerSize+int(binary.BigEndian.Uint16(header[2:])))
	if _, err := io.ReadFull(r.in, der); err != nil {
		return nil, r.explain(err)
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrBadReply, printable(err.Error()))
	}
	return cert, nil
}

func (r replyReader) explain(readErr error) error {
	switch {
	case !errors.Is(readErr, io.EOF) && !errors.Is(readErr, io.ErrUnexpectedEOF):
		return fmt.Errorf("read reply: %w", readErr)
	case r.budget.N == 0:
		return fmt.Errorf("%w: more than %d KiB", ErrBadReply, maxReceived>>10)
	default:
		return fmt.Errorf("%w: the connection closed early", ErrBadReply)
	}
}

func parseReply(text string) (reply, error) {
	fields := map[string][]string{}
	for line := range strings.SplitSeq(text, "\n") {
		if key, value, found := strings.Cut(line, "="); found {
			fields[key] = append(fields[key], value)
		}
	}
	// Joined, a repeated field matches nothing.
	if got := strings.Join(fields["VERSION"], ","); got != version {
		return reply{}, fmt.Errorf("%w: version %q, want %s", ErrBadReply, printable(got), version)
	}
	switch response := strings.Join(fields["RESPONSE"], ","); response {
	case "0":
		return reply{}, nil
	case "1":
		reason := printable(strings.Join(fields["ERROR"], " "))
		if reason == "" {
			reason = "no reason given"
		}
		return reply{}, fmt.Errorf("%w: %s", ErrRefused, reason)
	case "2":
		for _, offer := range fields["AUTHORIZATION_DATA"] {
			if nonce, found := strings.CutPrefix(offer, certificateMethod+":"); found {
				return reply{challenged: true, nonce: nonce}, nil
			}
		}
		return reply{challenged: true}, nil
	default:
		return reply{}, fmt.Errorf("%w: response code %q", ErrBadReply, printable(response))
	}
}

// printable turns a server's text into one short line with no control or direction characters.
func printable(text string) string {
	runes := []rune(strings.Join(strings.Fields(text), " "))
	if len(runes) > maxReason {
		runes = append(runes[:maxReason], '…')
	}
	for i, r := range runes {
		if !unicode.IsPrint(r) {
			runes[i] = unicode.ReplacementChar
		}
	}
	return string(runes)
}

package myproxy

import (
	"crypto/x509"
	"fmt"
	"io"
)

// noGSIDelegation is the byte that follows a GSI handshake when the client delegates nothing.
const noGSIDelegation = '0'

// session is the conversation on one authenticated connection.
type session struct {
	conn    io.Writer
	replies replyReader
}

func newSession(conn io.ReadWriter) session { return session{conn, newReplyReader(conn)} }

// authorize asks for the credential and answers at most one challenge.
func (s session) authorize(req Request) error {
	if err := s.send([]byte{noGSIDelegation}, req.message()); err != nil {
		return err
	}
	r, err := s.replies.reply()
	if err != nil || !r.challenged {
		return err
	}
	proof, err := prove(req.Current, r.nonce)
	if err != nil {
		return err
	}
	if err := s.send(proof); err != nil {
		return err
	}
	return s.replies.ok()
}

// delegate trades a DER certificate request for a chain of at least one certificate.
func (s session) delegate(csr []byte) ([]*x509.Certificate, error) {
	if err := s.send(csr); err != nil {
		return nil, err
	}
	chain, err := s.replies.chain()
	if err != nil {
		return nil, err
	}
	if err := s.replies.ok(); err != nil {
		return nil, err
	}
	return chain, nil
}

// send gives each message a write, and so a TLS record, of its own.
func (s session) send(messages ...[]byte) error {
	for _, message := range messages {
		if _, err := s.conn.Write(message); err != nil {
			// A server that hung up may have said why first.
			if _, reason := s.replies.reply(); reason != nil {
				return reason
			}
			return fmt.Errorf("send: %w", err)
		}
	}
	return nil
}

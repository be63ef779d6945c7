package gridftp

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"time"
)

// protectData has the session's data connections authenticated and encrypted. The usual way is to delegate, so that the
// server can show the user's own identity. Instead both ends show a certificate made for this session, and accept no
// other (the DCSC command).
func (s *Session) protectData() error {
	config, blob, err := newDataCredential()
	if err != nil {
		return err
	}
	for _, command := range []string{"DCSC P " + blob, "DCAU A", "PBSZ 1048576", "PROT P"} {
		r, err := s.ask(command)
		if err != nil {
			return err
		}
		if r.code != 200 && r.code != 250 { // dCache answers DCAU A with 202, and does not do it
			return s.clearData(fmt.Errorf("%w: it answered %.4s with %d", ErrUnprotected, command, r.code))
		}
	}
	s.dataTLS = config
	return nil
}

// clearData does without protection if that is allowed, and otherwise returns why it would have to.
func (s *Session) clearData(why error) error {
	if !s.config.AllowClearData {
		return why
	}
	_, err := s.ask("DCAU N") // a server that does not know the command does not authenticate data either
	return err
}

// newDataCredential returns the client's side of a new credential for data connections, and the server's.
func newDataCredential() (config *tls.Config, blob string, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, "", err
	}
	// The server judges the dates by its own clock. The key dies with the session, so they can be generous.
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "data connection " + rand.Text()},
		NotBefore: time.Now().AddDate(0, 0, -1), NotAfter: time.Now().AddDate(0, 1, 0),
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, "", err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, "", err
	}
	// The certificate comes a second time as the one that the server is to trust.
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	presented := &tls.Certificate{Certificate: [][]byte{cert}, PrivateKey: key}
	return &tls.Config{
		MinVersion:                  tls.VersionTLS12,
		DynamicRecordSizingDisabled: true,
		GetClientCertificate:        func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return presented, nil },
		InsecureSkipVerify:          true, // VerifyConnection accepts one certificate
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, cert) {
				return errors.New("the data connection was answered by someone other than the server")
			}
			return nil
		},
	}, base64.StdEncoding.EncodeToString(slices.Concat(certPEM, keyPEM, certPEM)), nil
}

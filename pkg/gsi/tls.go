package gsi

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// ClientTLS returns the configuration for calling host, a DNS name or IP address without a port.
// Every handshake, resumed ones too, verifies the server as [Trust.Verify] does and checks its name;
// a proxy, or a certificate that is not for serving host, is [ErrWrongServer].
// The credential, which may be nil, is presented whichever CAs the server hints at.
func (t *Trust) ClientTLS(cred *Credential, host string, now func() time.Time) *tls.Config {
	return t.ServiceTLS(cred, host, now, forHost(host))
}

// ServiceTLS is [Trust.ClientTLS] for a service that names its servers by a rule of its own, as VOMS and MyProxy do.
// checkName replaces the check of the host name, and gets the server's certificate once all else is verified.
func (t *Trust) ServiceTLS(cred *Credential, host string, now func() time.Time, checkName func(*x509.Certificate) error) *tls.Config {
	var presented tls.Certificate
	if cred != nil {
		presented = cred.TLSCertificate()
	}
	return &tls.Config{
		MinVersion:           tls.VersionTLS12,
		ServerName:           host,
		Time:                 now,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &presented, nil },
		InsecureSkipVerify:   true, // VerifyConnection does it, with CRLs and namespaces
		VerifyConnection: func(state tls.ConnectionState) error {
			return t.serverRefusal(host, t.verifyServer(state.PeerCertificates, now(), checkName))
		},
	}
}

// serverRefusal tells the caller when the certificate is at fault, since she might take the advice to be about her own.
func (t *Trust) serverRefusal(host string, err error) error {
	_, ours := errors.AsType[*DirectoryError](err)
	switch {
	case err == nil:
		return nil
	case ours || errors.Is(err, ErrUntrusted) || errors.Is(err, ErrWrongServer):
		return fmt.Errorf("verify server %s against %s: %w", host, t.dir, err)
	}
	return fmt.Errorf("verify server %s against %s: that server's own certificate is refused, so tell its administrator: %w", host, t.dir, err)
}

// VerifyServer makes the checks of [Trust.ClientTLS] on a chain that came another way, such as with a signed message.
func (t *Trust) VerifyServer(chain []*x509.Certificate, host string, now time.Time) error {
	return t.verifyServer(chain, now, forHost(host))
}

func (t *Trust) verifyServer(chain []*x509.Certificate, now time.Time, checkName func(*x509.Certificate) error) error {
	id, err := t.Verify(chain, now)
	if err != nil {
		return err
	}
	const remedy = "the server's administrator must install a host certificate"
	unfit := slices.IndexFunc(id.Chain, func(cert *x509.Certificate) bool { return !allowsPurpose(cert, x509.ExtKeyUsageServerAuth) })
	switch leaf := id.Chain[0]; {
	case hasProxyInfo(leaf):
		return refuse(ErrWrongServer, "%s cannot identify a server; %s", label(leaf), remedy)
	case unfit >= 0:
		return refuse(ErrWrongServer, "%s lacks the serverAuth usage; %s", label(id.Chain[unfit]), remedy)
	}
	return checkName(id.Chain[0])
}

func forHost(host string) func(*x509.Certificate) error {
	return func(leaf *x509.Certificate) error {
		if namesHost(leaf, host) {
			return nil
		}
		return refuse(ErrWrongServer, "%s is for the hosts %+q, not %+q; call the server by a name in its certificate",
			label(leaf), hostNames(leaf), host)
	}
}

// namesHost falls back to the CN, as older grid host certificates need, only when there is no alternative name at all.
func namesHost(cert *x509.Certificate, host string) bool {
	if extensionOf(cert, oidExtSubjectAltName) != nil {
		return cert.VerifyHostname(host) == nil
	}
	name := hostInCN(cert)
	return name != "" && isPlainASCII(name) && strings.EqualFold(name, strings.TrimSuffix(host, "."))
}

func hostInCN(cert *x509.Certificate) string {
	return strings.TrimPrefix(cert.Subject.CommonName, "host/")
}

func hostNames(cert *x509.Certificate) []string {
	if extensionOf(cert, oidExtSubjectAltName) == nil {
		return []string{hostInCN(cert)}
	}
	names := append([]string{}, cert.DNSNames...)
	for _, address := range cert.IPAddresses {
		names = append(names, address.String())
	}
	return names
}

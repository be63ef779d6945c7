package myproxy

import (
	"crypto/x509"
	"fmt"
	"strings"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// CheckServerName accepts the certificates that MyProxy's own clients accept for a host: one that has it as an
// alternative name or, failing any DNS name there, one whose CN is HOST or SERVICE/HOST, such as myproxy/HOST.
func CheckServerName(leaf *x509.Certificate, host string) error {
	names := leaf.DNSNames
	if len(names) == 0 {
		name := leaf.Subject.CommonName
		if _, rest, found := strings.Cut(name, "/"); found {
			name = rest
		}
		if names = []string{name}; name == host { // which may be an IP address
			return nil
		}
	}
	if (&x509.Certificate{DNSNames: names, IPAddresses: leaf.IPAddresses}).VerifyHostname(host) != nil {
		return fmt.Errorf("%w: its certificate is for the hosts %+q, not %+q; call it by one of those", gsi.ErrWrongServer, names, host)
	}
	return nil
}

// Package webtrust verifies servers that may have a certificate from either a grid CA or a public one: token issuers,
// and a gridshare server as a token user reaches it.
package webtrust

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// ClientTLS returns the configuration for calling host with no client certificate. The server must be vouched for by
// the grid CAs, which may be nil, or by the system's roots. One that a grid CA has revoked is refused either way.
func ClientTLS(grid *gsi.Trust, host string, now func() time.Time) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: host, Time: now}
	if grid == nil {
		return config
	}
	config.InsecureSkipVerify = true // VerifyConnection does it
	config.VerifyConnection = func(state tls.ConnectionState) error {
		chain := state.PeerCertificates
		gridErr := grid.VerifyServer(chain, host, now())
		if gridErr == nil || errors.Is(gridErr, gsi.ErrRevoked) {
			return gridErr
		}
		options := x509.VerifyOptions{DNSName: host, CurrentTime: now(), Intermediates: x509.NewCertPool()}
		for _, certificate := range chain[1:] {
			options.Intermediates.AddCert(certificate)
		}
		if _, err := chain[0].Verify(options); err != nil {
			return fmt.Errorf("%s is trusted neither by the system's roots (%w) nor by the grid CAs (%w)", host, err, gridErr)
		}
		return nil
	}
	return config
}

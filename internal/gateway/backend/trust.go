package backend

import (
	"crypto/tls"
	"crypto/x509"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// Trust verifies storage servers, as [gsi.Trust] does.
type Trust interface {
	ClientTLS(lender *gsi.Credential, host string, now func() time.Time) *tls.Config
	VerifyServer(chain []*x509.Certificate, host string, now time.Time) error
}

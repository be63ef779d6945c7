package gateway

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// rememberedHosts bounds the storage servers whose chains are kept.
const rememberedHosts = 256

// storageTrust remembers the chain that each storage host last showed, to check it again without a connection.
type storageTrust struct {
	*gsi.Trust
	chains *lru.Cache[string, []*x509.Certificate]
}

func newStorageTrust(trust *gsi.Trust) storageTrust {
	chains, _ := lru.New[string, []*x509.Certificate](rememberedHosts) // fails only for a size below one
	return storageTrust{trust, chains}
}

func (t storageTrust) ClientTLS(lender *gsi.Credential, host string, now func() time.Time) *tls.Config {
	config := t.Trust.ClientTLS(lender, host, now)
	verify := config.VerifyConnection
	config.VerifyConnection = func(state tls.ConnectionState) error {
		t.chains.Add(host, state.PeerCertificates)
		return verify(state)
	}
	return config
}

// TrustFault returns the fault in the server's own CA directory that keeps it from verifying a resource's storage, or
// nil. It leaves out faults of the storage's certificate, which may have been replaced since it was seen.
func (s *Storage) TrustFault(what resource.URL, now time.Time) error {
	host, _, _ := net.SplitHostPort(what.HostPort()) // the gateway's schemes all have a port
	chain, met := s.trust.chains.Get(host)
	if !met {
		return nil
	}
	if fault, ours := errors.AsType[*gsi.DirectoryError](s.trust.VerifyServer(chain, host, now)); ours {
		return fault
	}
	return nil
}

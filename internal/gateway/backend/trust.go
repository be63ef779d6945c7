package backend

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// These bound the memory for chains, which are kept before anyone has verified them. A real one has under 8 kB.
const (
	rememberedServers  = 256
	maxRememberedBytes = 32 << 10
)

// Trust verifies storage servers. It remembers the chain that each last showed, to check it again without a connection.
type Trust struct {
	cas  *gsi.Trust
	last *lru.Cache[string, handshake] // by HOST:PORT
}

type handshake struct {
	chain   []byte // DER; a copy, since a parsed certificate shares its memory with all else that the server sent
	refused bool
}

// NewTrust returns a Trust that has met no server.
func NewTrust(cas *gsi.Trust) Trust {
	last, _ := lru.New[string, handshake](rememberedServers) // fails only for a size below one
	return Trust{cas, last}
}

// ClientTLS is [gsi.Trust.ClientTLS].
func (t Trust) ClientTLS(lender *gsi.Credential, server egress.HostPort, now func() time.Time) *tls.Config {
	config := t.cas.ClientTLS(lender, server.Host(), now)
	verify := config.VerifyConnection
	config.VerifyConnection = func(state tls.ConnectionState) error {
		err := verify(state)
		t.remember(server, state.PeerCertificates, err != nil)
		return err
	}
	return config
}

// VerifyServer is [gsi.Trust.VerifyServer].
func (t Trust) VerifyServer(chain []*x509.Certificate, host string, now time.Time) error {
	return t.cas.VerifyServer(chain, host, now)
}

func (t Trust) remember(server egress.HostPort, chain []*x509.Certificate, refused bool) {
	var der []byte
	for _, cert := range chain {
		if len(der)+len(cert.Raw) > maxRememberedBytes {
			t.last.Remove(server.String())
			return
		}
		der = append(der, cert.Raw...)
	}
	t.last.Add(server.String(), handshake{der, refused})
}

// Fault says why the server at HOST:PORT cannot be verified, or returns nil if no reason is known. A chain that was good
// at the last handshake is faulted only for a change in the CA directory, since the server may have replaced it by now.
func (t Trust) Fault(server string, now time.Time) error {
	last, met := t.last.Get(server)
	if !met {
		return nil
	}
	chain, _ := x509.ParseCertificates(last.chain) // the handshake has parsed them
	host, _, _ := net.SplitHostPort(server)
	err := t.cas.VerifyServer(chain, host, now)
	if fault, ours := errors.AsType[*gsi.DirectoryError](err); ours {
		return fault
	}
	if errors.Is(err, gsi.ErrUntrusted) || err != nil && last.refused {
		why, _ := refusal.From(Unreachable(server, err)) // the words that a request gets, without the cause for the log
		return why
	}
	return nil
}

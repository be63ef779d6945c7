package access

import (
	"fmt"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// TrustChecks find what the server's CA directory keeps from working just now, such as an expired CRL. They only shape
// what is shown: such a fault passes, so it must neither revoke a loan nor suspend a member. The loan itself is refused
// where the chain is verified. Either function may be nil.
type TrustChecks struct {
	Proxy   func(lender gsi.DN, stored *Proxy) error
	Storage func(resource.URL) error
}

// storedProxyDistrust says why the server does not accept the member's stored proxy, if she has one.
func (r Rules) storedProxyDistrust(m *Member) error {
	if r.Trust.Proxy == nil || m.Proxy == nil {
		return nil
	}
	if err := r.Trust.Proxy(m.User, m.Proxy); err != nil {
		return fmt.Errorf("the stored proxy is not accepted: %w", err)
	}
	return nil
}

// unavailability says why a share serves nobody now: by the rules, or for a fault of trust.
func (r Rules) unavailability(g *Group, m *Member, share Share) error {
	if err := r.shareProblem(g, m, share, share.Resource); err != nil {
		return err
	}
	if err := r.storedProxyDistrust(m); err != nil || r.Trust.Storage == nil || !share.Terms.Gateway {
		return err
	}
	if err := r.Trust.Storage(share.Resource); err != nil {
		return fmt.Errorf("its storage cannot be verified: %w", err)
	}
	return nil
}

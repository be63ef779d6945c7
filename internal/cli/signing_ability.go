package cli

import (
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// An ability is what a stored proxy is good for.
type ability struct {
	ends  time.Time
	fqans []string
	jobs  bool
}

// over names what a can do and b cannot, whatever their ends, or returns "".
func (a ability) over(b ability) string {
	return access.DescribeLoss(access.Missing(a.fqans, b.fqans), a.jobs && !b.jobs)
}

func storedAbility(held *stubs.HeldProxy) ability {
	return ability{ends: held.Expires, fqans: slices.Concat(held.FQANs, held.UnverifiedFQANs), jobs: !held.Limited}
}

// abilityOf returns what a proxy from this signer would be good for, at the server at hand.
func (s *signing) abilityOf(signer *gsi.Credential) ability {
	identity, err := gsi.Describe(signer.Chain)
	offered := ability{ends: signer.NotAfter(), fqans: gsi.UnverifiedFQANs(signer.Chain), jobs: err == nil && !identity.Limited}
	if ends, carries := gsi.AttributesEnd(signer.Chain); carries && ends.Before(offered.ends) && !s.refreshesOwn() {
		offered.ends = ends
	}
	return offered
}

// abilities returns those of the stored proxy, and of one from this signer in its place.
// Of a proxy on an older server, only the end is known.
func (s *signing) abilities(g *client.Group, signer *gsi.Credential) (stored, offered ability) {
	held, offered := s.held(), s.abilityOf(signer)
	if held == nil {
		return ability{ends: g.Membership.ProxyExpires}, offered
	}
	// The server passes the attributes that it refreshes on to a proxy that has none.
	if held.Refresh != nil && !held.Refresh.Refused && len(offered.fqans) == 0 && g.Membership.ProxyNeeded {
		offered.fqans = held.FQANs
	}
	return storedAbility(held), offered
}

// refreshesOwn reports whether the server at hand keeps fresh the VOMS attributes of her own proxy.
func (s *signing) refreshesOwn() bool { return s.before != nil && s.before.RefreshesAttributes }

// held returns what the group at hand held before anything was stored, or nil if that is nothing or unknown.
func (s *signing) held() *stubs.HeldProxy {
	if s.before == nil {
		return nil
	}
	return s.before.Proxy
}

// lapseOf returns when a stored proxy lends no more, after the renewals that work. Without details, that is its end.
func lapseOf(held *stubs.HeldProxy, expires time.Time) time.Time {
	if held == nil || held.Lapse == nil {
		return expires
	}
	return held.Lapse.Time
}

// Package access is the access control model as pure functions: native access (the paper's GA), groups and shares
// (GAC+), and the policies over them. It does no I/O and knows no XML. Every refusal is a refusal.Error that says why.
//
// Expiry, suspension and lapse are computed from the clock on each decision. Storing them (see Change) only tidies up.
package access

import (
	"net/netip"
	"time"

	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Rules is everything outside a group that a decision depends on, at one instant.
type Rules struct {
	Meta  *MetaPolicy
	Sites *SiteModel // nil when the container has no site model
	// Revoked is true only for a certificate that a CRL lists, since revocation destroys proxies. An unusable CRL
	// refuses elsewhere, wherever a chain is verified.
	Revoked func(gsi.CertificateID) bool
	// HasVOMSServer is true for the VOs that the service can get fresh attributes from. It may be nil.
	HasVOMSServer func(vo string) bool
	Trust         TrustChecks
	Now           time.Time
}

// Caller is an authenticated user. The zero value is the service acting by itself.
type Caller struct {
	User        gsi.DN
	Certificate gsi.CertificateID
	Expires     time.Time // of the credential she called with
	Limited     bool      // she called with a limited proxy
	FQANs       []string  // verified VOMS attributes
	// AttributeProblem says why the VOMS attributes in her credential do not count.
	AttributeProblem error
	From             netip.Addr
	// Email is the address that her CA or issuer vouches for, if any. Of two addresses, the one issued later counts.
	Email       Email
	EmailIssued time.Time
	Token       *Token // nil unless she is a token user, who has no Certificate
}

// at returns the same rules at another instant.
func (r Rules) at(now time.Time) Rules {
	r.Now = now
	return r
}

// over reports whether an optional end has been reached.
func (r Rules) over(end time.Time) bool { return !end.IsZero() && !r.Now.Before(end) }

// after returns the time d from now, in whole seconds as certificates count, or no end when d is zero.
func (r Rules) after(d time.Duration) time.Time {
	if d == 0 {
		return time.Time{}
	}
	return r.Now.Add(max(d.Truncate(time.Second), time.Second))
}

// require refuses unless the condition holds. The rule's name, such as "the group's may_join", goes into the message.
func (r Rules) require(c condition.Condition, rule string, who Caller, what resource.URL) error {
	facts := condition.Facts{User: who.User, Issuer: who.Certificate.Issuer, FQANs: who.FQANs, Resource: what, Now: r.Now}
	if !c.IsZero() {
		facts.TokenIssuer, _ = TokenOrigin(who.User)
	}
	if who.Token != nil {
		facts.TokenGroups = who.Token.Groups
	}
	holds, err := c.Holds(facts)
	switch {
	case err != nil:
		return refusal.ConditionFailed.Errorf("%s condition (%s) could not be evaluated, so it refuses: %v", rule, c, err)
	case holds:
		return nil
	case who.AttributeProblem != nil:
		return refusal.ConditionFailed.Errorf("%s does not meet %s condition (%s); the credential's VOMS attributes do not count: %v",
			who.User, rule, c, who.AttributeProblem)
	}
	return refusal.ConditionFailed.Errorf("%s does not meet %s condition (%s)", who.User, rule, c)
}

// earliest returns the first of some optional times, or zero when none is set.
func earliest(times ...time.Time) time.Time {
	var first time.Time
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// Stamp writes a time for a message.
func Stamp(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

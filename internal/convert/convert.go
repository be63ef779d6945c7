// Package convert copies a share's terms and a group's policy between the model and the WSDL's types. A field that is
// forgotten here would drop someone's restriction, so a test sends every field through.
package convert

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// TermsFromWire reads terms. Absent ones are the defaults.
func TermsFromWire(t *stubs.Terms) access.Terms {
	if t == nil {
		return access.Terms{}
	}
	return access.Terms{
		MaxLifetime: time.Duration(t.MaxLifetime), Borrowers: t.Borrowers, AllowJobs: t.AllowJobs, Until: t.Until,
		Gateway: t.Gateway, Writable: t.Writable,
	}
}

// TermsToWire writes terms.
func TermsToWire(t access.Terms) stubs.Terms {
	return stubs.Terms{
		MaxLifetime: stubs.Duration(t.MaxLifetime), Borrowers: t.Borrowers, AllowJobs: t.AllowJobs, Until: t.Until,
		Gateway: t.Gateway, Writable: t.Writable,
	}
}

// PolicyFromWire reads a policy, and compiles its conditions. An absent one is the defaults.
func PolicyFromWire(p *stubs.GroupPolicy) (access.Policy, error) {
	if p == nil {
		return access.Policy{}, nil
	}
	policy := access.Policy{
		Description: p.Description, Admission: access.Admission(p.Admission), MinShares: p.MinShares, RequireProxy: p.RequireProxy,
		OnViolation: access.Sanction(p.OnViolation), GracePeriod: time.Duration(p.GracePeriod), MaxMembers: p.MaxMembers,
		MembershipLifetime: time.Duration(p.MembershipLifetime), MaxLoanLifetime: time.Duration(p.MaxLoanLifetime),
		Unlisted: p.Unlisted, GatewayOnly: p.ProxyLoans != nil && !*p.ProxyLoans,
		AdmitTokens: p.AdmitTokens != nil && *p.AdmitTokens,
	}
	err := policy.SetConditions(string(p.MayJoin), string(p.MayShare), string(p.MayBorrow))
	return policy, err
}

// KeepUnsent gives the keys that a released client cannot know their old values, unless the request has them.
// Such a client sends back the policy that it read, and must not lift a rule that it never saw.
func KeepUnsent(sent *stubs.GroupPolicy, read, old access.Policy) access.Policy {
	if sent.ProxyLoans == nil {
		read.GatewayOnly = old.GatewayOnly
	}
	if sent.AdmitTokens == nil {
		read.AdmitTokens = old.AdmitTokens
	}
	return read
}

// PolicyToWire writes the keys of a policy that every released client knows.
func PolicyToWire(p access.Policy) stubs.GroupPolicy {
	return stubs.GroupPolicy{
		Description: p.Description, Admission: stubs.Admission(p.Admission), MinShares: p.MinShares, RequireProxy: p.RequireProxy,
		OnViolation: stubs.Sanction(p.OnViolation), GracePeriod: stubs.Duration(p.GracePeriod), MaxMembers: p.MaxMembers,
		MembershipLifetime: stubs.Duration(p.MembershipLifetime), MaxLoanLifetime: stubs.Duration(p.MaxLoanLifetime),
		Unlisted: p.Unlisted, MayJoin: stubs.Condition(p.MayJoin.String()), MayShare: stubs.Condition(p.MayShare.String()),
		MayBorrow: stubs.Condition(p.MayBorrow.String()),
	}
}

// WholePolicyToWire writes every key, for a caller who has shown that she knows them all.
func WholePolicyToWire(p access.Policy) stubs.GroupPolicy {
	whole := PolicyToWire(p)
	whole.ProxyLoans, whole.AdmitTokens = new(!p.GatewayOnly), new(p.AdmitTokens)
	return whole
}

// PolicyInReply writes a policy in reply to a request that set it, with the later keys that the request had.
func PolicyInReply(p access.Policy, sent *stubs.GroupPolicy) stubs.GroupPolicy {
	reply := PolicyToWire(p)
	if sent != nil && sent.ProxyLoans != nil {
		reply.ProxyLoans = new(!p.GatewayOnly)
	}
	if sent != nil && sent.AdmitTokens != nil {
		reply.AdmitTokens = new(p.AdmitTokens)
	}
	return reply
}

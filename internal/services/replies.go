package services

import (
	"net/netip"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/convert"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// wire writes the model's values as the contract's.
type wire struct{ base address.Base }

func (c Config) wire() wire { return wire{c.Base} }

func mapAll[From, To any](values []From, convert func(From) To) []To {
	converted := slices.Grow([]To(nil), len(values))
	for _, v := range values {
		converted = append(converted, convert(v))
	}
	return converted
}

func (w wire) group(id access.GroupID) stubs.URI {
	if id == "" {
		return ""
	}
	return stubs.URI(w.base.Group(id).String())
}

// reference has the group's own URL, which is all that a caller needs, and its key too for toolkits that route by it.
func (w wire) reference(id access.GroupID) stubs.EndpointReference {
	return stubs.EndpointReference{Address: w.group(id), ReferenceParameters: stubs.Elements{stubs.ElementGroupKey.Encode(stubs.GroupKey(id))}}
}

func (w wire) summary(s access.Summary) stubs.GroupSummary {
	summary := stubs.GroupSummary{
		Address: w.group(s.ID), Name: stubs.GroupName(s.Name), Owner: s.Owner, Creator: s.Creator, Created: s.Created, Ends: s.Ends,
		Policy: convert.PolicyToWire(s.Policy), Matches: mapAll(s.Matches, w.share),
	}
	if s.Self != nil {
		summary.Membership = new(w.member(*s.Self))
	}
	return summary
}

func (w wire) entry(view access.View) stubs.GroupEntry {
	return stubs.GroupEntry{Group: w.summary(view.Summary), Members: mapAll(view.Members, w.member), SharedResources: mapAll(view.Shares, w.share)}
}

func (wire) metaPolicy(rules access.Rules, viewer access.Caller) stubs.MetaPolicy {
	p := rules.Meta
	policy := stubs.MetaPolicy{
		MaxGroups: p.MaxGroups, MaxGroupsPerUser: p.MaxGroupsPerUser,
		MayCreate: stubs.Condition(p.MayCreate.String()), MayLend: stubs.Condition(p.MayLend.String()),
		OnlyCreatorDeletes: p.OnlyCreatorDeletes, DeleteOnlyWhenEmpty: p.DeleteOnlyWhenEmpty,
		MaxDelegationLifetime: stubs.Duration(p.MaxDelegationLifetime), MaxLoanLifetime: stubs.Duration(p.MaxLoanLifetime),
		MaxGroupLifetime: stubs.Duration(p.MaxGroupLifetime), AdmitUnlistedResources: p.AdmitUnlistedResources,
		SiteModel: rules.Sites != nil, Administrators: p.Administrators,
	}
	if p.IsAdministrator(viewer.User) {
		policy.BannedUsers = p.BannedUsers.Names()
	}
	return policy
}

func (w wire) member(m access.MemberView) stubs.Member {
	return stubs.Member{
		User: m.User, Role: stubs.Role(m.Role), Status: stubs.MemberStatus(m.Status), Reason: m.Reason, Since: m.Since, Ends: m.Ends,
		ProxyExpires: m.ProxyExpires, ProxyNeeded: m.ProxyNeeded, DelegationID: stubs.DelegationID(m.Delegation),
		Renewal: w.renewal(m.Renewal),
	}
}

func (wire) renewal(r *access.Renewal) *stubs.Renewal {
	if r == nil {
		return nil
	}
	return &stubs.Renewal{
		Server: r.Server.String(), Username: r.Username, CredentialName: r.CredentialName, Until: r.Until,
		Lifetime: stubs.Duration(r.Each()), NextAttempt: r.NextAttempt, LastError: r.LastError,
	}
}

func (wire) share(s access.ShareView) stubs.SharedResource {
	return stubs.SharedResource{
		Resource: s.Resource, Lender: s.Lender, Since: s.Since, Verified: s.Verified, Available: s.Problem == "", Reason: s.Problem,
		Terms: convert.TermsToWire(s.Terms),
	}
}

func (wire) siteResource(r access.SiteResource) stubs.SiteResource {
	return stubs.SiteResource{Resource: r.URL, Needs: mapAll(r.Needs, access.PhysicalResource.String)}
}

func (w wire) loan(l groups.LoanView) stubs.Loan {
	loan := stubs.Loan{
		ID: stubs.LoanID(l.ID), Kind: stubs.LoanKind(l.Kind()), Status: stubs.LoanStatus(l.Status),
		Group: w.group(l.Group), GroupName: stubs.GroupName(l.GroupName), Lender: l.Lender, Borrower: l.Borrower, Resource: l.Resource,
		From: networkAddress(l.From), Started: l.Started, Ends: l.Ends, Serial: l.Serial, KeyFingerprint: l.KeyFingerprint,
		Jobs: l.Use == access.UseJobs, Method: l.Method, HTTPStatus: l.HTTPStatus, Bytes: l.Bytes,
		Revoked: l.Revoked, RevocationReason: l.RevocationReason,
	}
	if l.Kind() == access.LoanGateway && l.HTTPStatus == 0 {
		loan.Ends = time.Time{}
	}
	return loan
}

func (w wire) event(e access.Event) stubs.Event {
	return stubs.Event{
		ID: string(e.ID), Borrower: e.Borrower,
		Time: e.Time, Action: string(e.Action), Actor: e.Actor, From: networkAddress(e.From), Group: w.group(e.Group),
		GroupName: stubs.GroupName(e.GroupName), User: e.User, Resource: e.Resource, Loan: stubs.LoanID(e.Loan), Refusal: e.Refusal, Detail: e.Detail,
	}
}

func (w wire) route(r groups.Route) stubs.Route {
	route := stubs.Route{Group: w.group(r.Group), GroupName: stubs.GroupName(r.GroupName), Allowed: r.Problem == nil, Lender: r.Lender, Gateway: r.Gateway}
	if r.Problem != nil {
		route.Refusal, route.Reason = r.Problem.Code.Name, r.Problem.Message
	}
	return route
}

func networkAddress(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

package services

import (
	"cmp"
	"context"
	"encoding/xml"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/convert"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// groupManager is GroupManagerService: the factory, and what spans groups.
type groupManager struct {
	Config
	wsrf.Properties
}

func newGroupManager(config Config) *groupManager {
	m := &groupManager{Config: config}
	m.Properties = config.properties(stubs.PortTypeGroupManager, m.open)
	return m
}

func (m *groupManager) open(ctx context.Context) (wsrf.Resource, error) {
	caller := callerOf(ctx)
	return func(property xml.Name, out *wsrf.Values) error {
		if property == stubs.ElementMetaPolicy.Name {
			return out.Add(stubs.ElementMetaPolicy.Encode(m.wire().metaPolicy(m.Groups.Rules(), caller)))
		}
		return m.Groups.Each(ctx, caller.User, func(view access.View) error {
			return out.Add(stubs.ElementActiveGroup.Encode(m.wire().summary(view.Summary)))
		})
	}, nil
}

func (m *groupManager) CreateGroup(ctx context.Context, in *stubs.CreateGroup) (*stubs.CreateGroupResponse, error) {
	policy, err := convert.PolicyFromWire(in.Policy)
	if err != nil {
		return nil, err
	}
	proposal := access.Proposal{Name: access.GroupName(in.Name), Policy: policy, Lifetime: time.Duration(in.Lifetime)}
	made, err := m.Groups.Create(ctx, callerOf(ctx), proposal, in.RequestID)
	w := m.wire()
	summary := w.summary(made)
	summary.Policy = convert.PolicyInReply(made.Policy, in.Policy)
	return &stubs.CreateGroupResponse{Address: w.group(made.ID), Reference: w.reference(made.ID), Group: summary}, err
}

func (m *groupManager) GetPolicies(ctx context.Context, in *stubs.GetPolicies) (*stubs.GetPoliciesResponse, error) {
	caller, rules := callerOf(ctx), m.Groups.Rules()
	out := &stubs.GetPoliciesResponse{MetaPolicy: m.wire().metaPolicy(rules, caller)}
	out.MetaPolicy.ProxyLoans, out.MetaPolicy.LimitedProxiesMayGrant = new(!rules.Meta.GatewayOnly), new(!rules.Meta.OnlyFullProxiesGrant)
	if out.MetaPolicy.AllowLinks = rules.Meta.AllowLinks; rules.Meta.AllowLinks {
		out.MetaPolicy.MaxLinkLifetime = stubs.Duration(rules.Meta.MaxLinkLifetime)
	}
	if m.Auth.TakesTokens() {
		out.MetaPolicy.TokenUsersMayCreate = &rules.Meta.TokenUsersMayCreate
	}
	id, err := optionalGroupAt(in.Group)
	if err != nil || id == "" {
		return out, err
	}
	view, err := m.Groups.Show(ctx, caller, id)
	out.GroupPolicy = new(convert.WholePolicyToWire(view.Policy))
	return out, err
}

func (m *groupManager) DeleteGroup(ctx context.Context, in *stubs.DeleteGroup) (*stubs.DeleteGroupResponse, error) {
	id, err := groupAt(in.Group)
	if err != nil {
		return nil, err
	}
	left, err := m.Groups.Delete(ctx, callerOf(ctx), id)
	return &stubs.DeleteGroupResponse{Outstanding: stubs.OutstandingLoans(left)}, err
}

func (m *groupManager) CheckAccess(ctx context.Context, in *stubs.CheckAccess) (*stubs.CheckAccessResponse, error) {
	caller := callerOf(ctx)
	user := cmp.Or(in.User, caller.User)
	answer, err := m.Groups.Explain(ctx, caller, user, in.Resource)
	return &stubs.CheckAccessResponse{
		Allowed: answer.Allowed, User: user, Resource: in.Resource, Native: answer.Native, NativeReason: answer.NativeReason,
		Routes: mapAll(answer.Routes, m.wire().route),
	}, err
}

func (m *groupManager) ListLoans(ctx context.Context, in *stubs.ListLoans) (*stubs.ListLoansResponse, error) {
	group, err := optionalGroupAt(in.Group)
	if err != nil {
		return nil, err
	}
	loans, next, err := m.Groups.Loans(ctx, callerOf(ctx), groups.LoanFilter{
		Group: group, Lender: in.Lender, Borrower: in.Borrower, Under: in.Resource, Kind: access.LoanKind(in.Kind),
		OutstandingOnly: in.OutstandingOnly, Since: in.Since, Before: in.Before, IDPart: in.IDPart,
	}, readPage(in.PageSize, in.PageToken))
	return &stubs.ListLoansResponse{Loans: mapAll(loans, m.wire().loan), NextPageToken: stubs.PageToken(next)}, err
}

func (m *groupManager) CheckLoan(ctx context.Context, in *stubs.CheckLoan) (*stubs.CheckLoanResponse, error) {
	id, err := loanID(in.Loan)
	if err != nil {
		return nil, err
	}
	verdict, err := m.Groups.CheckLoan(ctx, id)
	loan := verdict.Loan
	out := &stubs.CheckLoanResponse{
		Valid: verdict.Problem == nil, Lender: loan.Lender, Borrower: loan.Borrower, Resource: loan.Resource,
		KeyFingerprint: loan.KeyFingerprint, Ends: loan.Ends,
	}
	if verdict.Problem != nil {
		out.Reason = verdict.Problem.Error()
	}
	return out, err
}

func (m *groupManager) RevokeLoan(ctx context.Context, in *stubs.RevokeLoan) (*stubs.RevokeLoanResponse, error) {
	id, err := loanID(in.Loan)
	if err != nil {
		return nil, err
	}
	loan, err := m.Groups.RevokeLoan(ctx, callerOf(ctx), id)
	return &stubs.RevokeLoanResponse{Loan: m.wire().loan(loan)}, err
}

func (m *groupManager) ListEvents(ctx context.Context, in *stubs.ListEvents) (*stubs.ListEventsResponse, error) {
	group, err := optionalGroupAt(in.Group)
	if err != nil {
		return nil, err
	}
	filter := groups.EventFilter{Group: group, RefusalsOnly: in.RefusalsOnly, Since: in.Since, Before: in.Before}
	events, next, err := m.Groups.Events(ctx, callerOf(ctx), filter, readPage(in.PageSize, in.PageToken))
	return &stubs.ListEventsResponse{Events: mapAll(events, m.wire().event), NextPageToken: stubs.PageToken(next)}, err
}

func (m *groupManager) WhoAmI(ctx context.Context, _ *stubs.WhoAmI) (*stubs.WhoAmIResponse, error) {
	caller := callerOf(ctx)
	out := &stubs.WhoAmIResponse{
		User: caller.User, Issuer: cmp.Or(caller.Certificate.Issuer, access.TokenIssuerDN(caller.User)),
		Expires: caller.Expires, Limited: caller.Limited,
		Administrator: m.Groups.Meta.IsAdministrator(caller.User), FQANs: caller.FQANs,
	}
	if caller.AttributeProblem != nil {
		out.AttributeProblem = caller.AttributeProblem.Error()
	}
	return out, nil
}

func (m *groupManager) CreateConsoleLink(ctx context.Context, _ *stubs.CreateConsoleLink) (*stubs.CreateConsoleLinkResponse, error) {
	if m.ConsoleLink == nil {
		return nil, refusal.NotPermitted.Errorf("this service has no console; its administrator starts one with: gridshare serve --console HOST:PORT")
	}
	if err := callOf(ctx).refuseCarrier("a sign-in link"); err != nil {
		return nil, err
	}
	link, expires, err := m.ConsoleLink(ctx, callerOf(ctx), callOf(ctx).presented)
	if err != nil {
		return nil, err
	}
	return &stubs.CreateConsoleLinkResponse{Link: stubs.URI(link.String()), Expires: expires}, nil
}

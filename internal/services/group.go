package services

import (
	"cmp"
	"context"
	"encoding/xml"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/convert"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// dynamicGroup is DynamicGroupService, for whichever group a request is addressed to.
type dynamicGroup struct {
	Config
	wsrf.Properties
	producer
}

func newDynamicGroup(config Config) *dynamicGroup {
	g := &dynamicGroup{Config: config, producer: newProducer(config)}
	g.Properties = config.properties(stubs.PortTypeDynamicGroup, g.open)
	return g
}

// addressed returns the caller, and the group that she is calling. The dispatcher has checked the form of its ID.
func addressed(ctx context.Context) (access.Caller, access.GroupID) {
	c := callOf(ctx)
	return c.caller, access.GroupID(c.instance)
}

func (g *dynamicGroup) open(ctx context.Context) (wsrf.Resource, error) {
	caller, id := addressed(ctx)
	view, err := g.Groups.Show(ctx, caller, id)
	if err != nil {
		return nil, err
	}
	w := g.wire()
	summary := w.summary(view.Summary)
	properties := stubs.DynamicGroupProperties{GroupSummary: summary, GroupPolicy: summary.Policy, CurrentTime: g.Now(), TerminationTime: view.Ends}
	g.describe(&properties)
	small := wsrf.FromDocument(stubs.ElementDynamicGroupProperties.Encode(properties))
	return func(property xml.Name, out *wsrf.Values) error {
		switch property {
		case stubs.ElementMember.Name:
			return addEach(out, stubs.ElementMember, mapAll(view.Members, w.member))
		case stubs.ElementSharedResource.Name:
			return addEach(out, stubs.ElementSharedResource, mapAll(view.Shares, w.share))
		}
		return small(property, out)
	}, nil
}

func (g *dynamicGroup) AddUserToGroup(ctx context.Context, in *stubs.AddUserToGroup) (*stubs.AddUserToGroupResponse, error) {
	caller, id := addressed(ctx)
	member, err := g.Groups.AddUser(ctx, caller, id, cmp.Or(in.User, caller.User), access.DelegationID(in.DelegationID))
	return &stubs.AddUserToGroupResponse{Member: g.wire().member(member)}, err
}

func (g *dynamicGroup) RemoveUserFromGroup(ctx context.Context, in *stubs.RemoveUserFromGroup) (*stubs.RemoveUserFromGroupResponse, error) {
	caller, id := addressed(ctx)
	left, err := g.Groups.RemoveUser(ctx, caller, id, cmp.Or(in.User, caller.User), in.Ban)
	return &stubs.RemoveUserFromGroupResponse{Outstanding: stubs.OutstandingLoans(left)}, err
}

func (g *dynamicGroup) LiftBan(ctx context.Context, in *stubs.LiftBan) (*stubs.LiftBanResponse, error) {
	caller, id := addressed(ctx)
	return &stubs.LiftBanResponse{}, g.Groups.LiftBan(ctx, caller, id, in.User)
}

func (g *dynamicGroup) SetMemberRole(ctx context.Context, in *stubs.SetMemberRole) (*stubs.SetMemberRoleResponse, error) {
	caller, id := addressed(ctx)
	member, err := g.Groups.SetRole(ctx, caller, id, in.User, access.Role(in.Role))
	return &stubs.SetMemberRoleResponse{Member: g.wire().member(member)}, err
}

func (g *dynamicGroup) AddResourceToGroup(ctx context.Context, in *stubs.AddResourceToGroup) (*stubs.AddResourceToGroupResponse, error) {
	caller, id := addressed(ctx)
	share, err := g.Groups.Share(ctx, caller, id, in.Resource, convert.TermsFromWire(in.Terms))
	return &stubs.AddResourceToGroupResponse{SharedResource: g.wire().share(share)}, err
}

func (g *dynamicGroup) AmendShare(ctx context.Context, in *stubs.AmendShare) (*stubs.AmendShareResponse, error) {
	caller, id := addressed(ctx)
	named := mapAll(in.Changes, func(term stubs.Term) access.Term { return access.Term(term) })
	share, before, err := g.Groups.Amend(ctx, caller, id, in.Resource, access.Amendment{Named: named, Terms: convert.TermsFromWire(in.Terms)})
	return &stubs.AmendShareResponse{
		SharedResource: g.wire().share(share), PreviousTerms: convert.TermsToWire(before), Unconfirmed: share.AwaitsConfirmation(),
	}, err
}

func (g *dynamicGroup) ConfirmShares(ctx context.Context, in *stubs.ConfirmShares) (*stubs.ConfirmSharesResponse, error) {
	caller, id := addressed(ctx)
	agreed, err := g.Groups.Confirm(ctx, caller, id, in.Resource, in.Opening, in.DryRun)
	return &stubs.ConfirmSharesResponse{
		Resources: agreed.Shares, Members: agreed.Members, Policy: convert.WholePolicyToWire(agreed.Policy), Opening: agreed.Opening,
	}, err
}

func (g *dynamicGroup) RemoveResourceFromGroup(ctx context.Context, in *stubs.RemoveResourceFromGroup) (*stubs.RemoveResourceFromGroupResponse, error) {
	caller, id := addressed(ctx)
	left, err := g.Groups.Unshare(ctx, caller, id, cmp.Or(in.Lender, caller.User), in.Resource)
	return &stubs.RemoveResourceFromGroupResponse{Outstanding: stubs.OutstandingLoans(left)}, err
}

func (g *dynamicGroup) AskPermission(ctx context.Context, in *stubs.AskPermission) (*stubs.AskPermissionResponse, error) {
	caller, id := addressed(ctx)
	ask := access.Ask{Borrower: caller, Resource: in.Resource, Use: access.UseProxy, Lifetime: time.Duration(in.Lifetime), Lender: in.Lender}
	if in.ForJobs {
		ask.Use = access.UseJobs
	}
	loan, chain, err := g.Groups.Borrow(ctx, id, ask, []byte(in.CertificateRequest))
	if err != nil {
		return nil, err
	}
	out := &stubs.AskPermissionResponse{ProxyChain: stubs.PEM(gsi.EncodeChain(chain)), Loan: g.wire().loan(loan)}
	if !in.OmitReceipt {
		out.Receipt, err = g.receipt(loan.Loan)
	}
	return out, err
}

func (g *dynamicGroup) GetGatewayAddress(ctx context.Context, in *stubs.GetGatewayAddress) (*stubs.GetGatewayAddressResponse, error) {
	caller, id := addressed(ctx)
	offer, err := g.Groups.Locate(ctx, caller, id, in.Resource)
	if err != nil {
		return nil, err
	}
	return &stubs.GetGatewayAddressResponse{
		Address: stubs.URI(g.Base.Gateway(id, in.Resource).String()), Lender: offer.Lender, Writable: offer.Share.Terms.Writable,
	}, nil
}

func (g *dynamicGroup) SetGroupPolicy(ctx context.Context, in *stubs.SetGroupPolicy) (*stubs.SetGroupPolicyResponse, error) {
	caller, id := addressed(ctx)
	policy, err := convert.PolicyFromWire(&in.Policy)
	if err != nil {
		return nil, err
	}
	set, err := g.Groups.SetPolicy(ctx, caller, id, func(old access.Policy) access.Policy { return convert.KeepUnsent(&in.Policy, policy, old) })
	return &stubs.SetGroupPolicyResponse{Policy: convert.PolicyInReply(set, &in.Policy)}, err
}

func (g *dynamicGroup) SetRenewal(ctx context.Context, in *stubs.SetRenewal) (*stubs.SetRenewalResponse, error) {
	caller, id := addressed(ctx)
	order, err := readRenewal(in.Renewal)
	if err != nil {
		return nil, err
	}
	member, err := g.Groups.SetRenewal(ctx, caller, id, order)
	return &stubs.SetRenewalResponse{Member: g.wire().member(member)}, err
}

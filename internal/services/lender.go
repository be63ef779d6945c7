package services

import (
	"cmp"
	"context"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The operations with which a user sees, and ends, all that acts in her name.

func (m *groupManager) GetStatus(ctx context.Context, in *stubs.GetStatus) (*stubs.GetStatusResponse, error) {
	caller := callerOf(ctx)
	var o groups.Overview
	var err error
	if in.ProxiesOnly {
		o.Stored, err = m.Groups.StoredProxies(ctx, caller)
	} else {
		o, err = m.Groups.Overview(ctx, caller)
	}
	w := m.wire()
	status := stubs.Status{
		User: caller.User, Problems: mapAll(o.Problems, w.problem), Lendings: mapAll(o.Lending, w.lending),
		Lent: stubs.OutstandingLoans(o.Lent), LentProxies: mapAll(o.Proxies, w.loan), HeldProxies: mapAll(o.Stored, w.heldProxy),
		Requests: mapAll(o.Requests, w.request), Offers: mapAll(o.Borrowable, w.offer), OffersLeftOut: o.Untried,
		OpenInvitations: mapAll(o.OpenInvitations, w.invitation),
		Links:           mapAll(o.Links, w.link),
		Groups:          mapAll(o.Groups, func(view access.View) stubs.GroupSummary { return w.summary(view.Summary) }),
	}
	status.RefreshesAttributes = m.Groups.RefreshesAttributesOf(caller)
	if next := o.NextLapse; !next.Time.IsZero() {
		status.NextLapse = &stubs.Lapse{Group: w.named(next.Group), Time: next.Time, What: next.What}
	}
	mail, mailErr := m.Mail.Status(ctx, caller)
	status.Mail = mailStatus(mail)
	return &stubs.GetStatusResponse{Status: status}, cmp.Or(err, mailErr)
}

func (m *groupManager) Withdraw(ctx context.Context, in *stubs.Withdraw) (*stubs.WithdrawResponse, error) {
	caller := callerOf(ctx)
	if in.DryRun {
		if err := m.Throttle.Spend(caller.User, auth.DryRunCost, m.Now()); err != nil {
			return nil, err
		}
	}
	ended, err := m.Groups.Withdraw(ctx, caller, cmp.Or(in.User, caller.User), in.DryRun)
	w := m.wire()
	return &stubs.WithdrawResponse{Withdrawal: stubs.Withdrawal{
		User: ended.User, Done: !in.DryRun,
		EndedShares: mapAll(ended.Shares, func(s groups.EndedShare) stubs.EndedShare {
			return stubs.EndedShare{Group: w.named(s.Group), Resource: s.Resource}
		}),
		StoredProxies: ended.StoredProxies, PendingDelegations: ended.PendingDelegations, Renewals: ended.Renewals,
		Invitations: ended.Invitations,
		Links:       ended.Links, SignIns: ended.SignIns, RevokedLoans: ended.RevokedLoans, Suspensions: mapAll(ended.SuspendedIn, w.named),
		Lent: stubs.OutstandingLoans(ended.Lent), LentProxies: mapAll(ended.LentProxies, w.loan),
		Borrowed: stubs.OutstandingLoans(ended.Borrowed),
	}}, err
}

func (w wire) named(g access.Charter) stubs.NamedGroup {
	return stubs.NamedGroup{Address: w.group(g.ID), Name: stubs.GroupName(g.Name)}
}

func (w wire) problem(p groups.Problem) stubs.Problem {
	return stubs.Problem{Group: w.named(p.Group), Resource: p.Resource, Description: p.Text, Command: p.Command}
}

func (w wire) lending(l groups.Lending) stubs.Lending {
	return stubs.Lending{
		Group: w.named(l.Group), Share: w.share(l.ShareView), OtherMembers: l.OtherMembers, Unconfirmed: l.AwaitsConfirmation(),
		ProxyExpires: l.ProxyExpires, Outstanding: stubs.OutstandingLoans(l.Outstanding),
	}
}

func (w wire) heldProxy(p groups.StoredProxy) stubs.HeldProxy {
	held := stubs.HeldProxy{
		DelegationID: stubs.DelegationID(p.ID), Expires: p.Expires, Limited: p.Limited, FQANs: p.FQANs, Renewal: w.renewal(p.Renewal),
		UnverifiedFQANs: p.UnverifiedFQANs, AttributesExpire: p.AttributesEnd,
	}
	if p.Group.ID != "" {
		held.Group = new(w.named(p.Group))
		held.Lapse = &stubs.Lapse{Group: *held.Group, Time: p.Lapse.Time, What: p.Lapse.What}
	}
	if r := p.Refresh; r != nil {
		held.Refresh = &stubs.Refresh{NextAttempt: r.NextAttempt, LastError: r.LastError, Refused: !r.Refused.IsZero()}
	}
	if r := p.Renewal; r != nil && r.InitCommand != "" {
		held.MyProxy = &stubs.MyProxyCredential{Expires: r.CredentialEnds, Capped: r.Granted > 0, Lacks: r.Loss(), Command: r.InitCommand}
	}
	return held
}

func (w wire) request(p groups.Place) stubs.JoinRequest {
	return stubs.JoinRequest{Group: w.named(p.Group), User: p.User, Since: p.Since}
}

func (w wire) offer(b groups.Borrowable) stubs.Offer {
	return stubs.Offer{Group: w.named(b.Group), Share: w.share(b.ShareView)}
}

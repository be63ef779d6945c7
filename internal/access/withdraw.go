package access

import (
	"cmp"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// MayWithdraw refuses unless the caller is the user herself, or an administrator.
func (r Rules) MayWithdraw(caller Caller, user gsi.DN) error {
	switch {
	case caller.User == user:
		return nil
	case !r.Meta.IsAdministrator(caller.User):
		return refusal.NotPermitted.Errorf("only an administrator withdraws for another user; gridshare policy names them")
	}
	return r.Meta.MayGrant(caller, "withdraw for another user")
}

// Withdraw ends the user's shares, stored proxy, renewal and unused invitations in the group, and has her loans
// revoked, lent or borrowed. Her place stays. The caller must have passed MayWithdraw.
func (c *Change) Withdraw(user gsi.DN) {
	c.Withdrawn = user
	m := c.Group.Members[user]
	if c.Ended || m == nil {
		return
	}
	for _, share := range m.Shares {
		c.record(Event{Action: ActionShareRemove, User: user, Resource: share.Resource, Detail: "withdrawn"})
	}
	c.withdrawInvitations(m)
	if m.Renewal != nil {
		c.record(Event{Action: ActionRenewalSet, User: user, Detail: "stopped: withdrawn"})
	}
	if m.Proxy != nil {
		c.record(Event{Action: ActionProxyDestroy, User: user, Detail: "withdrawn"})
	}
	m.Shares, m.Renewal, m.Proxy, m.ProxyLost = nil, nil, nil, time.Time{}
}

// Revokes says why the change revokes the loans under a grant, or returns nil. It looks at the group as it was loaded
// too, which keeps the loans of a suspended member revoked when the change readmits her.
func (c *Change) Revokes(loaded *Group, grant Grant) error {
	switch {
	case grant.Lender == c.Withdrawn:
		return refusal.NotPermitted.Errorf("all that acts in the lender's name was withdrawn")
	case grant.Borrower == c.Withdrawn:
		return refusal.NotPermitted.Errorf("all that acts in the borrower's name was withdrawn")
	case c.Ended:
		return cmp.Or(c.GrantProblem(loaded, grant), c.GrantProblem(nil, grant))
	}
	return cmp.Or(c.GrantProblem(loaded, grant), c.GrantProblem(c.Group, grant))
}

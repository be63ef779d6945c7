package groups

import (
	"context"
	"fmt"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A Prober tries a resource under a lender's proxy, and returns a refusal when she cannot reach it.
type Prober func(ctx context.Context, lender *gsi.Credential, what resource.URL) error

// Share is the paper's AddResourceToGroup. A gateway share is first tried against the storage.
func (s *Service) Share(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL,
	terms access.Terms,
) (access.ShareView, error) {
	share, _, err := s.setTerms(ctx, caller, id, what, terms.Gateway, func(c *access.Change) error { return c.Share(what, terms) })
	return share, err
}

// Amend changes some terms of the caller's share, and returns it with the terms that it had.
// A share that moves to the gateway is first tried against the storage.
func (s *Service) Amend(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL,
	amendment access.Amendment,
) (access.ShareView, access.Terms, error) {
	return s.setTerms(ctx, caller, id, what, amendment.Terms.Gateway, func(c *access.Change) error { return c.Amend(what, amendment) })
}

func (s *Service) setTerms(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL, probe bool,
	edit func(*access.Change) error,
) (share access.ShareView, before access.Terms, err error) {
	attempt := access.Event{Action: access.ActionShareAdd, Group: id, User: caller.User, Resource: what}
	if probe {
		if err := s.audit(ctx, caller, &attempt, s.probe(ctx, caller, &attempt, edit)); err != nil {
			return share, before, err
		}
	}
	_, err = s.change(ctx, caller, attempt, func(tx *store.Tx, c *access.Change) error {
		old := c.ViewShare(c.Group, caller.User, what)
		if err := edit(c); err != nil {
			return err
		}
		share = *s.withTrustChecks(tx, c.Rules).ViewShare(c.Group, caller.User, what)
		if old == nil {
			return nil
		}
		before = old.Terms
		return revokeTooLong(tx, c, share.Share, before)
	})
	return share, before, err
}

// revokeTooLong revokes the proxies that were lent for longer than the lender now allows.
func revokeTooLong(tx *store.Tx, c *access.Change, share access.Share, before access.Terms) error {
	if share.Terms.MaxLifetime >= before.MaxLifetime {
		return nil
	}
	const reason = "it was lent for longer than the lender now allows"
	lender := store.Membership{Group: c.Group.ID, User: c.Caller.User}
	count, err := tx.RevokeLongerThan(share.Terms.MaxLifetime, lender, share.Resource, reason, c.Now)
	if count > 0 {
		c.Events = append(c.Events, access.Event{
			Action: access.ActionLoanRevoke, Group: c.Group.ID, GroupName: c.Group.Name, User: lender.User, Resource: share.Resource,
			Detail: fmt.Sprintf("%d lent: %s", count, reason),
		})
	}
	return err
}

// probe calls the storage outside any transaction, and only for a share that would otherwise be accepted.
func (s *Service) probe(ctx context.Context, caller access.Caller, attempt *access.Event, edit func(*access.Change) error) error {
	var credential *gsi.Credential
	err := s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, attempt.Group, caller.User)
		if err != nil {
			return err
		}
		attempt.GroupName = g.Name
		trial := rules.Edit(g, caller)
		if err := edit(trial); err != nil {
			return err
		}
		proxy := trial.Group.Members[caller.User].Proxy
		if proxy == nil {
			return refusal.ProxyRequired.Errorf("the storage is tried under your stored proxy; store one with: gridshare renew %s", g.Name)
		}
		credential, err = s.Vault.Open(tx, caller.User, proxy, rules.Now)
		if _, refused := refusal.From(err); refused {
			return refusal.ProxyRequired.Errorf("your stored proxy is no longer accepted: %v", err)
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.Probe(ctx, credential, attempt.Resource)
}

// Confirm is access.Change.Confirm. A dry run only says what she would agree to.
func (s *Service) Confirm(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL, seen int,
	dryRun bool,
) (agreed access.Confirmation, err error) {
	confirm := func(c *access.Change) (err error) {
		agreed, err = c.Confirm(what, seen)
		return err
	}
	if dryRun {
		_, err = s.preview(ctx, caller, id, caller.User, what, confirm)
		return agreed, err
	}
	attempt := access.Event{Action: access.ActionShareConfirm, Group: id, User: caller.User, Resource: what}
	_, err = s.change(ctx, caller, attempt, func(_ *store.Tx, c *access.Change) error { return confirm(c) })
	return agreed, err
}

// Unshare is the paper's RemoveResourceFromGroup, for one lender's share.
func (s *Service) Unshare(ctx context.Context, caller access.Caller, id access.GroupID, lender gsi.DN, what resource.URL) (left Outstanding, err error) {
	attempt := access.Event{Action: access.ActionShareRemove, Group: id, User: lender, Resource: what}
	_, err = s.change(ctx, caller, attempt, func(tx *store.Tx, c *access.Change) error {
		share := c.Group.SharedAs(lender, what)
		if err := c.Unshare(lender, share); err != nil {
			return err
		}
		left, err = tx.Outstanding(id, lender, share, c.Now)
		return err
	})
	return left, err
}

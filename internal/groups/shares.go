package groups

import (
	"context"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A Prober tries a resource under a lender's proxy, and returns a refusal when she cannot reach it.
type Prober func(ctx context.Context, lender *gsi.Credential, what resource.URL) error

// Share is the paper's AddResourceToGroup. A gateway share is first tried against the storage.
func (s *Service) Share(ctx context.Context, caller access.Caller, id access.GroupID, what resource.URL, terms access.Terms) (access.ShareView, error) {
	terms.Until = terms.Until.UTC().Truncate(time.Second)
	attempt := access.Event{Action: access.ActionShareAdd, Group: id, User: caller.User, Resource: what}
	if terms.Gateway {
		if err := s.audit(ctx, caller, &attempt, s.probe(ctx, caller, &attempt, terms)); err != nil {
			return access.ShareView{}, err
		}
	}
	c, err := s.change(ctx, caller, attempt, func(_ *store.Tx, c *access.Change) error { return c.Share(what, terms) })
	if err != nil {
		return access.ShareView{}, err
	}
	return *c.ViewShare(c.Group, caller.User, what), nil
}

// probe calls the storage outside any transaction, and only for a share that would otherwise be accepted.
func (s *Service) probe(ctx context.Context, caller access.Caller, attempt *access.Event, terms access.Terms) error {
	var credential *gsi.Credential
	err := s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, attempt.Group, caller.User)
		if err != nil {
			return err
		}
		attempt.GroupName = g.Name
		trial := rules.Edit(g, caller)
		if err := trial.Share(attempt.Resource, terms); err != nil {
			return err
		}
		credential, err = s.Vault.Open(tx, caller.User, trial.Group.Members[caller.User].Proxy, rules.Now)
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

// Unshare is the paper's RemoveResourceFromGroup, for one lender's share.
func (s *Service) Unshare(ctx context.Context, caller access.Caller, id access.GroupID, lender gsi.DN, what resource.URL) (left Outstanding, err error) {
	attempt := access.Event{Action: access.ActionShareRemove, Group: id, User: lender, Resource: what}
	_, err = s.change(ctx, caller, attempt, func(tx *store.Tx, c *access.Change) error {
		if err := c.Unshare(lender, what); err != nil {
			return err
		}
		left, err = tx.Outstanding(id, lender, what, c.Now)
		return err
	})
	return left, err
}

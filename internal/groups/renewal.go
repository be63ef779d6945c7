package groups

import (
	"cmp"
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	renewalTimeout     = 30 * time.Second // under the first retry, so attempts never overlap
	concurrentRenewals = 8                // so one dead MyProxy server holds few others up
)

// A Fetcher has MyProxy certify a key for the order's lifetime, and returns the chain. current is the
// proxy being renewed, or nil once that has expired.
type Fetcher func(ctx context.Context, order access.Renewal, current *gsi.Credential, key crypto.Signer) ([]*x509.Certificate, error)

// SetRenewal starts, changes or, with nil, stops the renewal of the caller's proxy in a group. It makes the first
// attempt before it returns, so the answer shows whether the order works.
func (s *Service) SetRenewal(ctx context.Context, caller access.Caller, id access.GroupID, order *access.Renewal) (access.MemberView, error) {
	attempt := access.Event{Action: access.ActionRenewalSet, Group: id, User: caller.User}
	member, err := s.changeMember(ctx, caller, attempt, func(_ *store.Tx, c *access.Change) error {
		if err := c.SetRenewal(order); err != nil || order == nil {
			return err
		}
		if err := s.Allow.Check(order.Server); err != nil {
			return refusal.HostNotAllowed.Errorf("%v", err)
		}
		return nil
	})
	if err != nil || order == nil {
		return member, err
	}
	if err := s.renew(ctx, store.Membership{Group: id, User: caller.User}); err != nil {
		return member, err
	}
	view, err := s.Show(ctx, caller, id)
	if view.Self != nil {
		member = *view.Self
	}
	return member, err
}

// RenewDue makes every renewal attempt that is due. Replicas may all call it: each attempt is made by one.
func (s *Service) RenewDue(ctx context.Context) error {
	var due []store.Membership
	err := s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		due, err = tx.DueRenewals(rules.Now)
		return err
	})
	var attempts errgroup.Group
	attempts.SetLimit(concurrentRenewals)
	for _, membership := range due {
		attempts.Go(func() error { return s.renew(ctx, membership) })
	}
	return errors.Join(err, attempts.Wait())
}

// renew makes one attempt, if it is still due. A failed attempt is recorded for the user, and is no error.
func (s *Service) renew(ctx context.Context, of store.Membership) error {
	var order *access.Renewal
	var held *access.Proxy
	var current *gsi.Credential
	err := s.maintain(ctx, of.Group, func(tx *store.Tx, c *access.Change) (err error) {
		if order = c.ClaimRenewal(of.User); order == nil {
			return nil
		}
		held = c.Group.Members[of.User].Proxy
		current, err = s.Vault.Open(tx, of.User, held, c.Now)
		if _, refused := refusal.From(err); refused {
			return nil // a trusted retriever needs no current proxy
		}
		return err
	})
	if err != nil || order == nil {
		return err
	}
	renewed, failure := s.fetch(ctx, of.User, held.ID, *order, current)
	return s.maintain(context.WithoutCancel(ctx), of.Group, func(tx *store.Tx, c *access.Change) error {
		switch {
		case !c.StillOrders(of.User, order):
		case failure != nil:
			s.Log.Warn("renewal failed", "group", of.Group, "user", of.User, "server", order.Server, "error", failure)
			c.FailRenewal(of.User, failure.Error())
		case c.CompleteRenewal(of.User, &renewed.Proxy):
			return tx.PutDelegation(renewed)
		}
		return nil
	})
}

// fetch gets a new proxy over a new key. It hangs from the credential in MyProxy and not from the old proxy, so chains
// do not grow.
func (s *Service) fetch(ctx context.Context, user gsi.DN, id access.DelegationID, order access.Renewal, current *gsi.Credential) (store.Delegation, error) {
	ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
	defer cancel()
	now := s.Rules().Now
	// The meta policy's ceiling may have come down since the order was given.
	order.Lifetime = max(min(order.Lifetime, order.Until.Sub(now), cmp.Or(s.Meta.MaxDelegationLifetime, order.Lifetime)), time.Minute)
	renewed, err := s.Vault.Obtain(user, id, now, func(key crypto.Signer) ([]*x509.Certificate, error) {
		return s.Fetch(ctx, order, current, key)
	})
	if err == nil {
		err = s.Rules().ConfineRenewed(&renewed.Proxy, order)
	}
	return renewed, err
}

package groups

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/voms"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func (s *Service) hasVOMSServer(vo string) bool {
	return s.VOMSServers != nil && len(s.VOMSServers()[vo]) > 0
}

// RefreshesAttributesOf reports whether the service would keep fresh the VOMS attributes that the caller called with.
func (s *Service) RefreshesAttributesOf(caller access.Caller) bool {
	return caller.AttributeProblem == nil && s.Rules().CanRefresh(caller.FQANs)
}

// RefreshDue fetches fresh VOMS attributes wherever that is due. Replicas may all call it: each attempt is made by one.
func (s *Service) RefreshDue(ctx context.Context) error {
	var due []store.Delegation
	err := s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		due, err = tx.DueRefreshes(rules.Now)
		due = slices.DeleteFunc(due, func(d store.Delegation) bool { return !rules.RefreshIsDue(&access.Member{Proxy: &d.Proxy}) })
		return err
	})
	var attempts errgroup.Group
	attempts.SetLimit(concurrentRenewals)
	for _, d := range due {
		attempts.Go(func() error { return s.refresh(ctx, store.Membership{Group: d.Group, User: d.Owner}) })
	}
	return errors.Join(err, attempts.Wait())
}

// refresh makes one attempt, if it is still due. A failed attempt is recorded for the user, and is no error.
func (s *Service) refresh(ctx context.Context, of store.Membership) error {
	var claim access.Refresh
	var held *access.Proxy
	var stored *gsi.Credential
	err := s.maintain(ctx, of.Group, func(tx *store.Tx, c *access.Change) (err error) {
		var due bool
		stored = nil
		if claim, due = c.ClaimRefresh(of.User); !due {
			return nil
		}
		held = c.Group.Members[of.User].Proxy
		stored, err = s.Vault.Open(tx, of.User, held, c.Now)
		if _, refused := refusal.From(err); refused {
			c.FailRefresh(of.User, "the stored proxy is not accepted: "+err.Error(), false)
			return nil
		}
		return err
	})
	if err != nil || stored == nil {
		return err
	}
	certificates, failure := s.fetchAttributes(ctx, stored, held, claim)
	if ctx.Err() != nil && failure != nil {
		return nil //nolint:nilerr // The server is stopping or the caller has gone, and the retry is booked.
	}
	return s.maintain(context.WithoutCancel(ctx), of.Group, func(tx *store.Tx, c *access.Change) error {
		if !c.StillRefreshes(of.User, claim) {
			return nil
		}
		// A renewal may have replaced the proxy meanwhile. The attributes fit that one too.
		d, err := tx.Delegation(of.User, c.Group.Members[of.User].Proxy.ID)
		if err != nil {
			return err
		}
		if err = failure; err == nil {
			d, err = s.Vault.Refresh(d, certificates, c.Now)
		}
		if err != nil {
			s.Log.Warn("no fresh VOMS attributes", "group", of.Group, "user", of.User, "error", err)
			c.FailRefresh(of.User, err.Error(), voms.Refused(err))
			return nil
		}
		c.CompleteRefresh(of.User, &d.Proxy)
		return tx.PutDelegation(d)
	})
}

// fetchAttributes returns an attribute certificate from each of a proxy's VOs. It asks them all, so that an outage of
// one does not hide the refusal of another.
func (s *Service) fetchAttributes(ctx context.Context, stored *gsi.Credential, held *access.Proxy,
	claim access.Refresh,
) (certificates [][]byte, failure error) {
	if err := proxystore.CheckRefreshable(stored, held); err != nil {
		return nil, err
	}
	client := voms.Client{Servers: s.VOMSServers(), Trust: s.Trust, Now: s.Now}
	for _, vo := range access.VOsOf(held.FQANs) {
		fqans := access.FQANsIn(vo, held.FQANs)
		certificate, err := client.Fetch(ctx, voms.Request{
			VO: vo, FQANs: fqans, Lifetime: claim.Lifetime, Credential: stored,
			Verify: func(der []byte) error { return s.Vault.CheckAttributes(stored, fqans, s.Now(), der) },
		})
		if voms.Refused(err) {
			return nil, err
		} else if err != nil {
			failure = err
		}
		certificates = append(certificates, certificate)
	}
	return certificates, failure
}

// inherit gives a delegation the attributes of the proxy that the group holds of its owner.
func (s *Service) inherit(tx *store.Tx, c *access.Change, heir store.Delegation) (store.Delegation, error) {
	old, err := tx.Delegation(heir.Owner, c.Group.Members[heir.Owner].Proxy.ID)
	if err != nil {
		return heir, err
	}
	return s.Vault.Inherit(heir, old, c.Now)
}

// keepAttributes stores a delegation that the caller hands to a group, with the attributes that the group keeps fresh
// for her if it has none of its own.
func (s *Service) keepAttributes(tx *store.Tx, c *access.Change, d store.Delegation) (_ *access.Proxy, err error) {
	if c.PassesOnAttributes(c.Group, c.Group.Members[d.Owner], &d.Proxy) {
		if d, err = s.inherit(tx, c, d); err != nil {
			return nil, err
		}
	}
	return &d.Proxy, tx.PutDelegation(d)
}

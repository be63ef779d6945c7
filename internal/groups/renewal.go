package groups

import (
	"cmp"
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/myproxy"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/shell"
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
	return s.attemptNow(ctx, caller, id, member, s.renew)
}

// attemptNow makes a renewal or a refresh while the caller waits, and returns her place as that leaves it.
func (s *Service) attemptNow(ctx context.Context, caller access.Caller, id access.GroupID, member access.MemberView,
	attempt func(context.Context, store.Membership) error,
) (access.MemberView, error) {
	if err := attempt(ctx, store.Membership{Group: id, User: caller.User}); err != nil {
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
	return s.maintain(context.WithoutCancel(ctx), of.Group, func(tx *store.Tx, c *access.Change) (err error) {
		if !c.StillOrders(of.User, order) {
			return nil
		}
		failure := failure // the transaction may run again
		if failure == nil {
			failure = checkNothingGained(c.Group.Members[of.User].Proxy, renewed.chain)
		}
		if failure != nil {
			s.Log.Warn("renewal failed", "group", of.Group, "user", of.User, "server", order.Server, "error", failure)
			c.FailRenewal(of.User, failure.Error())
			return nil // the failure is recorded for the user, and must commit
		}
		c.NoteCredential(of.User, renewed.asked, renewed.chain[0].NotAfter, credentialEnd(renewed.chain), s.initCommand(*order, renewed.chain))
		d := renewed.Delegation
		if c.Refreshes(c.Group.Members[of.User].Proxy) {
			if d, err = s.inherit(tx, c, d); err != nil {
				return err
			}
		}
		if !c.CompleteRenewal(of.User, &d.Proxy) {
			return nil
		}
		return tx.PutDelegation(d)
	})
}

// A renewedProxy is what MyProxy gave.
type renewedProxy struct {
	store.Delegation
	chain []*x509.Certificate
	asked time.Duration
}

// fetch gets a new proxy over a new key. It hangs from the credential in MyProxy and not from the old proxy, so chains
// do not grow.
func (s *Service) fetch(ctx context.Context, user gsi.DN, id access.DelegationID, order access.Renewal,
	current *gsi.Credential,
) (renewed renewedProxy, err error) {
	ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
	defer cancel()
	var known []*x509.Certificate
	if current != nil {
		current, known = proxystore.AsDelegated(current), current.Chain
	}
	now, ask := s.Rules().Now, order
	// The meta policy's ceiling may have come down since the order was given.
	ask.Lifetime = max(min(order.Lifetime, order.Until.Sub(now), cmp.Or(s.Meta.MaxDelegationLifetime, order.Lifetime)), time.Minute)
	renewed.asked = ask.Lifetime
	renewed.Delegation, err = s.Vault.Obtain(user, id, now, func(key crypto.Signer) (_ []*x509.Certificate, err error) {
		renewed.chain, err = s.Fetch(ctx, ask, current, key)
		return renewed.chain, err
	})
	if errors.Is(err, myproxy.ErrRefused) {
		return renewed, fmt.Errorf("%w; gridshare takes no passphrase, and must be a trusted retriever (-Z) or a renewer (-R); "+
			"store your credential with: %s", err, s.initCommand(order, known))
	} else if err != nil {
		return renewed, err
	}
	return renewed, s.Rules().ConfineRenewed(&renewed.Proxy, ask)
}

// credentialEnd returns when the credential that signed a proxy expires. It is zero where MyProxy acts as a CA.
func credentialEnd(chain []*x509.Certificate) time.Time {
	if len(chain) < 2 || chain[1].IsCA {
		return time.Time{}
	}
	return (&gsi.Credential{Chain: chain[1:]}).NotAfter().UTC()
}

// initCommand returns the myproxy-init line whose credential would serve an order to its end.
// chain is any of the user's, or nil.
func (s *Service) initCommand(order access.Renewal, chain []*x509.Certificate) string {
	now := s.Now()
	deposit := myproxy.Deposit{
		Server: order.Server, Username: order.Username, CredentialName: order.CredentialName, Retriever: s.Retriever(),
		Lifetime: order.Until.Sub(now), ProxyLifetime: order.Lifetime,
	}
	// myproxy-init fails if it is asked to outlast her certificate, which is the last in the chain that is no CA's.
	for _, certificate := range slices.Backward(chain) {
		if !certificate.IsCA {
			if certificate.NotAfter.Before(order.Until.Add(24 * time.Hour)) {
				deposit.Lifetime = 0
			}
			break
		}
	}
	words := deposit.Command()
	for i, word := range words {
		words[i] = shell.Quote(word)
	}
	return strings.Join(words, " ")
}

// checkNothingGained refuses a renewed chain that carries a role or a VO which the stored proxy lacks. Each certificate
// counts, since servers differ in which one's attributes they read.
func checkNothingGained(held *access.Proxy, chain []*x509.Certificate) error {
	stored := slices.Concat(held.FQANs, held.UnverifiedFQANs)
	for i := range chain {
		if fqan, found := access.Gained(stored, gsi.UnverifiedFQANs(chain[i:])); found {
			return fmt.Errorf("MyProxy's proxy carries %.100q, which you did not store here; "+
				"renew under a proxy that has it, or put a credential without it into MyProxy", fqan)
		}
	}
	return nil
}

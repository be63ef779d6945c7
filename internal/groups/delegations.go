package groups

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	maxPendingKeys      = 32 // per user; each costs the making of an RSA key
	maxLooseDelegations = 32 // per user, that no group holds yet
)

var delegationID = regexp.MustCompile(`^[!-~]+$`)

// NewDelegationID returns an ID that no other delegation has.
func NewDelegationID() access.DelegationID { return NewID[access.DelegationID]() }

// resolve checks a delegation ID. An empty one stands for the one derived from the caller's DN and attributes.
func resolve(caller access.Caller, id access.DelegationID) (access.DelegationID, error) {
	if id == "" {
		sum := sha256.Sum256([]byte(strings.Join(append([]string{caller.User.String()}, caller.FQANs...), "\n")))
		return access.DelegationID(hex.EncodeToString(sum[:8])), nil
	}
	if len(id) > 128 || !delegationID.MatchString(string(id)) {
		return "", refusal.InvalidValue.Errorf("a delegation ID is 1 to 128 printable ASCII characters, without spaces")
	}
	return id, nil
}

// RequestProxy starts a delegation, and returns the PEM certificate request for the caller to sign. Requests that
// overlap under one ID each keep their own key. With mustExist it refuses an ID that holds no proxy yet.
func (s *Service) RequestProxy(ctx context.Context, caller access.Caller, id access.DelegationID, mustExist bool) ([]byte, error) {
	attempt := &access.Event{Action: access.ActionProxyRequest}
	admit := func(tx *store.Tx, rules access.Rules) (err error) {
		if id, err = resolve(caller, id); err != nil {
			return err
		}
		if mustExist {
			if _, _, err := liveDelegation(tx, rules, caller, id); err != nil {
				return err
			}
		}
		waiting, err := tx.PendingKeys(caller.User, rules.Now)
		if err == nil && len(waiting) >= maxPendingKeys {
			return refusal.QuotaExceeded.Errorf("you have the limit of %d unanswered certificate requests; finish one, or wait for them to expire",
				maxPendingKeys)
		}
		return err
	}
	// The key is the costly part, so the quota is checked before it is made, and again when it is stored.
	if err := s.read(ctx, admit); err != nil {
		return nil, s.audit(ctx, caller, attempt, err)
	}
	pending, request, err := s.Vault.NewRequest(caller.User, id, s.Now())
	if err != nil {
		return nil, err
	}
	return request, s.write(ctx, caller, attempt, func(tx *store.Tx, rules access.Rules) error {
		if err := admit(tx, rules); err != nil {
			return err
		}
		if err := tx.AddPendingKey(pending); err != nil {
			return err
		}
		return s.record(tx, rules, nil, delegationEvent(access.ActionProxyRequest, caller, id))
	})
}

// PutProxy finishes a delegation with the PEM chain that the caller signed. Where a group holds the ID already, the new
// proxy takes the old one's place.
func (s *Service) PutProxy(ctx context.Context, caller access.Caller, id access.DelegationID, pemChain []byte) error {
	return s.write(ctx, caller, &access.Event{Action: access.ActionProxyStore}, func(tx *store.Tx, rules access.Rules) error {
		fresh, err := s.examine(rules, caller, id, pemChain)
		if err != nil {
			return err
		}
		old, holder, err := liveDelegation(tx, rules, caller, fresh.ID)
		if (err != nil && !errors.Is(err, refusal.UnknownDelegation)) || old.Fingerprint == fresh.Fingerprint {
			return err // nil for the same request again, after a lost reply
		}
		if fresh.SealedKey, err = takeKey(tx, rules, fresh); err != nil {
			return err
		}
		if holder == nil {
			return s.putLoose(tx, rules, caller, fresh)
		}
		c := rules.Edit(holder, caller)
		proxy, err := s.keepAttributes(tx, c, fresh)
		if err != nil {
			return err
		}
		c.ReplaceProxy(proxy)
		return s.commit(tx, holder, c)
	})
}

func (s *Service) examine(rules access.Rules, caller access.Caller, id access.DelegationID, pemChain []byte) (d store.Delegation, err error) {
	if id, err = resolve(caller, id); err != nil {
		return d, err
	}
	chain, err := gsi.ParseChain(pemChain)
	if err != nil {
		return d, refusal.InvalidValue.Errorf("the delegated proxy: %v", err)
	}
	if d, err = s.Vault.Examine(caller.User, id, chain, rules.Now); err != nil {
		return d, err
	}
	return d, rules.MayStore(d.NotAfter)
}

// takeKey returns the sealed key that waited for this proxy, and ends its wait.
func takeKey(tx *store.Tx, rules access.Rules, d store.Delegation) ([]byte, error) {
	waiting, err := tx.PendingKeys(d.Owner, rules.Now)
	if err != nil {
		return nil, err
	}
	key, err := proxystore.Match(d, waiting)
	if err != nil {
		return nil, err
	}
	return key.SealedKey, tx.DeletePendingKey(key)
}

func (s *Service) putLoose(tx *store.Tx, rules access.Rules, caller access.Caller, d store.Delegation) error {
	loose, err := tx.LooseDelegations(d.Owner)
	if err != nil {
		return err
	}
	// Those that wait for the sweeper do not count, and neither does the one being replaced.
	loose = slices.DeleteFunc(loose, func(old store.Delegation) bool { return old.ID == d.ID || rules.MayHold(old.Owner, &old.Proxy) != nil })
	if len(loose) >= maxLooseDelegations {
		return refusal.QuotaExceeded.Errorf("you have the limit of %d delegations that no group holds; hand one to a group, or destroy one",
			maxLooseDelegations)
	}
	// The ID may linger under a membership that has lapsed. Settling that group frees it.
	if old, err := tx.Delegation(d.Owner, d.ID); err == nil && old.Group != "" {
		g, err := tx.Group(old.Group)
		if err != nil {
			return err
		}
		if err := s.commit(tx, g, rules.Edit(g, access.Caller{})); err != nil {
			return err
		}
	} else if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	if err := tx.PutDelegation(d); err != nil {
		return err
	}
	return s.record(tx, rules, nil, delegationEvent(access.ActionProxyStore, caller, d.ID))
}

// ProxyEnds returns when one of the caller's delegations expires.
func (s *Service) ProxyEnds(ctx context.Context, caller access.Caller, id access.DelegationID) (ends time.Time, err error) {
	if id, err = resolve(caller, id); err != nil {
		return ends, err
	}
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		d, _, err := liveDelegation(tx, rules, caller, id)
		ends = rules.ProxyEnds(&d.Proxy)
		return err
	})
	return ends, err
}

// A StoredProxy is a delegation as its owner sees it.
type StoredProxy struct {
	access.Proxy
	Group   access.Charter // zero until a group holds it
	Expires time.Time
	Renewal *access.Renewal
	Refresh *access.Refresh // nil unless the service keeps its attributes fresh
	Lapse   access.Lapse    // zero until a group holds it
}

// StoredProxies lists the caller's delegations, oldest first.
func (s *Service) StoredProxies(ctx context.Context, caller access.Caller) (proxies []StoredProxy, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		proxies, err = storedProxies(tx, rules, caller.User)
		return err
	})
	return proxies, err
}

func storedProxies(tx *store.Tx, rules access.Rules, owner gsi.DN) (proxies []StoredProxy, err error) {
	delegations, err := tx.DelegationsOf(owner)
	if err != nil {
		return nil, err
	}
	for _, d := range delegations {
		stored := StoredProxy{Proxy: d.Proxy, Expires: rules.ProxyEnds(&d.Proxy)}
		if d.Group != "" {
			holder, err := tx.Group(d.Group)
			if err != nil {
				return nil, err
			} else if !rules.Holds(holder, owner) {
				continue
			}
			m := holder.Members[owner]
			stored.Group, stored.Renewal = holder.Charter, m.Renewal
			stored.Expires, stored.Lapse = rules.ProxyExpires(m), rules.Lapses(m).Lapse
			if rules.Refreshes(m.Proxy) {
				stored.Refresh = new(m.Refresh())
			}
		}
		proxies = append(proxies, stored)
	}
	return proxies, nil
}

// DestroyProxy destroys one of the caller's delegations. Her shares under it stay listed, and lend nothing.
func (s *Service) DestroyProxy(ctx context.Context, caller access.Caller, id access.DelegationID) error {
	return s.write(ctx, caller, &access.Event{Action: access.ActionProxyDestroy}, func(tx *store.Tx, rules access.Rules) error {
		id, err := resolve(caller, id)
		if err != nil {
			return err
		}
		_, holder, err := liveDelegation(tx, rules, caller, id)
		if err != nil {
			return err
		}
		if holder != nil {
			c := rules.Edit(holder, caller)
			c.DropProxy()
			return s.commit(tx, holder, c)
		}
		if err := tx.DeleteDelegation(caller.User, id); err != nil {
			return err
		}
		return s.record(tx, rules, nil, delegationEvent(access.ActionProxyDestroy, caller, id))
	})
}

// liveDelegation returns one of the caller's delegations, and the group that holds it, if any. One whose membership has
// lapsed is unknown already, whether or not it has been swept.
func liveDelegation(tx *store.Tx, rules access.Rules, caller access.Caller, id access.DelegationID) (store.Delegation, *access.Group, error) {
	d, err := tx.Delegation(caller.User, id)
	if errors.Is(err, store.ErrNotFound) {
		return store.Delegation{}, nil, unknownDelegation(id)
	}
	if err != nil || d.Group == "" {
		return d, nil, err
	}
	holder, err := tx.Group(d.Group)
	if err == nil && !rules.Holds(holder, caller.User) {
		return store.Delegation{}, nil, unknownDelegation(id)
	}
	return d, holder, err
}

func unknownDelegation(id access.DelegationID) error {
	return refusal.UnknownDelegation.Errorf("you have no delegation %.130q; make one with getNewProxyReq and putProxy", id)
}

func delegationEvent(action access.Action, caller access.Caller, id access.DelegationID) access.Event {
	return access.Event{Action: action, Actor: caller.User, From: caller.From, User: caller.User, Detail: "delegation " + string(id)}
}

package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// DefaultDelegationLifetime is how long a stored proxy lasts unless [DelegateOptions] say otherwise.
const DefaultDelegationLifetime = 5 * 24 * time.Hour

// ErrOtherServer means that no proxy was signed for a group that the index found on another server. See [Group].
var ErrOtherServer = errors.New("no proxy was stored on another server than yours")

// cleanupTimeout bounds the calls that take a delegation back, which are made even when the context is over.
const cleanupTimeout = 10 * time.Second

// DelegateOptions shape the proxy that a group stores. The zero value signs five days with the client's credential.
type DelegateOptions struct {
	// Lifetime is cut to the ceiling in the server's meta policy.
	Lifetime time.Duration

	// Signer may choose another credential of the same user, such as her certificate in place of a 12-hour proxy.
	// It is called before anything is stored, with the time until which the proxy is wanted.
	// A nil result means the client's own credential, and an error stops the delegation.
	Signer func(wanted time.Time) (*gsi.Credential, error)
}

// A Delegation is a proxy that a group has just stored.
type Delegation struct {
	Member   stubs.Member // the user's place afterwards; its ProxyExpires is the proxy's end
	Wanted   time.Time    // the end that was asked for, within the server's ceiling
	CutShort bool         // the signer, or VOMS attributes that are not refreshed, end before Wanted
}

// Delegate stores a fresh proxy of the user in the group, in place of any that it holds. She must be a member, or have
// asked to be one. The server makes the key, so none crosses the wire.
func (g *Group) Delegate(ctx context.Context, options DelegateOptions) (*Delegation, error) {
	g, err := g.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	// The operation that takes a proxy also joins, which must not happen unasked.
	if !g.Joined() && !g.hasStatus(stubs.MemberStatusRequested) {
		return nil, fmt.Errorf("not a member of %s, so no proxy was stored; join it first", g.Name)
	}
	return g.delegate(ctx, options)
}

// Join makes the user a member, files her request, or accepts her invitation. It delegates only when the policy
// requires a proxy and the group holds no live one; otherwise the Delegation is nil.
func (g *Group) Join(ctx context.Context, options DelegateOptions) (*stubs.Member, *Delegation, error) {
	g, err := g.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	shutOut := g.hasStatus(stubs.MemberStatusBanned) || (g.Membership == nil && g.Policy.Admission == stubs.AdmissionInvite)
	if !g.Policy.RequireProxy || g.holdsLiveProxy() || shutOut {
		member, err := g.addUser(ctx, stubs.AddUserToGroup{})
		return member, nil, err
	}
	delegation, err := g.delegate(ctx, options)
	if err != nil {
		return nil, nil, err
	}
	return &delegation.Member, delegation, nil
}

// A Holding is what a group's server says of the user's stored proxy there.
type Holding struct {
	Proxy *stubs.HeldProxy // nil if the group holds none
	// RefreshesAttributes is true if the server can keep fresh the VOMS attributes in the client's credential.
	RefreshesAttributes bool
}

// Holding asks what the group holds of the user. It returns nil, nil from a server that is too old to tell.
func (g *Group) Holding(ctx context.Context) (*Holding, error) {
	reply, err := g.client.manager(g.container).GetStatus(ctx, &stubs.GetStatus{ProxiesOnly: true})
	if isOlderServer(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	holding := &Holding{RefreshesAttributes: reply.Status.RefreshesAttributes}
	for _, held := range reply.Status.HeldProxies {
		if held.Group != nil && held.Group.Address == g.Address {
			holding.Proxy = &held
		}
	}
	return holding, nil
}

func (g *Group) holdsLiveProxy() bool {
	return g.Membership != nil && g.Membership.ProxyExpires.After(g.client.now())
}

func (g *Group) delegate(ctx context.Context, options DelegateOptions) (*Delegation, error) {
	if g.client.credential() == nil {
		return nil, fmt.Errorf("storing a proxy in %s needs a certificate, and you are acting by a token", g.Name)
	}
	if g.hearsay {
		return nil, fmt.Errorf("%w: %s is at %s, which could then act as you; if you trust that server, name the group by its URL:\n%s",
			ErrOtherServer, g.Name, g.container, g.Address)
	}
	wanted, err := g.wantedEnd(ctx, options.Lifetime)
	if err != nil {
		return nil, err
	}
	signer, err := g.client.signer(options, wanted)
	if err != nil {
		return nil, err
	}
	id, err := g.putProxy(ctx, signer, wanted)
	if err != nil {
		return nil, err
	}
	member, err := g.attach(ctx, id)
	if err != nil {
		return nil, err
	}
	attributesEnd, hasAttributes := gsi.AttributesEnd(signer.Chain)
	cutShort := signer.NotAfter().Before(wanted) || (hasAttributes && attributesEnd.Before(wanted) && member.ProxyExpires.Before(wanted))
	return &Delegation{Member: *member, Wanted: wanted, CutShort: cutShort}, nil
}

func (g *Group) wantedEnd(ctx context.Context, lifetime time.Duration) (time.Time, error) {
	if lifetime < 0 {
		return time.Time{}, errors.New("a delegation's lifetime cannot be negative")
	}
	meta, err := g.client.metaPolicy(ctx, g.container)
	if err != nil {
		return time.Time{}, err
	}
	lifetime = cmp.Or(lifetime, DefaultDelegationLifetime)
	if ceiling := time.Duration(meta.MaxDelegationLifetime); ceiling > 0 {
		lifetime = min(lifetime, ceiling)
	}
	return g.client.now().Add(lifetime).UTC().Truncate(time.Second), nil
}

func (c *Client) signer(options DelegateOptions, wanted time.Time) (*gsi.Credential, error) {
	if options.Signer == nil {
		return c.credential(), nil
	}
	signer, err := options.Signer(wanted)
	if err != nil || signer == nil {
		return c.credential(), err
	}
	identity, err := gsi.Describe(signer.Chain)
	if err != nil {
		return nil, err
	}
	if identity.User != c.user {
		return nil, fmt.Errorf("the certificate to sign with belongs to %s, but you are acting as %s; use one of that user's", identity.User, c.user)
	}
	return signer, nil
}

func (g *Group) proxyStore() *stubs.DelegationClient {
	return stubs.NewDelegationClient(g.client.transport, g.container.endpoint(stubs.PortTypeDelegation))
}

// putProxy leaves a proxy in the store beside the group, where no group holds it yet.
func (g *Group) putProxy(ctx context.Context, signer *gsi.Credential, until time.Time) (stubs.DelegationID, error) {
	request, err := g.proxyStore().GetNewProxyReq(ctx, nil)
	if err != nil {
		return "", err
	}
	key, err := gsi.ParseRequest([]byte(request.Return.ProxyRequest))
	if err != nil {
		return "", fmt.Errorf("nothing was signed, since the request from %s is unfit: %w", g.container, err)
	}
	chain, err := signer.SignProxy(key, gsi.ProxyOptions{NotAfter: until, PathLength: gsi.Unlimited}, g.client.now())
	if err != nil {
		return "", err
	}
	id := stubs.DelegationID(request.Return.DelegationID)
	_, err = g.proxyStore().PutProxy(ctx, &stubs.PutProxy{DelegationID: string(id), Proxy: string(gsi.EncodeChain(chain))})
	if errors.Is(err, ErrOutcomeUnknown) {
		return "", g.takeBack(ctx, id, err)
	}
	return id, err
}

// attach hands a stored proxy to the group, and destroys it if the group has not taken it.
func (g *Group) attach(ctx context.Context, id stubs.DelegationID) (*stubs.Member, error) {
	member, err := g.addUser(ctx, stubs.AddUserToGroup{DelegationID: id})
	if err == nil {
		return member, nil
	}
	if inDoubt(err) {
		// If the group did take it, the old proxy is gone, and destroying this one would leave none.
		lookCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
		defer cancel()
		current, lookErr := g.Refresh(lookCtx)
		if lookErr != nil {
			return nil, err
		}
		if current.Membership != nil && current.Membership.DelegationID == id {
			return current.Membership, nil
		}
	}
	return nil, g.takeBack(ctx, id, err)
}

// takeBack destroys a delegation that cause has made useless, and returns cause.
func (g *Group) takeBack(ctx context.Context, id stubs.DelegationID, cause error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	if _, err := g.proxyStore().DestroyDelegation(ctx, &stubs.DestroyDelegation{DelegationID: string(id)}); err != nil {
		return fmt.Errorf("%w\ndelegation %s may still be stored, as destroying it failed: %s", cause, id, err.Error())
	}
	return cause
}

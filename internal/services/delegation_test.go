package services_test

import (
	"crypto"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func proxyRequest(t *testing.T, user *testbed.User, id string) string {
	t.Helper()
	reply, err := user.Delegation().GetProxyReq(t.Context(), &stubs.GetProxyReq{DelegationID: id})
	require.NoError(t, err)
	return reply.Return
}

func putProxy(t *testing.T, user *testbed.User, id, chain string) error {
	_, err := user.Delegation().PutProxy(t.Context(), &stubs.PutProxy{DelegationID: id, Proxy: chain})
	return err
}

func terminationTime(t *testing.T, user *testbed.User, id string) (time.Time, error) {
	reply, err := user.Delegation().GetTerminationTime(t.Context(), &stubs.GetTerminationTime{DelegationID: id})
	if err != nil {
		return time.Time{}, err
	}
	return reply.Return, nil
}

func wantTermination(t *testing.T, user *testbed.User, id string, want time.Time) {
	t.Helper()
	ends, err := terminationTime(t, user, id)
	require.NoError(t, err)
	assert.Equal(t, want, ends)
}

func wantNoDelegation(t *testing.T, user *testbed.User, id string) {
	t.Helper()
	_, err := terminationTime(t, user, id)
	testbed.Refused(t, err, refusal.UnknownDelegation)
}

func TestOverlappingDelegationsAreKeptApart(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob, now := bed.User("Alice"), bed.User("Bob"), bed.Clock.Now()

	// The empty ID, which GridSite's clients use, three times at once.
	first, second, bobs := proxyRequest(t, alice, ""), proxyRequest(t, alice, ""), proxyRequest(t, bob, "")
	require.NoError(t, putProxy(t, alice, "", alice.Sign(second, 2*time.Hour)))
	wantTermination(t, alice, "", now.Add(2*time.Hour))
	wantNoDelegation(t, bob, "")

	signed := alice.Sign(first, time.Hour)
	require.NoError(t, putProxy(t, alice, "", signed))
	require.NoError(t, putProxy(t, alice, "", signed), "sending it again, after a lost reply, does no harm")
	require.NoError(t, putProxy(t, bob, "", bob.Sign(bobs, 3*time.Hour)))
	wantTermination(t, alice, "", now.Add(time.Hour))
	wantTermination(t, bob, "", now.Add(3*time.Hour))

	testbed.Refused(t, putProxy(t, alice, "", alice.Sign(second, time.Hour)), refusal.UnknownDelegation)
}

func TestABadChainIsRefusedAndChangesNothing(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, now := bed.User("Alice"), bed.Clock.Now()
	request := proxyRequest(t, alice, "mine")
	key, err := gsi.ParseRequest([]byte(request))
	require.NoError(t, err)
	over := func(signer *gsi.Credential, options ...toypki.Option) *gsi.Credential {
		return bed.CA.Proxy(signer, append([]toypki.Option{toypki.WithKey(publicOnly{key}), toypki.Lifetime(time.Hour)}, options...)...)
	}
	revoked := bed.CA.User("Alice")
	require.NoError(t, bed.CA.Revoke(revoked))
	stranger, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)

	for code, chain := range map[refusal.Code]*gsi.Credential{
		refusal.WrongKey:            bed.CA.Proxy(alice.Certificate, toypki.Lifetime(time.Hour)),
		refusal.CredentialExpired:   over(alice.Certificate, toypki.Expired()),
		refusal.CredentialRevoked:   over(revoked),
		refusal.CredentialForged:    toypki.Forged(over(alice.Certificate)),
		refusal.CredentialUntrusted: over(stranger.User("Alice")),
		refusal.NotPermitted:        over(bed.CA.User("Bob")),
		refusal.UnusableDelegation:  over(alice.Certificate, toypki.PathLength(0)),
		refusal.OverCeiling:         over(alice.Certificate, toypki.Lifetime(31*24*time.Hour)),
	} {
		testbed.Refused(t, putProxy(t, alice, "mine", string(gsi.EncodeChain(chain.Chain))), code)
		wantNoDelegation(t, alice, "mine")
	}
	deep := alice.Certificate
	for len(deep.Chain) < 14 {
		deep = bed.CA.Proxy(deep, toypki.Lifetime(time.Hour))
	}
	testbed.Refused(t, putProxy(t, alice, "mine", string(gsi.EncodeChain(over(deep).Chain))), refusal.UnusableDelegation)
	testbed.Refused(t, putProxy(t, alice, "mine", "not PEM"), refusal.InvalidValue)
	testbed.Refused(t, putProxy(t, alice, "another", alice.Sign(request, time.Hour)), refusal.UnknownDelegation)

	require.NoError(t, putProxy(t, alice, "mine", alice.Sign(request, time.Hour)), "the request is still good")
	wantTermination(t, alice, "mine", now.Add(time.Hour))
}

// publicOnly lets the toy CA certify a key that the test does not hold.
type publicOnly struct{ key crypto.PublicKey }

func (p publicOnly) Public() crypto.PublicKey { return p.key }
func (publicOnly) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return nil, errors.ErrUnsupported
}

func TestAUserSeesHerOwnStoredProxies(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob, start := bed.User("Alice"), bed.User("Bob"), bed.Clock.Now()
	storedBy := func(user *testbed.User) (proxies []stubs.StoredProxy) {
		reply, err := stubs.NewResourcePropertiesClient(user, bed.Service(stubs.PortTypeDelegation)).
			GetResourceProperty(t.Context(), &stubs.GetResourceProperty{Name: stubs.ElementStoredProxy.Name})
		require.NoError(t, err)
		for _, el := range reply.Any {
			proxy, err := stubs.ElementStoredProxy.Decode(el)
			require.NoError(t, err)
			proxies = append(proxies, proxy)
		}
		return proxies
	}
	group := bob.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MembershipLifetime: stubs.Duration(time.Hour)})
	alice.Join(group)
	held := stubs.StoredProxy{DelegationID: alice.Store(group, 3*time.Hour).DelegationID, Group: group, Stored: start, Expires: start.Add(3 * time.Hour)}
	bed.Clock.Advance(time.Minute)
	loose := stubs.StoredProxy{DelegationID: alice.Delegate(2 * time.Hour), Stored: bed.Clock.Now(), Expires: bed.Clock.Now().Add(2 * time.Hour)}

	assert.Equal(t, []stubs.StoredProxy{held, loose}, storedBy(alice))
	assert.Empty(t, storedBy(bob), "not even the group's owner")
	bed.Clock.Advance(time.Hour)
	assert.Equal(t, []stubs.StoredProxy{loose}, storedBy(alice), "her membership has lapsed")
}

func TestADelegationBelongsToOneMembership(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	id := s.alice.Show(s.group).Group.Membership.DelegationID
	attach := func(user *testbed.User, group stubs.URI, in stubs.AddUserToGroup) error {
		_, err := user.Group(group).AddUserToGroup(t.Context(), &in)
		return err
	}

	testbed.Refused(t, attach(s.alice, s.alice.Create("other", open), stubs.AddUserToGroup{DelegationID: id}), refusal.DelegationInUse)
	testbed.Refused(t, attach(s.bob, s.group, stubs.AddUserToGroup{DelegationID: id}), refusal.UnknownDelegation)
	testbed.Refused(t, attach(s.alice, s.group, stubs.AddUserToGroup{User: s.bob.DN, DelegationID: id}), refusal.NotPermitted)
	require.NoError(t, attach(s.alice, s.group, stubs.AddUserToGroup{DelegationID: id}))

	replacement := s.alice.Store(s.group, time.Hour).DelegationID
	wantNoDelegation(t, s.alice, string(id))
	bobs := s.bob.Store(s.group, time.Hour).DelegationID
	_, err := s.bob.Group(s.group).RemoveUserFromGroup(t.Context(), nil)
	require.NoError(t, err)
	wantNoDelegation(t, s.bob, string(bobs))

	wantTermination(t, s.alice, string(replacement), s.Clock.Now().Add(time.Hour))
	_, err = s.alice.Manager().DeleteGroup(t.Context(), &stubs.DeleteGroup{Group: s.group})
	require.NoError(t, err)
	wantNoDelegation(t, s.alice, string(replacement))
}

func TestAHeldDelegationIsRenewedInPlaceAndDestroyed(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	id := string(s.alice.Show(s.group).Group.Membership.DelegationID)
	s.Clock.Advance(testbed.DelegationLifetime)
	_, err := s.bob.Borrow(s.group, data)
	testbed.Refused(t, err, refusal.NoLiveLender)

	_, err = s.bob.Delegation().RenewProxyReq(t.Context(), &stubs.RenewProxyReq{DelegationID: id})
	testbed.Refused(t, err, refusal.UnknownDelegation)
	request, err := s.alice.Delegation().RenewProxyReq(t.Context(), &stubs.RenewProxyReq{DelegationID: id})
	require.NoError(t, err)
	require.NoError(t, putProxy(t, s.alice, id, s.alice.Sign(request.Return, 30*time.Minute)))
	loan, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)
	assert.Equal(t, s.Clock.Now().Add(30*time.Minute), loan.Ends, "no loan outlasts the proxy above it")

	_, err = s.bob.Delegation().DestroyDelegation(t.Context(), &stubs.DestroyDelegation{DelegationID: id})
	testbed.Refused(t, err, refusal.UnknownDelegation)
	_, err = s.alice.Delegation().DestroyDelegation(t.Context(), &stubs.DestroyDelegation{DelegationID: id})
	require.NoError(t, err)
	_, err = s.bob.Borrow(s.group, data)
	testbed.Refused(t, err, refusal.NoLiveLender)
}

func TestUnansweredRequestsAreLimitedAndExpire(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	var last string
	for i := range 32 {
		last = proxyRequest(t, alice, fmt.Sprint(i))
	}
	_, err := alice.Delegation().GetNewProxyReq(t.Context(), nil)
	testbed.Refused(t, err, refusal.QuotaExceeded)
	bed.User("Bob").Delegate(time.Hour)

	bed.Clock.Advance(15 * time.Minute)
	testbed.Refused(t, putProxy(t, alice, "31", alice.Sign(last, time.Hour)), refusal.UnknownDelegation)
	loose := string(alice.Delegate(time.Hour))

	bed.DoChores()
	wantTermination(t, alice, loose, bed.Clock.Now().Add(time.Hour))
	bed.Clock.Advance(time.Hour)
	bed.DoChores()
	wantNoDelegation(t, alice, loose)
}

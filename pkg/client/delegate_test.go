package client_test

import (
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const day = 24 * time.Hour

func signWith(credential *gsi.Credential) client.DelegateOptions {
	return client.DelegateOptions{Signer: func(time.Time) (*gsi.Credential, error) { return credential, nil }}
}

func TestDelegationLifetime(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) { c.MetaPolicy.MaxDelegationLifetime = duration.Value(7 * day) })
	alice, now := bed.User("Alice"), bed.Clock.Now()
	shortProxy := bed.CA.Proxy(alice.Certificate, toypki.Valid(now.Add(-time.Hour), now.Add(12*time.Hour)))
	optics := lookUp(t, connect(t, bed, shortProxy), alice.Create("optics", open))
	tooLong := signWith(alice.Certificate)
	tooLong.Lifetime = 30 * day

	for name, test := range map[string]struct {
		options     client.DelegateOptions
		wanted, got time.Duration
	}{
		"cut short by her proxy": {client.DelegateOptions{}, 5 * day, 12 * time.Hour},
		"with her certificate":   {signWith(alice.Certificate), 5 * day, 5 * day},
		"over the ceiling":       {tooLong, 7 * day, 7 * day},
	} {
		delegation, err := optics.Delegate(t.Context(), test.options)
		require.NoError(t, err, name)
		assert.Equal(t, test.wanted, delegation.Wanted.Sub(now), name)
		assert.Equal(t, test.got, delegation.Member.ProxyExpires.Sub(now), name)
		assert.Equal(t, test.got < test.wanted, delegation.CutShort, name)
	}
}

func TestNothingIsSignedInVain(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	address := alice.Create("optics", open)
	inner := alice.Create("inner", stubs.GroupPolicy{Admission: stubs.AdmissionInvite, RequireProxy: true})
	c := connect(t, bed, bob.Credential)
	w := tap(c)
	optics := lookUp(t, c, address)

	_, err := optics.Delegate(t.Context(), client.DelegateOptions{})
	require.ErrorContains(t, err, "not a member of optics")
	_, _, err = optics.Share(t.Context(), data, stubs.Terms{}, client.DelegateOptions{})
	requireRefusal(t, err, refusal.NotMember)
	_, _, err = lookUp(t, c, inner).Join(t.Context(), client.DelegateOptions{})
	requireRefusal(t, err, refusal.NotInvited)

	_, delegation, err := optics.Join(t.Context(), client.DelegateOptions{})
	require.NoError(t, err)
	assert.Nil(t, delegation, "the policy requires no proxy")

	_, err = optics.Delegate(t.Context(), signWith(alice.Certificate))
	require.ErrorContains(t, err, "belongs to "+alice.DN.String())
	_, err = optics.Delegate(t.Context(), client.DelegateOptions{Lifetime: -time.Hour})
	require.ErrorContains(t, err, "cannot be negative")
	changedMind := errors.New("no")
	_, err = optics.Delegate(t.Context(), client.DelegateOptions{Signer: func(time.Time) (*gsi.Credential, error) { return nil, changedMind }})
	require.ErrorIs(t, err, changedMind)
	assert.NotContains(t, w.calls, "getNewProxyReq")

	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	require.NoError(t, err)
	request, err := gsi.NewRequest(weak)
	require.NoError(t, err)
	w.once("getNewProxyReq", rewrite(`-----BEGIN.*REQUEST-----`, string(request)))
	_, err = optics.Delegate(t.Context(), client.DelegateOptions{})
	require.ErrorIs(t, err, gsi.ErrWeakKey)
	assert.NotContains(t, w.calls, "putProxy")
}

func TestJoinStoresARequiredProxy(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob, carol := bed.User("Alice"), bed.User("Bob"), bed.User("Carol")
	address := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, RequireProxy: true, MaxMembers: 2})

	asBob := connect(t, bed, bob.Credential)
	optics := lookUp(t, asBob, address)
	member, delegation, err := optics.Join(t.Context(), client.DelegateOptions{})
	require.NoError(t, err)
	assert.Equal(t, stubs.MemberStatusActive, member.Status)
	assert.NotNil(t, delegation)
	_, delegation, err = optics.Join(t.Context(), client.DelegateOptions{})
	require.NoError(t, err)
	assert.Nil(t, delegation, "the group holds a live one")
	assert.NotContains(t, audited(t, asBob), "member.add ProxyRequired")

	asCarol := connect(t, bed, carol.Credential)
	_, _, err = lookUp(t, asCarol, address).Join(t.Context(), client.DelegateOptions{})
	requireRefusal(t, err, refusal.GroupFull)
	assert.Equal(t, []string{"proxy.destroy", "member.add GroupFull", "proxy.store", "proxy.request"}, audited(t, asCarol))
}

func TestShareDelegatesWhenItMust(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	address := alice.Create("optics", open)
	optics := lookUp(t, connect(t, bed, alice.Credential), address)
	stored := func() time.Time { return alice.Show(address).Group.Membership.ProxyExpires }
	senseless := stubs.Terms{Writable: true}

	_, _, err := optics.Share(t.Context(), data, senseless, client.DelegateOptions{})
	requireRefusal(t, err, refusal.InvalidValue)
	assert.Zero(t, stored(), "a refused share leaves no proxy behind")

	share, delegation, err := optics.Share(t.Context(), data, stubs.Terms{}, client.DelegateOptions{})
	require.NoError(t, err)
	assert.True(t, share.Available)
	assert.Equal(t, stored(), delegation.Member.ProxyExpires)

	_, delegation, err = optics.Share(t.Context(), data, stubs.Terms{AllowJobs: true}, client.DelegateOptions{})
	require.NoError(t, err)
	assert.Nil(t, delegation)

	// The proxy that has just replaced an expired one also serves her other shares, so it stays.
	bed.Clock.Advance(5 * day)
	_, _, err = optics.Share(t.Context(), data, senseless, client.DelegateOptions{})
	require.ErrorContains(t, err, "optics keeps the fresh proxy")
	assert.Equal(t, bed.Clock.Now().Add(5*day), stored())
}

func TestDelegationOverABadConnection(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	address := alice.Create("optics", open)
	c := connect(t, bed, alice.Credential)
	optics, w := lookUp(t, c, address), tap(c)

	w.once("putProxy", loseReply)
	w.once("AddUserToGroup", loseReply)
	delegation, err := optics.Delegate(t.Context(), client.DelegateOptions{})
	require.NoError(t, err, "the group did take it")
	assert.NotContains(t, w.calls, "destroy")

	w.once("AddUserToGroup", func(func() string) (string, error) { return "", io.ErrUnexpectedEOF })
	_, err = optics.Delegate(t.Context(), client.DelegateOptions{})
	require.ErrorContains(t, err, "was lost")
	assert.Equal(t, "proxy.destroy", audited(t, c)[0])
	assert.Equal(t, delegation.Member.DelegationID, alice.Show(address).Group.Membership.DelegationID, "the old one stays")

	w.once("AddUserToGroup", refuse(unavailable))
	w.once("destroy", refuse(unavailable))
	_, err = optics.Delegate(t.Context(), client.DelegateOptions{})
	require.ErrorContains(t, err, "may still be stored")
}

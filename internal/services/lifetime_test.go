package services_test

import (
	"path"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func terminateGroup(t *testing.T, user *testbed.User, group stubs.URI, when stubs.Termination) (*stubs.SetTerminationTimeResponse, error) {
	return user.Group(group).SetTerminationTime(t.Context(), &stubs.SetTerminationTime{Requested: when})
}

func wantGroupGone(t *testing.T, user *testbed.User, group stubs.URI) {
	t.Helper()
	_, err := user.Group(group).GetResourcePropertyDocument(t.Context(), nil)
	assert.Equal(t, stubs.ResourceUnknownFault, testbed.Refused(t, err, refusal.UnknownGroup).Name)
	_, err = terminateGroup(t, user, group, stubs.TerminateNever())
	assert.Equal(t, stubs.ResourceUnknownFault, testbed.Refused(t, err, refusal.UnknownGroup).Name)
	_, err = user.Group(group).Destroy(t.Context(), nil)
	assert.Equal(t, stubs.ResourceUnknownFault, testbed.Refused(t, err, refusal.UnknownGroup).Name)
	for _, entry := range testbed.Property(t, user.Index(), stubs.ElementEntry) {
		assert.NotEqual(t, group, entry.MemberServiceEPR.Address)
	}
	for _, active := range testbed.Property(t, user.Manager(), stubs.ElementActiveGroup) {
		assert.NotEqual(t, group, active.Address)
	}
}

func TestEveryWayOfEndingAGroupIsUnderOnePolicy(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) {
		c.MetaPolicy.OnlyCreatorDeletes, c.MetaPolicy.DeleteOnlyWhenEmpty = true, true
		c.MetaPolicy.Administrators = []gsi.DN{toypki.UserDN("Carol")}
	})
	alice, bob, carol := bed.User("Alice"), bed.User("Bob"), bed.User("Carol")
	type ending func(*testbed.User, stubs.URI) error
	for fault, end := range map[string]ending{
		"": func(user *testbed.User, group stubs.URI) error {
			_, err := user.Manager().DeleteGroup(t.Context(), &stubs.DeleteGroup{Group: group})
			return err
		},
		stubs.ResourceNotDestroyedFault.Local: func(user *testbed.User, group stubs.URI) error {
			_, err := user.Group(group).Destroy(t.Context(), nil)
			return err
		},
		stubs.TerminationTimeChangeRejectedFault.Local: func(user *testbed.User, group stubs.URI) error {
			_, err := terminateGroup(t, user, group, stubs.TerminateAfter(time.Minute))
			bed.Clock.Advance(time.Minute)
			return err
		},
	} {
		refused := func(user *testbed.User, group stubs.URI, code refusal.Code) {
			t.Helper()
			if got := testbed.Refused(t, end(user, group), code); fault != "" {
				assert.Equal(t, fault, got.Name.Local)
			}
			assert.Zero(t, user.Show(group).Group.Ends, "a refusal changes nothing")
		}
		group := alice.Create("optics", open)
		bob.Join(group)
		refused(bob, group, refusal.NotPermitted)
		refused(alice, group, refusal.GroupNotEmpty)
		_, err := alice.Group(group).SetMemberRole(t.Context(), &stubs.SetMemberRole{User: bob.DN, Role: stubs.RoleOwner})
		require.NoError(t, err)
		refused(bob, group, refusal.NotPermitted)
		require.NoError(t, end(carol, group))
		wantGroupGone(t, alice, group)

		group = alice.Create("optics", open)
		require.NoError(t, end(alice, group))
		wantGroupGone(t, alice, group)
	}
}

func TestAGroupIsGoneAtItsTimeWithNoSweeper(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	now := s.Clock.Now()
	for _, c := range []struct {
		asked stubs.Termination
		want  time.Time
	}{
		{stubs.TerminateAt(now.Add(48*time.Hour + 500*time.Millisecond)), now.Add(48 * time.Hour)},
		{stubs.TerminateNever(), time.Time{}},
		{stubs.TerminateAfter(time.Hour), now.Add(time.Hour)},
	} {
		set, err := terminateGroup(t, s.alice, s.group, c.asked)
		require.NoError(t, err)
		assert.Equal(t, &stubs.SetTerminationTimeResponse{NewTerminationTime: c.want, CurrentTime: now}, set)
		assert.Equal(t, []time.Time{c.want}, testbed.Property(t, s.bob.Group(s.group), stubs.ElementTerminationTime))
	}

	s.Clock.Advance(time.Hour - time.Second)
	assert.Equal(t, []time.Time{s.Clock.Now()}, testbed.Property(t, s.bob.Group(s.group), stubs.ElementCurrentTime))
	_, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)
	s.Clock.Advance(time.Second)
	_, err = s.bob.Borrow(s.group, data)
	testbed.Refused(t, err, refusal.UnknownGroup)
	wantGroupGone(t, s.alice, s.group)
}

func TestATimeThatHasPassedEndsAGroupAtOnce(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, now := bed.User("Alice"), bed.Clock.Now()
	for _, past := range []stubs.Termination{
		stubs.TerminateAt(now), stubs.TerminateAt(now.Add(-time.Hour)), stubs.TerminateAt(time.Unix(0, 0)),
		stubs.TerminateAfter(0), stubs.TerminateAfter(-time.Hour),
	} {
		group := alice.Create("optics", open)
		set, err := terminateGroup(t, alice, group, past)
		require.NoError(t, err, past)
		assert.Equal(t, now, set.NewTerminationTime, past)
		wantGroupGone(t, alice, group)
	}
}

func TestNoTerminationTimePassesTheMetaCeiling(t *testing.T) {
	t.Parallel()
	const ceiling = 10 * 24 * time.Hour
	bed := testbed.New(t, func(c *container.Config) { c.MetaPolicy.MaxGroupLifetime = duration.Value(ceiling) })
	alice, latest := bed.User("Alice"), bed.Clock.Now().Add(ceiling)
	group := alice.Create("optics", open)
	bed.Clock.Advance(time.Hour)
	for _, beyond := range []stubs.Termination{stubs.TerminateNever(), stubs.TerminateAt(latest.Add(time.Second)), stubs.TerminateAfter(ceiling)} {
		_, err := terminateGroup(t, alice, group, beyond)
		assert.Equal(t, stubs.TerminationTimeChangeRejectedFault, testbed.Refused(t, err, refusal.OverCeiling).Name)
	}
	for _, within := range []time.Time{latest.Add(-time.Hour), latest} {
		set, err := terminateGroup(t, alice, group, stubs.TerminateAt(within))
		require.NoError(t, err)
		assert.Equal(t, within, set.NewTerminationTime)
	}
}

func TestLifetimeOperationsReachAGroupByItsKey(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	other := s.alice.Create("lasers", open)
	byKey := s.Service(stubs.PortTypeDynamicGroup)
	_, err := stubs.NewDynamicGroupClient(s.alice, byKey).Destroy(t.Context(), nil)
	testbed.Refused(t, err, refusal.UnknownGroup)

	byKey.ReferenceParameters = stubs.Elements{stubs.ElementGroupKey.Encode(stubs.GroupKey(path.Base(string(s.group))))}
	_, err = stubs.NewDynamicGroupClient(s.alice, stubs.EndpointReference{Address: other, ReferenceParameters: byKey.ReferenceParameters}).Destroy(t.Context(), nil)
	testbed.Refused(t, err, refusal.InvalidEnvelope)

	group := stubs.NewDynamicGroupClient(s.alice, byKey)
	set, err := group.SetTerminationTime(t.Context(), &stubs.SetTerminationTime{Requested: stubs.TerminateAfter(time.Hour)})
	require.NoError(t, err)
	assert.Equal(t, set.NewTerminationTime, s.alice.Show(s.group).Group.Ends)

	fromIndex := testbed.Property(t, s.alice.Index(), stubs.ElementEntry)[0].MemberServiceEPR
	_, err = stubs.NewDynamicGroupClient(s.alice, stubs.EndpointReference{Address: byKey.Address, ReferenceParameters: fromIndex.ReferenceParameters}).Destroy(t.Context(), nil)
	require.NoError(t, err)
	wantGroupGone(t, s.alice, s.group)
	assert.Zero(t, s.alice.Show(other).Group.Ends)
}

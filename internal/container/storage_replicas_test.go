package container_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var sharedData = resource.MustParse("gsiftp://se.example.org/data")

func TestReplicasAreOneService(t *testing.T) {
	t.Parallel()
	first := testbed.New(t, testbed.OnPostgres)
	second := first.Replica()
	alice, bob := first.User("Alice"), first.User("Bob")
	aliceThere, bobThere := second.As(alice.Credential), second.As(bob.Credential)
	group := aliceThere.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	assert.Contains(t, group, first.URL)

	begun, err := alice.Delegation().GetNewProxyReq(t.Context(), nil)
	require.NoError(t, err)
	id := begun.Return.DelegationID
	_, err = aliceThere.Delegation().PutProxy(t.Context(), &stubs.PutProxy{DelegationID: id, Proxy: alice.Sign(begun.Return.ProxyRequest, 24*time.Hour)})
	require.NoError(t, err)
	require.Contains(t, second.Log(), "operation=putProxy")
	require.NotContains(t, second.Log(), "operation=getNewProxyReq")
	_, err = alice.Group(group).AddUserToGroup(t.Context(), &stubs.AddUserToGroup{DelegationID: stubs.DelegationID(id)})
	require.NoError(t, err)
	aliceThere.Share(group, sharedData, stubs.Terms{})

	for _, pair := range [][2]*testbed.User{{alice, bobThere}, {aliceThere, bob}} {
		remover, borrower := pair[0], pair[1]
		borrower.Join(group)
		loan, err := borrower.Borrow(group, sharedData) // which fills that replica's caches
		require.NoError(t, err)
		_, err = first.CA.Trust.Verify(loan.Credential.Chain, first.Clock.Now())
		require.NoError(t, err)
		_, err = remover.Group(group).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: bob.DN})
		require.NoError(t, err)
		_, err = borrower.Borrow(group, sharedData)
		testbed.Refused(t, err, refusal.NotMember)
	}
}

// race makes a call as each user at once, and counts the outcomes: "" for success, or else the fault's code.
func race(users []*testbed.User, call func(i int, user *testbed.User) error) map[string]int {
	var mu sync.Mutex
	var racing sync.WaitGroup
	outcomes := map[string]int{}
	for i, user := range users {
		racing.Go(func() {
			var outcome string
			if err := call(i, user); err != nil {
				outcome = err.Error()
				if fault, ok := errors.AsType[*stubs.Fault](err); ok {
					outcome = string(fault.Code)
				}
			}
			mu.Lock()
			defer mu.Unlock()
			outcomes[outcome]++
		})
	}
	racing.Wait()
	return outcomes
}

func TestLimitsHoldUnderRacesAcrossReplicas(t *testing.T) {
	t.Parallel()
	const racers = 10
	first := testbed.New(t, testbed.OnPostgres, func(c *container.Config) { c.MetaPolicy.MaxGroupsPerUser, c.MetaPolicy.MaxGroups = 3, 7 })
	second := first.Replica()
	alice := first.User("Alice")
	var alices, crowd []*testbed.User
	for i := range racers / 2 {
		alices = append(alices, first.As(alice.Credential), second.As(alice.Credential))
		crowd = append(crowd, first.User(fmt.Sprint("Bob", i)), second.User(fmt.Sprint("Carol", i)))
	}
	create := func(user *testbed.User, name string) error {
		_, err := user.Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: stubs.GroupName(name)})
		return err
	}
	group := alice.Create("small", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MaxMembers: 4})

	assert.Equal(t, map[string]int{"": 3, refusal.GroupFull.Name: racers - 3}, race(crowd, func(_ int, user *testbed.User) error {
		_, err := user.Group(group).AddUserToGroup(t.Context(), &stubs.AddUserToGroup{})
		return err
	}))
	assert.Equal(t, map[string]int{"": 1, refusal.NameTaken.Name: racers - 1},
		race(crowd, func(_ int, user *testbed.User) error { return create(user, "optics") }))
	assert.Equal(t, map[string]int{"": 2, refusal.QuotaExceeded.Name: racers - 2},
		race(alices, func(i int, user *testbed.User) error { return create(user, fmt.Sprint("hers", i)) }))
	assert.Equal(t, map[string]int{"": 3, refusal.QuotaExceeded.Name: racers - 3},
		race(crowd, func(i int, user *testbed.User) error { return create(user, fmt.Sprint("theirs", i)) }))
	assert.Len(t, second.Dump()["groups"], 7)
}

// throughOutage checks that no proxy leaves between spoil and mend, and that the service goes on by itself afterwards.
func throughOutage(t *testing.T, bed *testbed.Bed, spoil, mend func()) {
	t.Helper()
	alice, bob := bed.User("Alice"), bed.User("Bob")
	group := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(group, sharedData, stubs.Terms{})
	bob.Join(group)
	_, err := bob.Borrow(group, sharedData)
	require.NoError(t, err)
	before := bed.Dump()

	spoil()
	for range 2 {
		loan, err := bob.Borrow(group, sharedData)
		fault := testbed.Refused(t, err, refusal.Unavailable)
		assert.Equal(t, stubs.ResourceUnavailableFault, fault.Name)
		assert.Contains(t, fault.Description, "try again")
		assert.Nil(t, loan.Credential)
		_, err = alice.Group(group).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: bob.DN})
		testbed.Refused(t, err, refusal.Unavailable)
	}
	mend()

	assert.Equal(t, before, bed.Dump())
	_, err = bob.Borrow(group, sharedData)
	require.NoError(t, err)
	assert.Len(t, bed.Dump()["loans"], 2)
}

func TestNoProxyLeavesWhilePostgreSQLIsDown(t *testing.T) {
	t.Parallel()
	cluster := pgtest.New(t)
	bed := testbed.New(t, func(c *container.Config) { c.Database = store.URL(cluster.Database(t)) })
	throughOutage(t, bed, func() { require.NoError(t, cluster.Crash()) }, func() { require.NoError(t, cluster.Start()) })
	assert.Contains(t, bed.Log(), "connection refused")
	assert.NotContains(t, bed.Log(), cluster.Password)
}

// The trigger gives the error of a full disk at the latest moment, the commit.
func TestNoProxyLeavesWhilePostgreSQLHasNoRoom(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.OnPostgres)
	url := string(bed.Config.Database)
	throughOutage(t, bed, func() {
		pgtest.Exec(t, url, `CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
			CREATE CONSTRAINT TRIGGER no_room AFTER INSERT ON events INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION no_room()`)
	}, func() { pgtest.Exec(t, url, `DROP FUNCTION no_room CASCADE`) })
	assert.Contains(t, bed.Log(), "disk_full")
}

package services_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestTheFactoryRegistersAndRemovesItsInstances(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	registered := func() (factory, index []stubs.URI) {
		for _, group := range testbed.Property(t, bob.Manager(), stubs.ElementActiveGroup) {
			factory = append(factory, group.Address)
		}
		for _, entry := range testbed.Property(t, bob.Index(), stubs.ElementEntry) {
			index = append(index, entry.MemberServiceEPR.Address)
		}
		return factory, index
	}

	made, err := alice.Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics", RequestID: "1"})
	require.NoError(t, err)
	again, err := alice.Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics", RequestID: "1"})
	require.NoError(t, err)
	assert.Equal(t, made.Address, again.Address, "a request sent twice makes one group")
	_, err = alice.Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: "optics", RequestID: "2"})
	testbed.Refused(t, err, refusal.NameTaken)

	factory, index := registered()
	assert.Equal(t, []stubs.URI{made.Address}, factory)
	assert.Equal(t, factory, index)
	members := testbed.Property(t, stubs.NewDynamicGroupClient(bob, made.Reference), stubs.ElementMember)
	require.Len(t, members, 1)
	assert.Equal(t, stubs.Member{User: alice.DN, Role: stubs.RoleOwner, Status: stubs.MemberStatusActive, Since: bed.Clock.Now()}, members[0])

	_, err = bob.Manager().DeleteGroup(t.Context(), &stubs.DeleteGroup{Group: made.Address})
	testbed.Refused(t, err, refusal.NotPermitted)
	_, err = alice.Manager().DeleteGroup(t.Context(), &stubs.DeleteGroup{Group: made.Address})
	require.NoError(t, err)
	factory, index = registered()
	assert.Empty(t, factory)
	assert.Empty(t, index)
	_, err = alice.Group(made.Address).AddUserToGroup(t.Context(), nil)
	testbed.Refused(t, err, refusal.UnknownGroup)
	assert.NotEqual(t, made.Address, alice.Create("optics", open), "the name is free again, and the ID is not")
}

func TestTheContractNeedsNoCertificateAndGivesTheRealAddress(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	get := func(url stubs.URI) (int, string) {
		response, err := s.As(nil).HTTP.Get(string(url))
		require.NoError(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return response.StatusCode, string(body)
	}
	manager := s.Service(stubs.PortTypeGroupManager).Address
	for _, at := range []stubs.URI{manager, s.group, s.Service(stubs.PortTypeIndex).Address, s.Service(stubs.PortTypeDelegation).Address} {
		for _, query := range []stubs.URI{"?wsdl", "?singleWsdl"} {
			status, contract := get(at + query)
			assert.Equal(t, http.StatusOK, status)
			assert.Contains(t, contract, `location="`+string(at)+`"`)
		}
	}
	status, hint := get(manager)
	assert.Equal(t, http.StatusNotFound, status)
	assert.Contains(t, hint, string(manager)+"?wsdl")
	status, hint = get(stubs.URI(s.URL))
	assert.Equal(t, http.StatusNotFound, status)
	assert.Contains(t, hint, "GroupManagerService")
}

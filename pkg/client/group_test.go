package client_test

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testbed"
	"github.com/gridshare/gridshare/internal/xmltree"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestGroupByNameOrURL(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob, carol := bed.User("Alice"), bed.User("Bob"), bed.User("Carol")
	c := connect(t, bed, bob.Credential)
	listed := alice.Create("optics", open)
	unlisted := carol.Create("optics", stubs.GroupPolicy{Unlisted: true})
	resolve := func(reference string) (stubs.URI, error) {
		g, err := c.Group(t.Context(), reference)
		if err != nil {
			return "", err
		}
		return g.Address, nil
	}

	for _, reference := range []string{"optics", " optics\r", string(listed), string(listed) + "/", string(listed) + "?wsdl"} {
		address, err := resolve(reference)
		require.NoError(t, err, reference)
		assert.Equal(t, listed, address, reference)
	}
	for _, reference := range []string{"lasers", "opt", ""} {
		_, err := resolve(reference)
		require.ErrorIs(t, err, client.ErrNoGroup, reference)
	}
	for _, reference := range []string{bed.URL, data.String(), string(listed) + "/more", "http" + string(listed[len("https"):])} {
		_, err := resolve(reference)
		require.ErrorContains(t, err, "is not the URL of a group", reference)
	}
	_, err := resolve(string(unlisted))
	requireRefusal(t, err, refusal.UnknownGroup)

	// An invitation, which anyone can send, must not capture the name.
	_, err = lookUp(t, connect(t, bed, carol.Credential), unlisted).AddMember(t.Context(), bob.DN)
	require.NoError(t, err)
	_, err = resolve("optics")
	require.ErrorIs(t, err, client.ErrAmbiguousName)
	require.ErrorContains(t, err, string(listed))
	require.ErrorContains(t, err, string(unlisted))

	bob.Join(unlisted)
	address, err := resolve("optics")
	require.NoError(t, err)
	assert.Equal(t, unlisted, address)

	bob.Join(listed)
	_, err = resolve("optics")
	require.ErrorIs(t, err, client.ErrAmbiguousName)
}

func TestPaging(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	var want, got []stubs.URI
	for i := range 5 {
		want = append(want, alice.Create(stubs.GroupName(fmt.Sprint("group", i)), open))
	}
	c := connect(t, bed, alice.Credential)
	w := tap(c)

	groups := c.Groups(t.Context(), stubs.FindGroups{PageSize: 2})
	for _, g := range collect(t, groups) {
		got = append(got, g.Address)
	}
	assert.ElementsMatch(t, want, got)
	assert.Len(t, w.calls, 3)

	w.calls = nil
	for g, err := range groups {
		require.NoError(t, err)
		assert.Equal(t, got[0], g.Address, "a second pass starts over")
		break
	}
	assert.Len(t, w.calls, 1, "no page is fetched before it is needed")

	w.once("FindGroups", rewrite(`<gs:Group>.*</gs:Group>`, ""))
	assert.Len(t, collect(t, groups), 3, "an empty page may have a successor")
	assert.Len(t, collect(t, c.Events(t.Context(), stubs.ListEvents{PageSize: 2})), 5)

	var last error
	w.spoil["FindGroups"] = rewrite(`<gs:NextPageToken>[^<]*`, "<gs:NextPageToken>"+regexp.MustCompile(`[^/]*$`).FindString(string(got[0])))
	for _, last = range groups {
		require.Less(t, len(w.calls), 100)
	}
	require.ErrorContains(t, last, "a page names itself")

	for _, last = range c.Loans(t.Context(), stubs.ListLoans{PageToken: "made up"}) {
		requireRefusal(t, last, refusal.InvalidValue)
	}
	require.ErrorContains(t, last, "page token")
}

func TestAnEmptyDNNeverMeansTheCaller(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	optics := bed.User("Alice").Create("optics", open)
	bob := bed.User("Bob")
	g := lookUp(t, connect(t, bed, bob.Credential), optics)

	_, err := g.AddMember(t.Context(), gsi.DN{})
	require.ErrorContains(t, err, "DN is empty")
	assert.Nil(t, bob.Show(optics).Group.Membership)

	bob.Join(optics)
	_, err = g.RemoveMember(t.Context(), gsi.DN{})
	require.ErrorContains(t, err, "DN is empty")
	assert.NotNil(t, bob.Show(optics).Group.Membership)
}

func TestGroupOnAnotherServer(t *testing.T) {
	t.Parallel()
	home := testbed.New(t)
	away := home.Peer()
	alice, bob := away.User("Alice"), away.User("Bob")
	address := alice.Create("optics", open)
	bob.Join(address)

	asAlice := connect(t, home, alice.Credential)
	optics := lookUp(t, asAlice, address)
	_, _, err := optics.Share(t.Context(), data, stubs.Terms{}, client.DelegateOptions{})
	require.NoError(t, err)

	// The home index lists the group as an outsider sees it, so without Bob's place in it.
	asBob := connect(t, home, bob.Credential)
	found, err := away.User("Carol").Index().FindGroups(t.Context(), &stubs.FindGroups{Resource: data})
	require.NoError(t, err)
	listing := string(xmltree.Marshal(stubs.ElementFindGroupsResponse.Encode(*found)))
	w := tap(asBob)
	w.spoil["FindGroups"] = func(deliver func() string) (string, error) {
		w.spoil["FindGroups"] = rewrite(`<gs:FindGroupsResponse.*/>`, listing)
		return deliver(), nil // the search for his own groups finds none
	}
	loan, err := asBob.Borrow(t.Context(), data, readyKey)
	require.NoError(t, err)
	assert.Equal(t, address, loan.Group)
	named, err := asBob.Group(t.Context(), "optics")
	require.NoError(t, err)
	assert.True(t, named.Joined())

	left, err := optics.Delete(t.Context())
	require.NoError(t, err)
	assert.Equal(t, 1, left.Count)
	assert.Len(t, collect(t, asAlice.Loans(t.Context(), stubs.ListLoans{Group: address})), 1)
	assert.Empty(t, audited(t, asAlice), "nothing happened on the home server")
}

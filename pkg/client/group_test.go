package client_test

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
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
	home.Config.AllowHost, away.Config.AllowHost = allowing(t, away), allowing(t, home)
	away.Config.Index.Upstream = append(away.Config.Index.Upstream, home.Container.Base())
	home.Restart()
	away.Restart()
	alice, bob := away.User("Alice"), away.User("Bob")
	address := alice.Create("optics", open)
	bob.Join(address)

	asAlice, asBob := connect(t, home, alice.Credential), connect(t, home, bob.Credential)
	optics := lookUp(t, asAlice, address)
	_, _, err := optics.Share(t.Context(), data, stubs.Terms{}, client.DelegateOptions{})
	require.NoError(t, err)
	away.DoChores()
	home.DoChores()

	loan, err := asBob.Borrow(t.Context(), data, readyKey)
	require.NoError(t, err)
	assert.Equal(t, address, loan.Group)
	assert.Len(t, collect(t, asAlice.Loans(t.Context(), stubs.ListLoans{Group: address})), 1)
	assert.Empty(t, audited(t, asAlice), "nothing happened on the home server")

	named, err := asBob.Group(t.Context(), "optics")
	require.NoError(t, err)
	assert.Equal(t, address, named.Address)
	// That he has joined is only the other server's word, so it does not win over a namesake at home.
	home.User("Carol").Create("optics", open)
	_, err = asBob.Group(t.Context(), "optics")
	require.ErrorIs(t, err, client.ErrAmbiguousName)
	require.ErrorContains(t, err, string(address))

	left, err := optics.Delete(t.Context())
	require.NoError(t, err)
	assert.Equal(t, 1, left.Count)
}

func allowing(t *testing.T, peer *testbed.Bed) []egress.Rule {
	host, err := egress.ParseHostPort(peer.Config.Listen)
	require.NoError(t, err)
	return egress.Only(host)
}

package groups_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestSharingNeedsNativeAccess(t *testing.T) {
	t.Parallel()
	s := sharing(t, newSite(t, map[string]string{"Alice": "data", "Bob": "scratch"}).install)
	assert.True(t, s.alice.shares()[0].Verified)
	s.refused(s.alice.share(scratch, stubs.Terms{}), refusal.NoNativeAccess, "SE/scratch")

	s.ok(s.bob.borrow(run1))
	s.refused(s.bob.share(run1, stubs.Terms{}), refusal.NoNativeAccess, "SE/data") // what he borrows he cannot share on
	s.refused(s.bob.borrow(archive), refusal.NoLiveLender, "SE/archive")           // it lies beneath data, with needs of its own
}

func TestResourcesThatTheSiteModelDoesNotList(t *testing.T) {
	t.Parallel()
	s := sharing(t, newSite(t, map[string]string{"Alice": "data"}).install)
	root := resource.MustParse("gsiftp://se.example/")
	s.refused(s.alice.share(root, stubs.Terms{}), refusal.NoNativeAccess, "does not list")

	s.reconfigure("admit_unlisted_resources = true")
	assert.False(t, s.alice.lend(root).Verified)
	s.ok(s.bob.borrow(resource.MustParse("gsiftp://se.example/home")))
	s.refused(s.bob.borrow(scratch), refusal.NoLiveLender, "SE/scratch")
	s.refused(s.alice.share(scratch, stubs.Terms{}), refusal.NoNativeAccess)
}

func TestWithoutASiteModelSharesAreUnverified(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	assert.False(t, s.bob.shares()[0].Verified)
	assert.Contains(t, s.alice.why(data).NativeReason, "no site model")
	assert.Contains(t, s.Log(), "there is no site model")
}

func TestALenderWhoLosesNativeAccessStopsLendingAtOnce(t *testing.T) {
	t.Parallel()
	site := newSite(t, map[string]string{"Alice": "data"})
	s := sharing(t, site.install)
	loan := s.bob.loan(data, 0)

	site.mapUsers(map[string]string{"Alice": "none"})
	s.refused(s.bob.borrow(data), refusal.NoLiveLender, "no native access")
	assert.False(t, s.bob.why(data).Allowed)
	assert.False(t, s.bob.shares()[0].Available)
	assert.False(t, s.bob.check(loan).Valid)

	site.mapUsers(map[string]string{"Alice": "data"})
	s.ok(s.bob.borrow(data))
	assert.False(t, s.bob.check(loan).Valid)
}

func TestABrokenEditKeepsTheLastGoodModel(t *testing.T) {
	t.Parallel()
	site := newSite(t, map[string]string{"Alice": "data"})
	s := sharing(t, site.install)
	good, err := os.ReadFile(site.file)
	s.ok(err)

	site.write("grid-mapfile", "# users\n\"/CN=No closing quote data\n")
	s.ok(s.bob.borrow(data))
	assert.Contains(t, s.Log(), "grid-mapfile:2")

	site.write("sites.toml", "[[site]]\nname = 'SE'\ngridmap = 'grid-mapfile'\n")
	site.mapUsers(map[string]string{"Alice": "scratch"})
	s.ok(s.bob.borrow(data)) // the good edit waits for the broken one
	assert.Contains(t, s.Log(), "sites.toml:3")

	site.write("sites.toml", string(good))
	s.refused(s.bob.borrow(data), refusal.NoLiveLender)
}

func TestTheIndexListsTheSiteModelsResources(t *testing.T) {
	t.Parallel()
	s := newScene(t, open, newSite(t, nil).install)
	var listed []stubs.SiteResource
	for _, entry := range testbed.Property(t, s.bob.Index(), stubs.ElementEntry) {
		if xmltree.Name(entry.Content[0]) == stubs.ElementSiteResource.Name {
			one, err := stubs.ElementSiteResource.Decode(entry.Content[0])
			s.ok(err)
			listed = append(listed, one)
		}
	}
	assert.ElementsMatch(t, []stubs.SiteResource{
		{Resource: data, Needs: []string{"SE/data"}}, {Resource: archive, Needs: []string{"SE/archive"}}, {Resource: scratch, Needs: []string{"SE/scratch"}},
	}, listed)
}

package index_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/index"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const jobs stubs.URI = "https://ce.example/wsrf/services/Jobs?queue=short"

var (
	data = resource.MustParse("gsiftp://se.example/data")
	open = stubs.GroupPolicy{Admission: stubs.AdmissionOpen}
)

func elements(t *testing.T, text string) stubs.Elements {
	t.Helper()
	parent, err := xmltree.Parse([]byte("<all>"+text+"</all>"), xmltree.DefaultLimits)
	require.NoError(t, err)
	return parent.ChildElements()
}

func register(t *testing.T, user *testbed.User, address stubs.URI, content string) (*stubs.AddResponse, error) {
	return user.Index().Add(t.Context(), &stubs.Add{MemberEPR: stubs.EndpointReference{Address: address}, Content: elements(t, content)})
}

func mustRegister(t *testing.T, user *testbed.User, address stubs.URI) stubs.EndpointReference {
	t.Helper()
	added, err := register(t, user, address, "")
	require.NoError(t, err)
	return added.ServiceGroupEntryReference
}

func refresh(t *testing.T, user *testbed.User, entry stubs.EndpointReference, when stubs.Termination) error {
	_, err := stubs.NewIndexEntryClient(user, entry).SetTerminationTime(t.Context(), &stubs.SetTerminationTime{Requested: when})
	return err
}

func destroy(t *testing.T, user *testbed.User, entry stubs.EndpointReference) error {
	_, err := stubs.NewIndexEntryClient(user, entry).Destroy(t.Context(), nil)
	return err
}

// members returns the address in each of the index's own entries.
func members(t *testing.T, user *testbed.User) (addresses []stubs.URI) {
	t.Helper()
	for _, entry := range testbed.Property(t, user.Index(), stubs.ElementEntry) {
		addresses = append(addresses, entry.MemberServiceEPR.Address)
	}
	return addresses
}

// auditLog returns the index's rows that the user sees, oldest first.
func auditLog(t *testing.T, user *testbed.User) (rows []string) {
	t.Helper()
	repeats := regexp.MustCompile(`\(\d+ times`)
	reply, err := user.Manager().ListEvents(t.Context(), nil)
	require.NoError(t, err)
	for _, e := range slices.Backward(reply.Events) {
		if strings.HasPrefix(e.Action, "index.") {
			rows = append(rows, strings.Join(strings.Fields(e.Action+" "+e.Actor.CommonName()+" "+e.Refusal+" "+repeats.FindString(e.Detail)), " "))
		}
	}
	return rows
}

func carolAdministers(c *container.Config) {
	c.MetaPolicy.Administrators = []gsi.DN{toypki.UserDN("Carol")}
}

func TestARegistrationIsListedAsGivenUntilTheClockEndsIt(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob, now := bed.User("Alice"), bed.User("Bob"), bed.Clock.Now()
	const content = `<load xmlns="urn:ce" xmlns:u="urn:units" unit="u:percent">5 &lt; 7</load>`
	member := stubs.EndpointReference{Address: jobs, ReferenceParameters: elements(t, `<key xmlns="urn:ce">7</key>`)}
	added, err := alice.Index().Add(t.Context(), &stubs.Add{MemberEPR: member, Content: elements(t, content)})
	require.NoError(t, err)
	assert.Equal(t, now, added.CurrentTime)
	assert.Equal(t, now.Add(index.DefaultLifetime), added.TerminationTime)
	bed.Restart()

	entry := testbed.Property(t, bob.Index(), stubs.ElementEntry)[0]
	assert.Equal(t, added.ServiceGroupEntryReference.Address, entry.ServiceGroupEntryEPR.Address)
	about, err := stubs.ElementRegistration.Decode(entry.ServiceGroupEntryEPR.Metadata[0])
	require.NoError(t, err)
	assert.Equal(t, stubs.Registration{Registrant: alice.DN, Ends: added.TerminationTime}, about)
	control := stubs.NewIndexEntryClient(bob, *entry.ServiceGroupEntryEPR)
	assert.Equal(t, bed.Service(stubs.PortTypeIndex), testbed.Property(t, control, stubs.ElementServiceGroupEPR)[0])
	for _, got := range []stubs.EndpointReference{*entry.MemberServiceEPR, testbed.Property(t, control, stubs.ElementMemberEPR)[0]} {
		assert.Equal(t, jobs, got.Address)
		assert.Equal(t, "7", got.ReferenceParameters[0].Text())
	}
	for _, got := range []stubs.Elements{entry.Content, testbed.Property(t, control, stubs.ElementContent)[0]} {
		require.Len(t, got, 1)
		assert.Equal(t, "5 < 7", got[0].Text())
		unit, err := xmltree.ResolveQName(got[0], got[0].SelectAttrValue("unit", ""))
		require.NoError(t, err)
		assert.Equal(t, "urn:units", unit.Space)
	}

	require.NoError(t, refresh(t, alice, added.ServiceGroupEntryReference, stubs.TerminateAfter(time.Hour)))
	assert.Equal(t, now.Add(time.Hour), testbed.Property(t, control, stubs.ElementTerminationTime)[0])
	bed.Clock.Advance(time.Hour - time.Second)
	bed.DoChores()
	assert.Equal(t, []stubs.URI{jobs}, members(t, bob))
	bed.Clock.Advance(time.Second)
	assert.Empty(t, members(t, bob))
	err = refresh(t, alice, added.ServiceGroupEntryReference, stubs.TerminateAfter(time.Hour))
	assert.Equal(t, stubs.ResourceUnknownFault, testbed.Refused(t, err, refusal.UnknownEntry).Name)
	bed.DoChores()
	bed.DoChores()
	assert.Equal(t, []string{"index.add Alice Example", "index.refresh Alice Example", "index.refresh Alice Example UnknownEntry", "index.remove"},
		auditLog(t, alice))
}

func TestOnlyTheRegistrantRefreshesButAnAdministratorMayDestroy(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, carolAdministers)
	alice, bob, carol := bed.User("Alice"), bed.User("Bob"), bed.User("Carol")
	entry := mustRegister(t, alice, jobs)
	for _, other := range []*testbed.User{bob, carol} {
		err := refresh(t, other, entry, stubs.TerminateAfter(time.Hour))
		assert.Equal(t, stubs.TerminationTimeChangeRejectedFault, testbed.Refused(t, err, refusal.NotPermitted).Name)
	}
	testbed.Refused(t, refresh(t, bob, entry, stubs.TerminateAfter(-time.Hour)), refusal.NotPermitted)
	assert.Equal(t, stubs.ResourceNotDestroyedFault, testbed.Refused(t, destroy(t, bob, entry), refusal.NotPermitted).Name)
	assert.Len(t, members(t, bob), 1)
	assert.Equal(t, []string{"index.refresh Bob Example NotPermitted", "index.remove Bob Example NotPermitted (2 times"},
		auditLog(t, bob))

	require.NoError(t, destroy(t, carol, entry))
	require.NoError(t, destroy(t, alice, mustRegister(t, alice, jobs)))
	require.NoError(t, refresh(t, alice, mustRegister(t, alice, jobs), stubs.TerminateAfter(0)))
	assert.Empty(t, members(t, bob))
	bed.DoChores()
	assert.Equal(t, []string{
		"index.add Alice Example", "index.remove Carol Example",
		"index.add Alice Example", "index.remove Alice Example", "index.add Alice Example", "index.remove Alice Example",
	}, auditLog(t, alice))
	for _, unknown := range []stubs.URI{entry.Address, entry.Address + "%00", bed.Service(stubs.PortTypeIndexEntry).Address} {
		testbed.Refused(t, destroy(t, carol, stubs.EndpointReference{Address: unknown}), refusal.UnknownEntry)
	}
}

func TestARegistrationIsNeverForEver(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	add := func(when stubs.Termination) (*stubs.AddResponse, error) {
		return alice.Index().Add(t.Context(), &stubs.Add{MemberEPR: stubs.EndpointReference{Address: jobs}, InitialTerminationTime: when})
	}
	tooLong := stubs.TerminateAfter(index.MaxLifetime + time.Second)
	_, err := add(tooLong)
	assert.Equal(t, stubs.AddRefusedFault, testbed.Refused(t, err, refusal.OverCeiling).Name)
	_, err = add(stubs.TerminateAt(bed.Clock.Now()))
	assert.Equal(t, stubs.AddRefusedFault, testbed.Refused(t, err, refusal.InvalidValue).Name)
	added, err := add(stubs.TerminateAt(bed.Clock.Now().Add(index.MaxLifetime)))
	require.NoError(t, err)
	for _, when := range []stubs.Termination{tooLong, stubs.TerminateNever()} {
		testbed.Refused(t, refresh(t, alice, added.ServiceGroupEntryReference, when), refusal.OverCeiling)
	}
	bed.Clock.Advance(index.MaxLifetime)
	assert.Empty(t, members(t, alice))
}

func TestQuotasHoldUnderRacesAndCountOnlyLiveEntries(t *testing.T) {
	t.Parallel()
	const perUser, overall = 35, 40 // more than one batch of entries
	bed := testbed.New(t, func(c *container.Config) {
		c.Index.MaxRegistrationsPerUser, c.Index.MaxRegistrations = perUser, overall
	})
	alice, bob := bed.User("Alice"), bed.User("Bob")
	for _, c := range []struct {
		user       *testbed.User
		tries, all int
		says       string
	}{{alice, 44, perUser, "your limit of 35"}, {bob, 12, overall, "this index has its limit of 40"}} {
		var racing sync.WaitGroup
		for range 4 {
			racing.Go(func() {
				for range c.tries / 4 {
					if _, err := c.user.Index().Add(t.Context(), &stubs.Add{MemberEPR: stubs.EndpointReference{Address: jobs}}); err != nil {
						assert.ErrorContains(t, err, c.says)
					}
				}
			})
		}
		racing.Wait()
		assert.Len(t, members(t, alice), c.all)
		_, err := register(t, c.user, jobs, "")
		assert.Equal(t, stubs.AddRefusedFault, testbed.Refused(t, err, refusal.QuotaExceeded).Name)
	}
	bed.Clock.Advance(index.DefaultLifetime)
	mustRegister(t, alice, jobs)
}

func TestContentIsBounded(t *testing.T) {
	t.Parallel()
	alice := testbed.New(t).User("Alice")
	for fits, tooLarge := range map[string]string{
		"<a>" + strings.Repeat("x", 31<<10) + "</a>":           "<a>" + strings.Repeat("x", 32<<10) + "</a>",
		"<a>" + strings.Repeat("<b/>", 950) + "</a>":           "<a>" + strings.Repeat("<b/>", 1000) + "</a>",
		strings.Repeat("<a>", 30) + strings.Repeat("</a>", 30): strings.Repeat("<a>", 31) + strings.Repeat("</a>", 31),
	} {
		_, err := register(t, alice, jobs, fits)
		require.NoError(t, err)
		_, err = register(t, alice, jobs, tooLarge)
		assert.Equal(t, stubs.ContentCreationFailedFault, testbed.Refused(t, err, refusal.ContentTooLarge).Name)
	}
}

func writeSites(t *testing.T, path, url string) {
	t.Helper()
	model := fmt.Sprintf(`
[[site]]
name = "PO1"
grid_mapfile = "grid-mapfile"
permissions = { PR1 = ["alice"] }

[[resource]]
url = %q
needs = ["PO1/PR1"]
`, url)
	require.NoError(t, os.WriteFile(filepath.Join(filepath.Dir(path), "grid-mapfile"), []byte(`"/CN=Alice" alice`+"\n"), 0o600))
	require.NoError(t, os.WriteFile(path, []byte(model), 0o600))
}

func TestNobodyPosesAsAGroupOrASiteResource(t *testing.T) {
	t.Parallel()
	sites := filepath.Join(t.TempDir(), "sites.toml")
	writeSites(t, sites, "https://se.example/data")
	bed := testbed.New(t, func(c *container.Config) { c.Sites = sites })
	alice, bob := bed.User("Alice"), bed.User("Bob")
	group := string(alice.Create("optics", open))

	for address, code := range map[string]refusal.Code{
		group:                  refusal.ReservedAddress,
		" " + group + "/?x#y ": refusal.ReservedAddress,
		strings.ToUpper(group): refusal.ReservedAddress,
		strings.Replace(group, "127.0.0.1", "localhost", 1):          refusal.ReservedAddress,
		"https://alias.example//wsrf/services/%44ynamicGroupService": refusal.ReservedAddress,
		"https://ce.example/#" + group:                               refusal.ReservedAddress,
		bed.URL + "/gateway/x":                                       refusal.ReservedAddress,
		"https://se.example/data":                                    refusal.ReservedAddress,
		"davs://SE.example.:443//d%61ta/run1?x":                      refusal.ReservedAddress,
		"https://se.example/other/../data":                           refusal.InvalidValue,
		"https://user@se.example/data":                               refusal.InvalidValue,
		"optics":                                                     refusal.InvalidValue,
	} {
		_, err := register(t, bob, stubs.URI(address), "")
		assert.Equal(t, stubs.AddRefusedFault, testbed.Refused(t, err, code).Name, address)
	}
	for _, content := range []string{
		string(xmltree.Marshal(stubs.ElementGroupEntry.Encode(alice.Show(stubs.URI(group))))),
		`<a><b><Name xmlns="urn:gridshare:v1">optics</Name></b></a>`,
		`<GroupEntry xmlns="urn:other"/>`,
		`<SiteResource/>`,
		`<gs:Member xmlns:gs="urn:other"/>`,
		`<a><Entry xmlns="` + stubs.NamespaceServiceGroup + `"/></a>`,
		`<PollGroups xmlns="urn:gridshare:v1"/><a/>`,
	} {
		_, err := register(t, bob, jobs, content)
		assert.Equal(t, stubs.ContentCreationFailedFault, testbed.Refused(t, err, refusal.ReservedContent).Name, content)
		for _, member := range []stubs.EndpointReference{
			{Address: jobs, ReferenceParameters: elements(t, content)}, {Address: jobs, Metadata: elements(t, content)},
		} {
			_, err = bob.Index().Add(t.Context(), &stubs.Add{MemberEPR: member})
			testbed.Refused(t, err, refusal.ReservedContent)
		}
	}

	const neighbour = "https://se.example/database"
	entry := mustRegister(t, bob, neighbour)
	assert.Equal(t, []stubs.URI{"https://se.example/data", stubs.URI(group), neighbour}, members(t, alice))
	assert.Equal(t, []string{"optics"}, find(t, alice, stubs.FindGroups{}))

	writeSites(t, sites, neighbour)
	bed.Restart()
	entries := testbed.Property(t, alice.Index(), stubs.ElementEntry)
	require.Len(t, entries, 2, "a registration gives way to a resource that is listed later")
	assert.Nil(t, entries[0].ServiceGroupEntryEPR)
	assert.True(t, xmltree.Is(entries[0].Content[0], stubs.ElementSiteResource.Name))
	testbed.Refused(t, refresh(t, bob, entry, stubs.TerminateAfter(time.Hour)), refusal.UnknownEntry)
}

func TestABanTakesAUsersEntriesOut(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	mustRegister(t, bob, jobs)
	require.Len(t, members(t, alice), 1)
	bed.Config.MetaPolicy.BannedUsers = []gsi.DN{bob.DN}
	bed.Restart()
	assert.Empty(t, members(t, alice))
}

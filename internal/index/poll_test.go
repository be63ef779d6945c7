package index_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/index"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// mock is a container on loopback that answers as the test says.
type mock struct {
	url    string
	host   atomic.Pointer[gsi.Credential]
	answer atomic.Pointer[answer]
	calls  atomic.Int32
}

type answer func(ctx context.Context, request *etree.Element) *etree.Element

// newMock starts a mock, and lets the bed call it.
func newMock(t *testing.T, bed *testbed.Bed) *mock {
	t.Helper()
	m := &mock{}
	m.host.Store(bed.CA.Host())
	m.offer()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.calls.Add(1)
		if request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits); assert.NoError(t, err) {
			_ = request.Reply("", (*m.answer.Load())(r.Context(), request.Payload)).Write(w) // the caller may hang up
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		return &tls.Config{Certificates: []tls.Certificate{m.host.Load().TLSCertificate()}}, nil
	}}
	server.StartTLS()
	t.Cleanup(server.Close)
	m.url = server.URL
	allow(t, &bed.Config, m.url)
	bed.Restart()
	return m
}

func (m *mock) answers(with answer) { m.answer.Store(&with) }

// pages answers each page of an export, by its number from 0.
func (m *mock) pages(page func(number int) (groups []stubs.GroupEntry, more bool)) {
	m.answers(func(_ context.Context, request *etree.Element) *etree.Element {
		asked, _ := stubs.ElementFindGroups.Decode(request)
		number, _ := strconv.Atoi(string(asked.PageToken))
		var reply stubs.FindGroupsResponse
		var more bool
		if reply.GroupEntries, more = page(number); more {
			reply.NextPageToken = stubs.PageToken(strconv.Itoa(number + 1))
		}
		return stubs.ElementFindGroupsResponse.Encode(reply)
	})
}

func (m *mock) offer(groups ...stubs.GroupEntry) {
	m.pages(func(int) ([]stubs.GroupEntry, bool) { return groups, false })
}

func (m *mock) group(name stubs.GroupName) stubs.GroupEntry {
	owner := toypki.UserDN("Alice")
	at := m.url + address.ServicesPath + stubs.PortTypeDynamicGroup.Service + "/" + uuid.NewString()
	return stubs.GroupEntry{Group: stubs.GroupSummary{Address: stubs.URI(at), Name: name, Owner: owner, Creator: owner, Created: time.Now()}}
}

func askToBePolled(t *testing.T, user *testbed.User, url string) (*stubs.AddResponse, error) {
	return user.Index().Add(t.Context(), &stubs.Add{
		MemberEPR:              stubs.EndpointReference{Address: stubs.URI(url + address.ServicesPath + stubs.PortTypeIndex.Service)},
		Content:                stubs.Elements{stubs.ElementPollGroups.Encode(stubs.PollGroups{})},
		InitialTerminationTime: stubs.TerminateAfter(time.Hour),
	})
}

func registeredMock(t *testing.T, bed *testbed.Bed) *mock {
	t.Helper()
	m := newMock(t, bed)
	_, err := askToBePolled(t, bed.As(m.host.Load()), m.url)
	require.NoError(t, err)
	return m
}

func otherHost(bed *testbed.Bed) *gsi.Credential {
	return bed.CA.Host(toypki.Edit(func(c *x509.Certificate) { c.RawSubject = gsi.MustParseDN("/DC=org/DC=example/CN=other").DER() }))
}

func TestOnlyAContainerItselfCanHaveItPolled(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) { c.Index.MaxRegistrations = 1 })
	m := newMock(t, bed)
	m.offer(m.group("optics"))
	bob, host := bed.User("Bob"), bed.As(m.host.Load())

	_, err := askToBePolled(t, bob, m.url)
	assert.Equal(t, stubs.AddRefusedFault, testbed.Refused(t, err, refusal.NotThatHost).Name)
	for url, code := range map[string]refusal.Code{
		bed.Peer().URL: refusal.HostNotAllowed, bed.URL: refusal.ReservedAddress,
		m.url + "/elsewhere": refusal.InvalidValue, strings.Replace(m.url, "https", "http", 1): refusal.InvalidValue,
	} {
		_, err = askToBePolled(t, host, url)
		testbed.Refused(t, err, code)
	}
	mustRegister(t, bob, stubs.URI(m.url+address.ServicesPath+stubs.PortTypeIndex.Service))
	bed.DoChores()
	assert.Zero(t, m.calls.Load(), "a registration without PollGroups is only listed")

	first, err := askToBePolled(t, host, m.url)
	require.NoError(t, err, "users cannot use up the room for containers")
	bed.DoChores()
	again, err := askToBePolled(t, host, m.url)
	require.NoError(t, err)
	assert.Equal(t, first.ServiceGroupEntryReference, again.ServiceGroupEntryReference)
	assert.Equal(t, []string{"optics"}, find(t, bob, stubs.FindGroups{}))

	m.host.Store(otherHost(bed))
	m.offer(m.group("planted"))
	round(bed)
	assert.Contains(t, bed.Log(), "the server's certificate is not its registrant's")
	assert.Equal(t, []string{"optics"}, find(t, bob, stubs.FindGroups{}))
	_, err = askToBePolled(t, bed.As(m.host.Load()), m.url)
	testbed.Refused(t, err, refusal.NotPermitted)
	bed.Clock.Advance(3 * time.Minute)
	assert.Empty(t, find(t, bob, stubs.FindGroups{}), "groups that cannot be polled drop out, though the entry lives")
}

func TestAContainerSpeaksOnlyForItsOwnListedGroups(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	m := registeredMock(t, bed)
	bob := bed.User("Bob")
	local := bed.User("Alice").Create("local", open)
	good := m.group("good")
	bobAs := func(status stubs.MemberStatus) stubs.Member {
		return stubs.Member{User: bob.DN, Role: stubs.RoleMember, Status: status, Since: bed.Clock.Now()}
	}
	good.Members = []stubs.Member{bobAs(stubs.MemberStatusBanned), bobAs(stubs.MemberStatusActive)}
	good.Members[1].DelegationID, good.Group.Membership = "private", &good.Members[0]
	offered := []stubs.GroupEntry{good}
	for _, spoil := range []func(*stubs.GroupSummary){
		func(g *stubs.GroupSummary) { g.Address = local },
		func(g *stubs.GroupSummary) { g.Address = good.Group.Address },
		func(g *stubs.GroupSummary) { g.Address += "#" + local },
		func(g *stubs.GroupSummary) { g.Address += "/.." },
		func(g *stubs.GroupSummary) {
			g.Address = stubs.URI(strings.Replace(string(g.Address), "//", "//user@", 1))
		},
		func(g *stubs.GroupSummary) {
			g.Address = stubs.URI(strings.Replace(string(g.Address), "DynamicGroup", "Other", 1))
		},
		func(g *stubs.GroupSummary) { g.Policy.Unlisted = true },
		func(g *stubs.GroupSummary) { g.Name = "lοcal" },
		func(g *stubs.GroupSummary) { g.Policy.Description = strings.Repeat("x", 32<<10) },
	} {
		bad := m.group("bad")
		spoil(&bad.Group)
		offered = append(offered, bad)
	}
	m.offer(offered...)
	bed.DoChores()

	assert.Equal(t, []string{"local", "good"}, find(t, bob, stubs.FindGroups{}))
	assert.Contains(t, bed.Log(), "offers groups that are not taken")
	assert.Equal(t, new(bobAs(stubs.MemberStatusActive)), findAll(t, bob, stubs.FindGroups{})[1].Membership)
	assert.Nil(t, findAll(t, bed.User("Carol"), stubs.FindGroups{})[1].Membership)
}

func TestABrokenContainerKeepsItsLastGroupsAndHarmsNoOther(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	sound, broken := registeredMock(t, bed), registeredMock(t, bed)
	bob := bed.User("Bob")
	broken.offer(broken.group("last"))
	bed.DoChores()
	huge := broken.group("huge")
	huge.Group.Policy.Description = strings.Repeat("x", 5<<20)
	for says, breakIt := range map[string]func(){
		"bad reply": func() {
			broken.answers(func(context.Context, *etree.Element) *etree.Element { return etree.NewElement("other") })
		},
		"too large":  func() { broken.offer(huge) },
		"2000 pages": func() { broken.pages(func(int) ([]stubs.GroupEntry, bool) { return nil, true }) },
	} {
		breakIt()
		name := stubs.GroupName(strings.ReplaceAll(says, " ", "-"))
		sound.offer(sound.group(name))
		round(bed)
		assert.Regexp(t, "could not be polled.*"+says, bed.Log())
		assert.Equal(t, []string{"last", string(name)}, find(t, bob, stubs.FindGroups{}))
	}
}

func TestAContainerThatHangsDelaysNoOthersNextPoll(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	hanging, sound := registeredMock(t, bed), registeredMock(t, bed)
	release, polled := make(chan struct{}), make(chan struct{}, 1)
	hanging.pages(func(int) ([]stubs.GroupEntry, bool) {
		<-release
		return nil, false
	})
	sound.pages(func(int) ([]stubs.GroupEntry, bool) {
		polled <- struct{}{}
		return []stubs.GroupEntry{sound.group("optics")}, false
	})
	finished := make(chan error)
	go func() { finished <- bed.Container.DoChores(t.Context()) }()
	<-polled
	bob := bed.User("Bob")
	for len(find(t, bob, stubs.FindGroups{})) == 0 { // until that poll has been recorded
		require.NoError(t, t.Context().Err())
	}
	bed.Clock.Advance(interval)
	<-polled
	close(release)
	require.NoError(t, <-finished)
	assert.EqualValues(t, 1+1, hanging.calls.Load(), "one call back, and one poll")
}

func TestAContainerFillsOnlyItsShareOfTheIndex(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	m := registeredMock(t, bed)
	bulky := func(int) ([]stubs.GroupEntry, bool) { // 3 MiB once it is stored
		g := m.group("bulky")
		g.Members = []stubs.Member{{
			User: g.Group.Owner, Role: stubs.RoleOwner, Status: stubs.MemberStatusSuspended, Since: g.Group.Created, Reason: strings.Repeat("x", 3<<20),
		}}
		return []stubs.GroupEntry{g}, true
	}
	m.pages(bulky)
	bed.DoChores()
	assert.Contains(t, bed.Log(), "its newest are left out")
	bob := bed.User("Bob")
	assert.Len(t, find(t, bob, stubs.FindGroups{}), 48/3-1)
	page, err := bob.Index().FindGroups(t.Context(), nil)
	require.NoError(t, err)
	assert.Len(t, page.Groups, 1, "large groups make short pages")

	bed.Clock.Advance(time.Hour)
	bed.DoChores()
	for _, table := range []string{"registrations", "remote_groups", "remote_members"} {
		assert.Empty(t, bed.Dump()[table], table)
	}
}

func TestAnUpstreamCannotAimARefreshElsewhere(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	upstream, victim := newMock(t, bed), newMock(t, bed)
	bed.Config.Index.Upstream = []address.Base{base(t, upstream.url)}
	bed.Restart()
	for _, at := range []stubs.URI{
		victim.group("optics").Group.Address,
		stubs.URI(victim.url + address.ServicesPath + stubs.PortTypeIndexEntry.Service + "/" + uuid.NewString()),
	} {
		upstream.answers(func(context.Context, *etree.Element) *etree.Element {
			return stubs.ElementAddResponse.Encode(stubs.AddResponse{ServiceGroupEntryReference: stubs.EndpointReference{Address: at}, CurrentTime: time.Now()})
		})
		round(bed)
		round(bed)
	}
	assert.EqualValues(t, 5, upstream.calls.Load(), "four Adds, and one refresh")
	assert.Zero(t, victim.calls.Load())
}

// plant stores a group whose owner has so many shares, each for a hundred borrowers with long names.
func plant(t *testing.T, bed *testbed.Bed, name access.GroupName, shares int) {
	t.Helper()
	owner, now := toypki.UserDN("Alice"), bed.Clock.Now()
	member := &access.Member{User: owner, State: access.StateJoined, Since: now}
	var borrowers []gsi.DN
	for i := range access.MaxNamedBorrowers {
		borrowers = append(borrowers, toypki.UserDN(strings.Repeat("x", 1000)+strconv.Itoa(i)))
	}
	for i := range shares {
		member.Shares = append(member.Shares, access.Share{
			Resource: resource.MustParse(fmt.Sprint("gsiftp://se.example/", name, "/", i)), Since: now, Terms: access.Terms{Borrowers: borrowers},
		})
	}
	g := &access.Group{
		Charter: access.Charter{ID: access.GroupID(uuid.Must(uuid.NewV7()).String()), Name: name, Owner: owner, Creator: owner, Created: now},
		Members: map[gsi.DN]*access.Member{owner: member},
	}
	require.NoError(t, bed.DB().Update(t.Context(), func(tx *store.Tx) error { return tx.AddGroup(g, "", time.Time{}) }))
}

func TestOneHugeGroupDoesNotKeepTheOthersFromTheUpstream(t *testing.T) {
	t.Parallel()
	upstream := testbed.New(t)
	east := upstream.Peer()
	link(t, east, upstream)
	const shareBytes = 100_000
	plant(t, east, "large", index.ExportPageBytes/shareBytes+1)
	plant(t, east, "huge", index.ExportGroupBytes/shareBytes+1)
	plant(t, east, "small", 1)
	round(east, upstream)
	bob := upstream.User("Bob")
	assert.Equal(t, []string{"large", "huge", "small"}, find(t, bob, stubs.FindGroups{}))
	for name, want := range map[string]int{"large": 1, "huge": 0, "small": 1} {
		assert.Len(t, find(t, bob, stubs.FindGroups{Resource: resource.MustParse("gsiftp://se.example/" + name + "/0")}), want, name)
	}
	assert.Contains(t, east.Log(), "too large for an upstream index")
}

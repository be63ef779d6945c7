package index_test

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const interval = 30 * time.Second

func allow(t *testing.T, config *container.Config, url string) {
	t.Helper()
	host, err := egress.ParseHostPort(strings.TrimPrefix(url, "https://"))
	require.NoError(t, err)
	config.AllowHost = append(config.AllowHost, egress.Only(host)...)
}

func base(t *testing.T, url string) address.Base {
	t.Helper()
	parsed, err := address.ParseBase(url)
	require.NoError(t, err)
	return parsed
}

// link configures both ends, as their administrators would.
func link(t *testing.T, downstream, upstream *testbed.Bed) {
	t.Helper()
	allow(t, &upstream.Config, downstream.URL)
	allow(t, &downstream.Config, upstream.URL)
	downstream.Config.Index.Upstream = append(downstream.Config.Index.Upstream, base(t, upstream.URL))
	upstream.Restart()
	downstream.Restart()
}

// round lets an interval pass, in which each container does its chores, in the order given.
func round(beds ...*testbed.Bed) {
	beds[0].Clock.Advance(interval)
	for _, bed := range beds {
		bed.DoChores()
	}
}

func findAll(t *testing.T, user *testbed.User, filter stubs.FindGroups) (all []stubs.GroupSummary) {
	t.Helper()
	for {
		page, err := user.Index().FindGroups(t.Context(), &filter)
		require.NoError(t, err)
		if filter.PageSize > 0 {
			require.LessOrEqual(t, len(page.Groups), filter.PageSize)
		}
		if all, filter.PageToken = append(all, page.Groups...), page.NextPageToken; filter.PageToken == "" {
			return all
		}
	}
}

func find(t *testing.T, user *testbed.User, filter stubs.FindGroups) (names []string) {
	t.Helper()
	for _, g := range findAll(t, user, filter) {
		names = append(names, string(g.Name))
	}
	return names
}

// shell runs commands as a user who knows only one container's address.
func shell(t *testing.T, bed *testbed.Bed, name string) func(status int, args ...string) string {
	environ := bed.User(name).Env()
	return func(status int, args ...string) string {
		t.Helper()
		var output bytes.Buffer
		got := cli.Run(t.Context(), cli.Env{Args: args, Environ: environ, Stdout: &output, Stderr: &output, Now: bed.Clock.Now})
		require.Equal(t, status, got, "gridshare %s\n%s", strings.Join(args, " "), &output)
		return output.String()
	}
}

func TestAUserOfTheUpstreamFindsJoinsAndBorrowsOnEitherContainer(t *testing.T) {
	t.Parallel()
	upstream := testbed.New(t)
	east, west := upstream.Peer(), upstream.Peer()
	// East's host certificate lacks the clientAuth usage, and its outbound credential has another name.
	serverOnly := toypki.Edit(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} })
	host, err := east.CA.WriteHost(t.TempDir(), east.CA.Host(serverOnly))
	require.NoError(t, err)
	robot, err := east.CA.WriteHost(t.TempDir(), east.CA.User("Robot"))
	require.NoError(t, err)
	east.Config.Cert, east.Config.Key, east.Config.ClientCert, east.Config.ClientKey = host.Cert, host.Key, robot.Cert, robot.Key
	link(t, east, upstream)
	link(t, west, upstream)
	bob, proxy := shell(t, upstream, "Bob"), filepath.Join(t.TempDir(), "proxy")
	sites := []struct {
		*testbed.Bed
		lender, group, url string
	}{{east, "Alice", "optics", "gsiftp://east.example/data"}, {west, "Carol", "lasers", "gsiftp://west.example/data"}}
	for _, site := range sites {
		lender := shell(t, site.Bed, site.lender)
		lender(0, "group", "create", site.group, "--admission", "open")
		lender(0, "share", site.group, site.url)
	}
	round(east, west, upstream)

	for _, site := range sites { // the index is not polled again, so all that it knows of Bob is stale
		file := site.url + "/run1"
		assert.Contains(t, bob(0, "find", file), site.group)
		assert.Contains(t, bob(1, "borrow", file, "--out", proxy), "gridshare join "+site.group)
		bob(0, "join", site.group)
		bob(0, "borrow", file, "--out", proxy)
		lent, err := gsi.LoadCredential(proxy, proxy, nil)
		require.NoError(t, err)
		id, err := upstream.CA.Trust.Verify(lent.Chain, upstream.Clock.Now())
		require.NoError(t, err)
		assert.Equal(t, site.lender+" Example", id.User.CommonName())
		assert.Contains(t, fmt.Sprint(id.Loan.Group), site.URL)
		require.NoError(t, os.Remove(proxy))
	}

	round(east, west, upstream)
	assert.Regexp(t, `(?s)optics.*lasers|lasers.*optics`, bob(0, "group", "list", "--mine"))
	bob(0, "leave", "optics")
	assert.Contains(t, bob(1, "borrow", sites[0].url, "--out", proxy), "not a member")
	bob(0, "join", "optics")
	bob(0, "borrow", sites[0].url, "--out", proxy)

	east.Stop()
	for range 3 {
		round(west, upstream)
	}
	assert.Contains(t, bob(0, "find", sites[0].url), "optics", "it may be restarting")
	upstream.Clock.Advance(2 * time.Second)
	assert.Contains(t, bob(0, "find", sites[0].url), "no group")
	bob(0, "borrow", sites[1].url, "--out", proxy)

	require.NoError(t, east.Start())
	round(east, west, upstream)
	assert.Contains(t, bob(0, "find", sites[0].url), "optics")
}

func TestASuspensionThatHasEndedSinceThePollStopsNoLoan(t *testing.T) {
	t.Parallel()
	upstream := testbed.New(t)
	east := upstream.Peer()
	link(t, east, upstream)
	alice, bob := east.User("Alice"), shell(t, upstream, "Bob")
	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MinShares: 1})
	alice.Share(optics, data, stubs.Terms{})
	round(east, upstream)
	bob(0, "join", "optics")
	round(east, upstream)
	assert.Contains(t, bob(0, "find", data.String()), "suspended")
	bob(0, "share", string(optics), "gsiftp://bob.example/scratch")
	bob(0, "borrow", data.String(), "--out", filepath.Join(t.TempDir(), "proxy"))
}

func TestFindGroupsPagesOverLocalAndRemoteGroupsAlike(t *testing.T) {
	t.Parallel()
	upstream := testbed.New(t)
	east := upstream.Peer(func(c *container.Config) {
		c.MetaPolicy.Administrators = []gsi.DN{gsi.MustParseDN("/DC=org/DC=example/OU=Services/CN=localhost")}
	})
	link(t, east, upstream)
	for _, bed := range []*testbed.Bed{upstream, east} {
		alice, bob, place := bed.User("Alice"), bed.User("Bob"), map[bool]string{true: "local-", false: "remote-"}[bed == upstream]
		alice.Share(alice.Create(stubs.GroupName(place+"data"), open), data, stubs.Terms{})
		bob.Join(alice.Create(stubs.GroupName(place+"bob"), open))
		bob.Join(alice.Create(stubs.GroupName(place+"asked"), stubs.GroupPolicy{Admission: stubs.AdmissionApproval}))
	}
	hidden := east.User("Bob").Create("hidden", stubs.GroupPolicy{Unlisted: true})
	round(east, upstream)

	bob := upstream.User("Bob")
	for _, size := range []int{0, 1, 2, 3, 4} {
		for want, filter := range map[string]stubs.FindGroups{
			"local-data local-bob local-asked remote-data remote-bob remote-asked": {},
			"local-data remote-data":           {Resource: resource.MustParse(data.String() + "/run1")},
			"":                                 {Resource: resource.MustParse(data.String() + "base")},
			"remote-bob":                       {Name: "remote-bob"},
			"local-bob remote-bob":             {NameContains: "BOB"},
			"local-bob local-asked remote-bob": {MineOnly: true}, // a request is private, so the upstream never hears of it
		} {
			filter.PageSize = size
			assert.Equal(t, want, strings.Join(find(t, bob, filter), " "), "%+v", filter)
		}
	}
	for _, filter := range []stubs.FindGroups{{NameContains: "remote-bob"}, {Resource: data, NameContains: "remote"}} {
		want := findAll(t, east.As(bob.Credential), filter)
		for i := range want {
			want[i].Remote = true
		}
		assert.Equal(t, want, findAll(t, bob, filter), "the upstream says what the container would, and that it is hearsay")
	}
	assert.Nil(t, findAll(t, bob, stubs.FindGroups{Name: "remote-bob"})[0].Membership)
	for _, bad := range []stubs.FindGroups{
		{PageToken: "remote-x"}, {PageToken: "remote-", PageSize: -1}, {Export: true, PageToken: "remote-"}, {Export: true, MineOnly: true},
	} {
		_, err := bob.Index().FindGroups(t.Context(), &bad)
		testbed.Refused(t, err, refusal.InvalidValue)
	}

	document, err := bob.Index().GetResourcePropertyDocument(t.Context(), nil)
	require.NoError(t, err)
	written := xmltree.Marshal(document.Any[0])
	assert.NotContains(t, string(written), string(hidden), "not even where the upstream is an administrator")
	require.NoError(t, schematest.Ours(t).Validate(t, map[string][]byte{"index": written}))
	registered := testbed.Property(t, bob.Index(), stubs.ElementEntry)[3]
	assert.Equal(t, east.Service(stubs.PortTypeIndex), *registered.MemberServiceEPR)
	require.Len(t, registered.Content, 3)
	nested, err := stubs.ElementEntry.Decode(registered.Content[0])
	require.NoError(t, err)
	entry, err := stubs.ElementGroupEntry.Decode(nested.Content[0])
	require.NoError(t, err)
	assert.Equal(t, east.User("Carol").Show(nested.MemberServiceEPR.Address), entry, "it is the group as a stranger sees it")
}

func TestEachPollBringsTheIndexUpToDate(t *testing.T) {
	t.Parallel()
	upstream := testbed.New(t)
	east := upstream.Peer()
	link(t, east, upstream)
	alice, bob, ctx := east.User("Alice"), upstream.User("Bob"), t.Context()
	var groups []*stubs.DynamicGroupClient
	for _, name := range []stubs.GroupName{"kept", "deleted", "hidden", "ending"} {
		group := alice.Create(name, open)
		east.As(bob.Credential).Join(group)
		groups = append(groups, alice.Group(group))
	}
	round(east, upstream)
	require.Len(t, find(t, bob, stubs.FindGroups{MineOnly: true}), 4)

	_, err := groups[0].RemoveUserFromGroup(ctx, &stubs.RemoveUserFromGroup{User: bob.DN})
	require.NoError(t, err)
	_, err = groups[1].Destroy(ctx, nil)
	require.NoError(t, err)
	_, err = groups[2].SetGroupPolicy(ctx, &stubs.SetGroupPolicy{Policy: stubs.GroupPolicy{Unlisted: true}})
	require.NoError(t, err)
	_, err = groups[3].SetTerminationTime(ctx, &stubs.SetTerminationTime{Requested: stubs.TerminateAfter(interval + time.Second)})
	require.NoError(t, err)
	round(east, upstream)
	assert.Equal(t, []string{"kept", "ending"}, find(t, bob, stubs.FindGroups{}))
	assert.Equal(t, []string{"ending"}, find(t, bob, stubs.FindGroups{MineOnly: true}))
	upstream.Clock.Advance(time.Second)
	assert.Equal(t, []string{"kept"}, find(t, bob, stubs.FindGroups{}), "a group's own end needs no poll")
}

func TestIndexesThatRegisterWithEachOtherPassNothingOn(t *testing.T) {
	t.Parallel()
	a := testbed.New(t)
	b, c := a.Peer(), a.Peer()
	link(t, a, b)
	link(t, b, a)
	link(t, c, b)
	for name, bed := range map[stubs.GroupName]*testbed.Bed{"a": a, "b": b, "c": c} {
		bed.User("Alice").Create(name, open)
	}
	for range 3 {
		round(a, b, c)
	}
	assert.Equal(t, []string{"a", "b"}, find(t, a.User("Bob"), stubs.FindGroups{}))
	assert.ElementsMatch(t, []string{"a", "b", "c"}, find(t, b.User("Bob"), stubs.FindGroups{}))
}

func TestReplicasShareTheWorkAndAddAgainWhenARefreshFails(t *testing.T) {
	t.Parallel()
	upstream := testbed.New(t, carolAdministers)
	east := upstream.Peer()
	link(t, east, upstream)
	east.User("Alice").Create("optics", open)
	eastTwin, upstreamTwin, carol := east.Replica(), upstream.Replica(), upstream.User("Carol")
	together := func(beds ...*testbed.Bed) {
		var racing sync.WaitGroup
		for _, bed := range beds {
			racing.Go(func() { assert.NoError(t, bed.Container.DoChores(t.Context())) })
		}
		racing.Wait()
	}
	rounds := func(count int) {
		for range count {
			upstream.Clock.Advance(interval)
			together(east, eastTwin.Bed)
			together(upstream, upstreamTwin.Bed)
		}
	}
	rounds(3)
	assert.Equal(t, []string{"index.add localhost", "index.refresh localhost", "index.refresh localhost"}, auditLog(t, carol))
	assert.Equal(t, 1+3, strings.Count(east.Log(), "operation=FindGroups"), "one call back, and a poll in each round")

	require.NoError(t, destroy(t, carol, *testbed.Property(t, carol.Index(), stubs.ElementEntry)[0].ServiceGroupEntryEPR))
	assert.Empty(t, find(t, carol, stubs.FindGroups{}))
	rounds(1)
	assert.Equal(t, []string{"optics"}, find(t, upstreamTwin.As(carol.Credential), stubs.FindGroups{}))
}

func TestAContainerSaysWhyItCannotRegisterAndTriesAgain(t *testing.T) {
	t.Parallel()
	upstream := testbed.New(t)
	east := upstream.Peer(func(c *container.Config) {
		allow(t, c, upstream.URL)
		c.Index.Upstream = []address.Base{base(t, upstream.URL)}
	})
	east.DoChores()
	assert.Regexp(t, "cannot register with the upstream index.*--allow-host "+east.Config.Listen, east.Log())
	assert.NotContains(t, east.Log(), "operation=FindGroups", "the upstream calls no host that it may not")

	allow(t, &upstream.Config, east.URL)
	upstream.Restart()
	east.Clock.Advance(10 * time.Second)
	east.DoChores()
	assert.Len(t, members(t, upstream.User("Bob")), 1)
}

func TestAMistakeInTheIndexTableStopsStartUp(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) { allow(t, c, "index.example:443") })
	bed.Stop()
	path := filepath.Join(t.TempDir(), "gridshare.toml")
	start := func(table string) error {
		bed.Config.Index = container.IndexConfig{}
		require.NoError(t, os.WriteFile(path, []byte("[index]\n"+table), 0o600))
		if err := bed.Config.ReadFile(path); err != nil {
			return err
		}
		return bed.Start()
	}
	allow(t, &bed.Config, bed.URL)
	for table, says := range map[string]string{
		`upstream = ["index.example"]`:                                  "want https://HOST:PORT",
		`upstream = ["https://index.example:8443"]`:                     "--allow-host index.example:8443",
		`upstream = ["` + bed.URL + `"]`:                                "this container itself",
		`upstream = ["https://index.example", "https://index.example"]`: "named twice",
		`interval = "2h"`:                                               "index.interval: want from 1s to 1h",
		`max_registrations = -1`:                                        "cannot be negative",
	} {
		require.ErrorContains(t, start(table), says, table)
	}
	require.NoError(t, start(`upstream = ["https://index.example"]`+"\n"+`interval = "1m"`))
	assert.Equal(t, duration.Value(time.Minute), bed.Config.Index.Interval)
}

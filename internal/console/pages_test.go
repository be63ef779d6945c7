package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var administrators = []gsi.DN{toypki.UserDN("Alice")}

func (s scene) userNamed(dn string) *testbed.User { return s.As(s.CA.Issue(gsi.MustParseDN(dn))) }

func TestHomeOffersOnlyWhatCanBeBorrowed(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	s.alice.Share(s.group, resource.MustParse("gsiftp://se.example/data/private"), stubs.Terms{Borrowers: []gsi.DN{toypki.UserDN("Carol")}})
	s.alice.Share(s.alice.Create("others", open), scratch, stubs.Terms{})
	strict := s.alice.Create("strict", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MinShares: 1})
	s.alice.Share(strict, scratch, stubs.Terms{})
	s.bob.Join(strict)
	bob := s.signIn(s.bob)

	home := bob.get("/")
	require.Len(t, home.in("#borrowing").all("li"), 1)
	assert.Equal(t, "gridshare borrow gsiftp://se.example/data --group optics --out loan.pem", home.in("#borrowing").in("code").text())
	assert.Contains(t, home.in("#groups").row("strict").text(), "suspended Lending 0 of the 1 resources")
	assert.Contains(t, bob.get(pathOf(strict)).in("#members").row("Bob").text(), "Lending 0 of the 1 resources")
	assert.Contains(t, home.in("#lending").text(), "You lend nothing")
}

func TestHomeSaysWhatItLeavesOut(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	for range 7 {
		s.borrow(s.bob)
	}
	holders := s.signIn(s.alice).get("/").in("#holders")
	assert.Equal(t, "7", holders.in(".count").text())
	assert.Len(t, holders.all("li"), 6)

	_, err := s.database().Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 501)
		INSERT INTO shares SELECT group_id, lender, i, resource || '/' || i, since, terms, consent FROM shares, n; UPDATE groups SET revision = 0`)
	require.NoError(t, err)
	borrowing := s.signIn(s.bob).get("/").in("#borrowing")
	assert.Equal(t, "500", borrowing.in(".count").text())
	assert.Contains(t, borrowing.text(), "leaves out 2 shares")
}

func TestAProxyThatRunsOutIsShownToItsOwnerAndToAdministrators(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(config *container.Config) { config.MetaPolicy.Administrators = administrators })
	s.bob.Store(s.group, 5*time.Hour)
	s.bob.Share(s.group, scratch, stubs.Terms{})
	alice, bob := s.signIn(s.alice), s.signIn(s.bob)

	s.Clock.Advance(4*time.Hour - time.Second)
	assert.Empty(t, bob.get("/").all("#problems"))
	s.Clock.Advance(time.Second)
	assert.Regexp(t, `your stored proxy expires at .* UTC\. gridshare renew optics`, bob.get("/").in("#problems").text())
	assert.Contains(t, bob.get("/").in("#stored").text(), "expires in 60 minutes")
	assert.Empty(t, alice.get("/").all("#problems"))

	s.Clock.Advance(2 * time.Hour)
	assert.Contains(t, bob.get("/").in("#lending").text(), "unavailable")
	assert.Empty(t, alice.get("/").in("#borrowing").all("li"))
	assert.Contains(t, alice.get("/admin").in("#expiring").row("Bob").text(), "expired 60 minutes ago")
}

func TestSearchingForGroups(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	hidden := s.alice.Create("optics-board", stubs.GroupPolicy{Unlisted: true})
	s.alice.Share(hidden, data, stubs.Terms{})
	for i := range 26 {
		s.alice.Create(stubs.GroupName(fmt.Sprintf("run-%02d", i)), open)
	}
	bob := s.signIn(s.bob)
	names := func(p page) (found []string) {
		for _, name := range p.want(http.StatusOK).all(".name") {
			found = append(found, name.text())
		}
		return found
	}
	all := bob.get("/groups")
	for _, query := range []string{"OPT", "se.example", "/data", " GSIFTP://SE.example:2811/data/run1 ", "gsiftp://se.example"} {
		assert.Equal(t, []string{"optics"}, names(all.press("Search", "q", query)), query)
	}
	for _, query := range []string{"gsiftp://se.example/database", "%", "_", "'", "board"} {
		assert.Contains(t, all.press("Search", "q", query).text(), "No group matches", query)
	}
	assert.Equal(t, []string{"optics"}, names(all.press("Search", "mine", "on")))
	assert.Len(t, names(all), 25)
	assert.Equal(t, []string{"run-24", "run-25"}, names(all.press("Next")))
	assert.Equal(t, []string{"run-25"}, names(all.press("Search", "q", "run").press("Next")))
	assert.Equal(t, []string{"optics", "optics-board"}, names(s.signIn(s.alice).get("/groups?q=se.example")))

	for _, rest := range []string{"", "/policy", "/delete", "/remove?user=/CN=x"} {
		never := bob.get("/groups/01900000-0000-7000-8000-000000000000" + rest).want(http.StatusNotFound)
		assert.Equal(t, never.text(), bob.get(pathOf(hidden)+rest).want(http.StatusNotFound).text())
	}
}

func TestALargeGroupIsPagedFoldedAndSearchable(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	for i := range 10 {
		lender := s.User(fmt.Sprintf("Lender%c", 'A'+i))
		lender.Join(s.group)
		for n := range 2 {
			lender.Share(s.group, resource.MustParse(fmt.Sprintf("gsiftp://se%d.example/%d/%d", i%2, i, n)), stubs.Terms{})
		}
	}
	group := s.signIn(s.alice).get(pathOf(s.group))
	picture := group.in(".wide")
	assert.Len(t, picture.all(".box"), 8+3+1)
	assert.Len(t, group.in(".narrow").all(".box"), 4+3+1)
	assert.Contains(t, picture.in(".own").text(), "Alice Example", "she has the fewest shares, and is kept")
	assert.Contains(t, picture.in(".rest").text(), "4 other lenders 8 shares")
	assert.Contains(t, picture.in(".all").text(), "12 members")

	oneServer := group.browser.get(picture.all(".what")[1].value("href"))
	assert.Equal(t, "10", oneServer.in("#shares").in(".count").text())
	assert.Contains(t, oneServer.in(".wide").text(), "3 other resources")
	assert.Len(t, oneServer.in("#members").all("li"), 5)

	assert.Contains(t, group.in("#members").press("Next").in("#members").text(), "9–12 of 12")
	assert.Contains(t, group.browser.get(pathOf(s.group)+"?members=999999&shares=-1").in("#members").text(), "9–12 of 12")
	assert.Contains(t, group.press("Search", "q", "nobody").text(), "No member matches")
}

func TestUsersTextStaysText(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(config *container.Config) { config.MetaPolicy.Administrators = administrators })
	const markup = `"'><marquee>`
	odd := s.userNamed("/DC=org/CN=" + markup)
	group := odd.Create("odd", stubs.GroupPolicy{Description: markup, Admission: stubs.AdmissionOpen, MayShare: `dn != "/CN=<marquee>"`})
	what := resource.MustParse("root://se.example//'$(id)<marquee>")
	odd.Share(group, what, stubs.Terms{})
	s.alice.Join(group)
	_, err := s.alice.Borrow(group, what)
	require.NoError(t, err)
	_, err = odd.Borrow(s.group, what)
	require.Error(t, err)

	odd.Join(s.group)
	b, query := s.signIn(s.alice), url.QueryEscape(markup)
	for _, p := range []page{
		b.get("/"), b.get("/groups"), b.get("/ledger"), b.get("/admin"), b.get(pathOf(group)), b.get(pathOf(group) + "/policy"),
		b.get(pathOf(group) + "?q=" + query), b.get("/ledger?kind=" + query), b.get(pathOf(s.group)).in("#members").row("marquee").press("Remove"),
		b.get(pathOf(group)).press("Unshare"), b.get(s.link(odd).RequestURI()),
	} {
		assert.Contains(t, p.text(), "<marquee>", p.request.URL)
		assert.NotContains(t, p.body, "<marquee>", p.request.URL)
	}
}

func TestANameThatCouldBeAnothersComesWithItsDN(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	alice := s.signIn(s.alice)
	s.borrow(s.bob)
	assert.NotContains(t, alice.get("/ledger").in("#timeline").text(), s.bob.DN.String())

	for _, dn := range []string{"/O=Elsewhere/CN=Bob Example", "/O=Elsewhere/CN=AIice  Examp1e", "/O=Elsewhere/CN=Сarol", "/O=Elsewhere/CN=You"} {
		twin := s.userNamed(dn)
		twin.Join(s.group)
		s.borrow(twin)
		own := alice.get("/ledger?borrower=" + url.QueryEscape(dn)).in("#timeline")
		assert.Contains(t, own.text(), strings.Join(strings.Fields(twin.DN.String()), " "))
	}

	// Two who have left are in no roster, and the second is met only as the page is written.
	var gone []*testbed.User
	for _, dn := range []string{"/O=One/CN=Dave", "/O=Two/CN=Dave"} {
		dave := s.userNamed(dn)
		dave.Join(s.group)
		s.borrow(dave)
		_, err := dave.Group(s.group).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{})
		require.NoError(t, err)
		gone = append(gone, dave)
	}
	for _, dave := range gone {
		assert.Contains(t, alice.get("/ledger").in("#timeline").text(), dave.DN.String())
	}
}

func TestAdministratorsSeeTheVOAndItsHealth(t *testing.T) {
	t.Parallel()
	sites := filepath.Join(t.TempDir(), "sites.toml")
	require.NoError(t, os.WriteFile(filepath.Join(filepath.Dir(sites), "map"), []byte(`"/CN=Nobody" nobody`), 0o600))
	require.NoError(t, os.WriteFile(sites, []byte(`
		site = [{name = "A", grid_mapfile = "map", permissions = {R = ["nobody"]}}]
		resource = [{url = "gsiftp://other.example/", needs = ["A/R"]}]`), 0o600))
	s := newScene(t, testbed.OnSQLite, func(config *container.Config) {
		config.Sites, config.MetaPolicy.AdmitUnlistedResources, config.MetaPolicy.Administrators = sites, true, administrators
	})
	s.bob.Create("board", stubs.GroupPolicy{Unlisted: true, MinShares: 1})
	s.borrow(s.bob)
	bob := s.signIn(s.bob)
	assert.NotContains(t, bob.get("/").controls(), "Administration")
	assert.Contains(t, bob.get("/admin").want(http.StatusForbidden).text(), "only administrators")

	alice := s.signIn(s.alice)
	admin := alice.get("/").press("Administration")
	assert.Equal(t, "Groups21 unlisted Users21 suspended Shares10 unavailable Stored proxies10 to renew Lent proxies1not yet expired",
		admin.in(".totals").text())
	assert.Len(t, admin.in("#health").all(".good"), 4, admin.in("#health").text())
	assert.Contains(t, alice.get("/groups").text(), "board")

	require.NoError(t, os.WriteFile(sites, []byte("[[site"), 0o600))
	_, err := s.CA.WriteHost(filepath.Dir(s.Config.Cert), s.CA.Host(toypki.Lifetime(10*24*time.Hour)))
	require.NoError(t, err)
	require.NoError(t, s.CA.WriteCRL(s.Clock.Now().Add(time.Hour)))
	stale, err := toypki.New(s.CA.Dir, toypki.Options{})
	require.NoError(t, err)
	require.NoError(t, stale.WriteCRL(s.Clock.Now().Add(-time.Hour)))
	_, err = s.database().Exec(`CREATE TRIGGER full BEFORE INSERT ON console_passes BEGIN SELECT RAISE(ABORT, 'disk full'); END`)
	require.NoError(t, err)

	admin = alice.get("/admin")
	for name, says := range map[string]string{
		"Host certificate": `expires at.*warning`, "CAs and CRLs": `2 of 2 CAs.*failing`, "Site model": `sites\.toml.*failing`, "Database": `disk full.*failing`,
	} {
		assert.Regexp(t, says, admin.in("#health").row(name).text())
	}
	authorities := admin.in("#authorities").all("li")
	assert.Contains(t, authorities[0].text(), stale.Subject.String()+"Its CRL expired")
	assert.Contains(t, authorities[1].text(), "Its CRL expires")
}

func TestAFailureOfTheDatabaseIsLoggedAndNotShown(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	alice := s.signIn(s.alice)
	_, err := s.database().Exec(`DROP TABLE loans`)
	require.NoError(t, err)
	assert.NotContains(t, alice.get("/ledger").want(http.StatusServiceUnavailable).body, "no such table")
	assert.Contains(t, s.Log(), "no such table")
}

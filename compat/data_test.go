//go:build compat

package compat

import (
	"database/sql"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// TestReleasedDataOpensWhole has a release's server write to every one of its tables, and then puts today's in its place.
func TestReleasedDataOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, today version) {
		g := newGrid(t)
		t.Run("SQLite", func(t *testing.T) {
			t.Parallel()
			s := g.newSite(t)
			db := database{"sqlite", s.path("data/gridshare.db"), "SELECT name FROM sqlite_schema WHERE type = 'table'"}
			s.upgrade(release, today, db)
		})
		t.Run("PostgreSQL", func(t *testing.T) {
			t.Parallel()
			db := database{"pgx", pgtest.Database(t), "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"}
			s := g.newSite(t, fmt.Sprintf("database = %q", db.source), `master_key = "master.key"`)
			require.NoError(t, os.WriteFile(s.path("master.key"), []byte(strings.Repeat("5a", 32)+"\n"), 0o600))
			s.upgrade(release, today, db)
		})
	})
}

func (s *site) upgrade(release, today version, db database) {
	t, consumer := s.t, s.newConsumer()
	s.commands = release
	flags := s.federate(release, "--allow-host", consumer.hostPort)
	s.must("alice group create optics --admission open", "bob join optics")
	point := s.newPullPoint(s.alice)
	s.subscribe(s.alice, "optics", point)
	s.fill()
	served := s.whoIsServed()
	require.Equal(t, []string{"bob jobs", "bob lent", "bob read", "bob write", "carol jobs", "carol write"}, served)
	s.signIn(parse(t, s.must("bob console")).text("link"))
	unusedLink := parse(t, s.must("carol console")).text("link")
	finishDelegation := s.beginDelegation()
	s.subscribe(s.alice, "optics", consumer.EndpointReference)

	s.serve(release, flags...) // a restart, after which no request is still being recorded
	before := s.views()
	s.must("root admin backup $DIR/backup")
	s.stop()
	rows := db.count(t)
	for table, count := range rows {
		assert.NotZero(t, count, "the scenario leaves the table %s empty", table)
	}

	s.serve(today, flags...)
	assert.Empty(t, gone(before, s.views()), "today's server no longer shows these")
	for table, count := range db.count(t) {
		assert.GreaterOrEqual(t, count, rows[table], "rows of %s", table)
	}
	waiting, err := stubs.NewPullPointClient(s.client(s.alice).Transport(), point).GetMessages(t.Context(), nil)
	require.NoError(t, err)
	assert.Len(t, waiting.NotificationMessages, rows["outbox"])
	assert.Equal(t, served, s.whoIsServed())
	s.await("the subscription's consumer hears of those loans", func() bool { return len(consumer.heard()) > 0 })
	s.wantSignedIn(s.bob.DN)
	s.signIn(unusedLink)
	s.wantSignedIn(s.carol.DN)
	finishDelegation()

	s.stop()
	s.must("root admin restore $DIR/backup --force")
	s.serve(today, flags...)
	assert.Empty(t, gone(unnumbered(before), unnumbered(s.views())), "the release's backup, once restored, no longer shows these")
}

var logPosition = regexp.MustCompile(`^(.* (?:loans .*?|audit .*?|export-audit): )(?:\d+\.|length=\d+$)`)

// unnumbered takes the positions and the length out of the ledger and the audit log, where a restore keeps and adds rows.
func unnumbered(views []string) (all []string) {
	for _, view := range views {
		all = append(all, logPosition.ReplaceAllString(view, "$1"))
	}
	return all
}

// federate starts the site and a second one, each registered with the other's index. It stops the second once its group
// is listed here, so that no later poll can replace what was stored. It returns the flags of the site's server.
func (s *site) federate(v version, flags ...string) []string {
	other := s.newSite(s.t)
	other.commands = v
	back := []string{"--allow-host", strings.TrimPrefix(s.url, "https://")}
	other.serve(v, back...)
	other.must("alice group create remote --admission open --description Elsewhere --max-members 5", "bob join remote",
		"alice share remote $STORAGE/remote --to $BOB --max-lifetime 2h --until 9d --allow-jobs")

	flags = append(flags, "--allow-host", strings.TrimPrefix(other.url, "https://"))
	s.configure(`index.interval = "1h"`, fmt.Sprintf("index.upstream = [%q]", other.url))
	s.serve(v, flags...)
	other.await("the site has registered", func() bool { return strings.Contains(other.must("alice audit"), s.url) })
	other.configure(`index.interval = "1h"`, fmt.Sprintf("index.upstream = [%q]", s.url))
	other.serve(v, back...)
	s.await("the remote group is listed", func() bool { return strings.Contains(s.must("bob group list"), "Elsewhere") })
	other.stop()
	return flags
}

// fill gives the group optics a member, a share and a loan of each kind, and adds groups with other policies.
func (s *site) fill() {
	s.variables["DAVE"], s.variables["ERIN"] = "/O=Lab/CN=Dave", "/O=Lab/CN=Érin"
	s.must(
		"alice group policy optics --description Données --max-members 9 --membership-lifetime 90d --max-loan-lifetime 3h "+
			"--on-violation remove --grace-period 2h --may-join size(dn)>0 --may-share true --may-borrow now.getFullYear()>2000",
		"carol join optics --sign", "alice member role optics $BOB manager",
		"alice member ban optics $DAVE", "alice member add optics $ERIN",
		"alice share optics $STORAGE/lent --to $BOB --max-lifetime 2h --until 9d --proxy-lifetime 3h",
		"alice share optics $STORAGE/jobs --allow-jobs",
		"alice share optics $STORAGE/read --gateway --to $BOB",
		"alice share optics $STORAGE/write --gateway --writable",
		"alice renew optics --myproxy $MYPROXY --myproxy-user alice --until 5d",
		"alice group create hidden --unlisted --lifetime 14d --require-proxy",
		"alice group create strict --min-shares 1", "bob join strict", "carol join strict", "alice member add strict $BOB")
	s.variables["LOAN"] = parse(s.t, s.must("bob borrow $STORAGE/lent --out $DIR/revoked.pem")).text("id")
	s.must("alice revoke $LOAN")
}

// whoIsServed has Bob and Carol try each share, and lists who could read its file.
func (s *site) whoIsServed() (served []string) {
	for _, name := range []string{"bob", "carol"} {
		for _, dir := range []string{"lent", "jobs", "read", "write"} {
			proxy, url := s.path("loan.pem"), s.storage.URL+"/"+dir+"/run1.dat"
			if gateway, _, status := s.try(name + " url " + url); status == 0 {
				proxy, url = s.users()[name].Files.Proxy, parse(s.t, gateway).text("address")
			} else if _, _, status := s.try(name + " borrow " + url + " --out " + proxy); status != 0 {
				continue
			}
			if text, _ := s.curl(proxy, url); text == content {
				served = append(served, name+" "+dir)
			}
		}
	}
	slices.Sort(served)
	return served
}

// views lists every value that the users and the administrator are shown.
func (s *site) views() (all []string) {
	for _, line := range []string{
		"alice group show optics", "alice group show hidden", "alice group show strict", "carol group show optics",
		"alice group list", "bob group list", "bob find $STORAGE/remote", "bob query //gs:GroupEntry//text()",
		"alice query //gs:StoredProxy//text() --service DelegationServiceProperties",
		"alice loans --limit 0", "carol loans --limit 0", "alice audit --limit 0", "carol audit --limit 0",
		"root admin export-audit",
	} {
		values := parse(s.t, s.must(line)).values()
		require.Greater(s.t, len(values), 1, "%s shows nothing", line)
		for _, value := range values {
			if strings.Contains(line, " query ") { // a new element may move the others
				_, value, _ = strings.Cut(value, ".value=")
			}
			all = append(all, line+": "+value)
		}
	}
	return all
}

// beginDelegation leaves a key on the server that waits for its proxy. The function that it returns supplies one.
func (s *site) beginDelegation() (finish func()) {
	t, bob := s.t, s.client(s.bob)
	begun, err := stubs.NewDelegationClient(bob.Transport(), bob.Endpoint(stubs.PortTypeDelegation)).GetNewProxyReq(t.Context(), nil)
	require.NoError(t, err)
	return func() {
		key, err := gsi.ParseRequest([]byte(begun.Return.ProxyRequest))
		require.NoError(t, err)
		options := gsi.ProxyOptions{NotAfter: time.Now().Add(time.Hour), PathLength: gsi.Unlimited}
		chain, err := s.bob.Proxy(t).SignProxy(key, options, time.Now())
		require.NoError(t, err)
		store := stubs.NewDelegationClient(s.client(s.bob).Transport(), bob.Endpoint(stubs.PortTypeDelegation))
		_, err = store.PutProxy(t.Context(), &stubs.PutProxy{DelegationID: begun.Return.DelegationID, Proxy: string(gsi.EncodeChain(chain))})
		require.NoError(t, err)
	}
}

type database struct{ driver, source, listTables string }

// count returns the number of rows in each table.
func (d database) count(t *testing.T) map[string]int {
	db, err := sql.Open(d.driver, d.source)
	require.NoError(t, err)
	defer db.Close()
	tables, err := db.Query(d.listTables)
	require.NoError(t, err)
	defer tables.Close()
	counts := map[string]int{}
	for tables.Next() {
		var table string
		var count int
		require.NoError(t, tables.Scan(&table))
		require.NoError(t, db.QueryRow("SELECT count(*) FROM "+table).Scan(&count))
		counts[table] = count
	}
	require.NoError(t, tables.Err())
	return counts
}

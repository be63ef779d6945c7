//go:build bench

package bench_test

import (
	"database/sql"
	_ "embed"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

//go:embed testdata/fill.sql
var fill string

// BenchmarkScale compares a VO of 10,000 groups, 100,000 memberships and 1,000,000 loans with one a tenth that size.
func BenchmarkScale(b *testing.B) {
	const lending = 100 // each group that really lends costs an RSA key
	sizes := [2]int{1_000, 10_000}
	program, rig, seed := buildProgram(b), gridrig.New(b), b.TempDir()
	alice, bob := rig.User(b, "Alice"), rig.User(b, "Bob")
	first := startServer(b, program, rig, seed)
	lender, borrower := first.sdk(b, alice), first.sdk(b, bob)
	var asks []request
	for i := range lending {
		what := resource.MustParse(fmt.Sprint("gsiftp://se.example/real/", i))
		asks = append(asks, askFor(lend(b, lender, borrower, stubs.GroupName(fmt.Sprint("real", i)), what), what))
	}
	first.stop()

	var servers [2]*server
	for i, groups := range sizes {
		data := b.TempDir()
		require.NoError(b, os.CopyFS(data, os.DirFS(seed)))
		require.NoError(b, os.Chmod(filepath.Join(data, "master.key"), 0o600))
		grow(b, filepath.Join(data, "gridshare.db"), groups-lending, groups*100)
		servers[i] = startServer(b, program, rig, data)
	}

	// The two servers take turns at every call, so that other work on the machine slows both alike.
	clients := [2]*http.Client{servers[0].connect(bob.Proxy(b), true), servers[1].connect(bob.Proxy(b), true)}
	// A sample of the small VO is the mean of smallCalls calls.
	compare := func(figure string, count, smallCalls int, next func(groups, n int) request) {
		var times [2][]float64
		cpuBefore := [2]time.Duration{servers[0].cpu(b), servers[1].cpu(b)}
		call := func(i, n int) {
			r, calls := next(sizes[i], n), [2]int{smallCalls, 1}[i]
			started := time.Now()
			for range calls {
				servers[i].send(b, clients[i], r)
			}
			times[i] = append(times[i], milliseconds(time.Since(started))/float64(calls))
		}
		for n := 0; n < count && !b.Failed(); n++ {
			call(n%2, n)
			call(1-n%2, n)
		}
		small, large := median(times[0]), median(times[1])
		cpuRatio := float64(smallCalls) * float64(servers[1].cpu(b)-cpuBefore[1]) / float64(servers[0].cpu(b)-cpuBefore[0])
		report(figure+", at a tenth and at full size", "%.2f ms and %.2f ms: %.2fx, and %.2fx the server's CPU time",
			small, large, large/small, cpuRatio)
	}
	index := stubs.URI(address.ServicesPath + stubs.PortTypeIndex.Service)
	find := func(n int) request {
		what := resource.MustParse(fmt.Sprintf("gsiftp://se.example/data/%d/run/file", n))
		return prepare(index, stubs.ElementFindGroups.Encode(stubs.FindGroups{Resource: what}), fmt.Sprintf(">group%d<", n))
	}
	// Each of the small VO's groups once, and as many of the large one's.
	compare("FindGroups, first use of a group", sizes[0]-lending, 1, func(groups, n int) request { return find(1 + n*((groups-lending)/(sizes[0]-lending))) })
	countAll := func(groups, _ int) request {
		return prepare(index, stubs.ElementQueryResourceProperties.Encode(stubs.QueryResourceProperties{
			QueryExpression: stubs.Expression{Dialect: stubs.DialectXPath, Text: "count(//*[local-name()='Entry'])"},
		}), fmt.Sprintf(">%d<", groups))
	}
	for i, s := range servers {
		s.send(b, clients[i], countAll(sizes[i], 0)) // fills the cache of groups
	}
	// Samples of equal length meet the same share of collections and pauses. The median of short ones would dodge them.
	compare("Whole-index query", 11, sizes[1]/sizes[0], countAll)
	for i, s := range servers {
		s.profile(b, fmt.Sprint("query", sizes[i]), func() {
			s.cost(b, 1, 5*sizes[1]/sizes[i], func(int) { s.send(b, clients[i], countAll(sizes[i], 0)) })
		})
	}
	compare("FindGroups", 10_000, 1, func(groups, _ int) request { return find(1 + rand.N(groups-lending)) })
	compare("AskPermission", 3000, 1, func(_, n int) request { return asks[n%lending] })
	report("At full size: ready after, and peak resident", "%s, %.0f MB", servers[1].ready.Round(time.Millisecond), servers[1].peakMB(b))
}

// grow adds groups of ten members, and loans that have ended, straight to the database.
func grow(b *testing.B, file string, groups, loans int) {
	db, err := sql.Open("sqlite", file)
	require.NoError(b, err)
	_, err = db.Exec(strings.NewReplacer("@GROUPS@", fmt.Sprint(groups), "@LOANS@", fmt.Sprint(loans)).Replace(fill))
	require.NoError(b, err)
	require.NoError(b, db.Close())
}

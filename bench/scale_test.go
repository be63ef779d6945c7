//go:build bench

package bench_test

import (
	"database/sql"
	_ "embed"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/gridrig"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

//go:embed testdata/fill.sql
var fill string

// BenchmarkScale compares a VO of 10,000 groups, 100,000 memberships and 1,000,000 loans with one a tenth that size.
func BenchmarkScale(b *testing.B) {
	const rounds, lending = 5, 100 // each group that really lends costs an RSA key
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

	figures := map[string]*[2][]float64{"AskPermission": {}, "FindGroups": {}, "query": {}}
	index := stubs.URI(address.ServicesPath + stubs.PortTypeIndex.Service)
	for round := range rounds {
		for i, s := range servers {
			kept := s.connect(bob.Proxy(b), true)
			timed := func(name string, count int, next func(int) request) {
				load := func() (time.Duration, float64) { return s.cost(b, 1, count, func(n int) { s.send(b, kept, next(n)) }) }
				_, rate := load()
				figures[name][i] = append(figures[name][i], 1000/rate)
				if round == rounds-1 && i == 1 {
					s.profile(b, name, func() { load() })
				}
			}
			timed("FindGroups", 2000, func(int) request {
				n := 1 + rand.N(sizes[i]-lending)
				what := resource.MustParse(fmt.Sprintf("gsiftp://se.example/data/%d/run/file", n))
				return prepare(index, stubs.ElementFindGroups.Encode(stubs.FindGroups{Resource: what}), fmt.Sprintf(">group%d<", n))
			})
			timed("AskPermission", 600, func(n int) request { return asks[n%lending] })
			timed("query", 1, func(int) request {
				return prepare(index, stubs.ElementQueryResourceProperties.Encode(stubs.QueryResourceProperties{
					QueryExpression: stubs.Expression{Dialect: stubs.DialectXPath, Text: "count(//*[local-name()='Entry'])"},
				}), fmt.Sprintf(">%d<", sizes[i]))
			})
		}
	}
	for _, name := range []string{"AskPermission", "FindGroups", "query"} {
		small, large := medianRound(figures[name][0]), medianRound(figures[name][1])
		report(strings.Replace(name, "query", "Whole-index query", 1)+", at a tenth and at full size", "%.2f ms and %.2f ms: %.2fx", small, large, large/small)
	}
	report("FindGroups, first round, with nothing cached yet", "%.2f ms and %.2f ms", figures["FindGroups"][0][0], figures["FindGroups"][1][0])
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

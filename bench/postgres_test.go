//go:build bench

package bench_test

import (
	"net/http"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/pkg/resource"
)

// BenchmarkPostgres measures loans a second on one database, through one replica and through two, in rounds that take turns.
func BenchmarkPostgres(b *testing.B) {
	const rounds, clients, loans = 3, 8, 1200
	program, rig, key := buildProgram(b), gridrig.New(b), filepath.Join(b.TempDir(), "master.key")
	require.NoError(b, proxystore.CreateMasterKey(key))
	alice, bob := rig.User(b, "Alice"), rig.User(b, "Bob")

	listen := freeAddress(b)
	flags := []string{"--database", pgtest.New(b).Database(b), "--master-key", key, "--public-url", "https://" + listen}
	replicas := []*server{
		startServerAt(b, listen, program, rig, b.TempDir(), flags), startServerWith(b, program, rig, b.TempDir(), flags),
	}
	what := resource.MustParse("gsiftp://se.example/data")
	ask := askFor(lend(b, replicas[0].sdk(b, alice), replicas[0].sdk(b, bob), "optics", what), what)
	kept := []*http.Client{replicas[0].connect(bob.Proxy(b), true), replicas[1].connect(bob.Proxy(b), true)}

	rates := map[int][]float64{}
	for range rounds {
		for _, count := range []int{1, 2} {
			_, rate := replicas[0].cost(b, clients, loans, func(i int) { replicas[i%count].send(b, kept[i%count], ask) })
			rates[count] = append(rates[count], rate)
		}
	}
	report("Loans a second on PostgreSQL", "%.0f with one replica, %.0f with two", median(rates[1]), median(rates[2]))
}

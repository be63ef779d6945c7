//go:build bench

package bench_test

import (
	"crypto/rand"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

var gridFTPDivisor = flag.Int("gridftp-divisor", 1, "make the GridFTP benchmarks `N` times smaller, for a quick look")

const (
	gridFTPRounds     = 3
	gridFTPSmallFiles = 300
	gridFTPLargeSize  = 2 << 30
	gridFTPEntries    = 100_000
	// The targets.
	gridFTPLeastSpeedup       = 5
	gridFTPLeastPercent       = 50
	gridFTPMostAddedMB        = 32
	gridFTPMostListingSlowing = 15 // for ten times the entries
)

// gridFTPBench is Alice's GridFTP server, and a gridshare server at which she shares all of it with Bob.
type gridFTPBench struct {
	program    string
	server     *server
	alice, bob *gridrig.User
	storage    *gridrig.Storage
	address    string // Bob's, for the storage
}

// BenchmarkGridFTP has Bob use GridFTP through the gateway, and Alice use it with globus-url-copy, in turns.
func BenchmarkGridFTP(b *testing.B) {
	rig := gridrig.New(b)
	g := &gridFTPBench{program: buildProgram(b), alice: rig.User(b, "Alice"), bob: rig.User(b, "Bob")}
	g.storage = rig.GridFTP(b, g.alice)
	g.server = startServerWith(b, g.program, rig, b.TempDir(), []string{"--allow-host", "localhost:1024-65535"})
	g.gridshare(b, g.alice, "group", "create", "optics", "--admission", "open")
	g.gridshare(b, g.alice, "share", "optics", g.storage.URL, "--gateway")
	g.gridshare(b, g.bob, "join", "optics")
	g.address = strings.TrimSpace(g.gridshare(b, g.bob, "url", g.storage.URL))

	b.Run("SmallFiles", g.smallFiles)
	b.Run("LargeFile", g.largeFile)
	b.Run("Listing", g.listing)
}

func (g *gridFTPBench) gridshare(b *testing.B, user *gridrig.User, args ...string) string {
	output, err := user.Run(b, g.program, append([]string{"--server", g.server.url}, args...)...)
	require.NoError(b, err)
	return output
}

// globus runs the lender's own copy, with encrypted data as the gateway has it.
func (g *gridFTPBench) globus(b *testing.B, args ...string) {
	_, err := g.alice.Run(b, "env", append([]string{"GLOBUS_HOSTNAME=localhost", "globus-url-copy", "-dcpriv"}, args...)...)
	require.NoError(b, err)
}

// fill makes a directory of files that are an hour old, since cp waits for one that may still be changing.
func (g *gridFTPBench) fill(b *testing.B, directory string, files int, content string) {
	require.NoError(b, os.Mkdir(filepath.Join(g.storage.Dir, directory), 0o755))
	old := time.Now().Add(-time.Hour)
	for i := range files {
		path := filepath.Join(g.storage.Dir, directory, fmt.Sprintf("run%06d.dat", i))
		require.NoError(b, os.WriteFile(path, []byte(content), 0o644))
		require.NoError(b, os.Chtimes(path, old, old))
	}
}

// measure returns the seconds that some work takes, and the growth of the server's peak resident size meanwhile.
func (g *gridFTPBench) measure(b *testing.B, work func()) (seconds, addedMB float64) {
	require.NoError(b, os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", g.server.process), []byte("5"), 0))
	before, started := g.server.peakMB(b), time.Now()
	work()
	return time.Since(started).Seconds(), g.server.peakMB(b) - before
}

func (g *gridFTPBench) smallFiles(b *testing.B) {
	files, source := gridFTPSmallFiles / *gridFTPDivisor, g.storage.URL+"/small/"
	g.fill(b, "small", files, strings.Repeat(rand.Text(), 200)[:4<<10])
	timed := func(copyTo func(target string)) float64 {
		target := b.TempDir()
		seconds, _ := g.measure(b, func() { copyTo(target) })
		copied, err := os.ReadDir(target)
		require.NoError(b, err)
		require.Len(b, copied, files)
		return seconds
	}
	cp := func(target string) { g.gridshare(b, g.bob, "cp", "-r", source, target) }
	var ours, plain, tuned, speedups, tunedSpeedups []float64
	for range gridFTPRounds {
		p := timed(func(target string) { g.globus(b, "-r", source, "file://"+target+"/") })
		t := timed(func(target string) { g.globus(b, "-r", "-fast", "-pp", source, "file://"+target+"/") })
		o := timed(cp)
		ours, plain, tuned = append(ours, o), append(plain, p), append(tuned, t)
		speedups, tunedSpeedups = append(speedups, p/o), append(tunedSpeedups, t/o)
	}
	g.server.profile(b, "gridftp-small-files", func() { timed(cp) })
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(ours), "cp-s")
	b.ReportMetric(median(plain), "globus-s")
	b.ReportMetric(median(tuned), "globus-fast-pp-s")
	b.ReportMetric(median(speedups), "x-globus")
	b.ReportMetric(median(tunedSpeedups), "x-globus-fast-pp")
	assert.GreaterOrEqual(b, median(speedups), float64(gridFTPLeastSpeedup),
		"seconds for cp %.2f, globus-url-copy %.2f, with -fast -pp %.2f", ours, plain, tuned)
}

func (g *gridFTPBench) curl(b *testing.B, args ...string) string {
	args = append(args, "-sSf", "--cert", g.bob.Files.Proxy, "--capath", g.bob.Files.CertDir)
	output, err := g.bob.Run(b, "curl", args...)
	require.NoError(b, err)
	return output
}

func (g *gridFTPBench) largeFile(b *testing.B) {
	size := gridFTPLargeSize / int64(*gridFTPDivisor)
	g.fill(b, "large", 1, "")
	const file = "/large/run000000.dat"
	require.NoError(b, os.Truncate(g.storage.Dir+file, size))
	download := func() {
		require.Equal(b, fmt.Sprint(size), g.curl(b, "-o", os.DevNull, "-w", "%{size_download}", g.address+file))
	}
	var direct, through, percents []float64
	var added float64
	for range gridFTPRounds {
		d, _ := g.measure(b, func() { g.globus(b, g.storage.URL+file, "file://"+os.DevNull) })
		t, grown := g.measure(b, download)
		direct, through = append(direct, float64(size)/1e6/d), append(through, float64(size)/1e6/t)
		percents, added = append(percents, 100*d/t), max(added, grown)
	}
	g.server.profile(b, "gridftp-large-file", download)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(direct), "globus-MB/s")
	b.ReportMetric(median(through), "gateway-MB/s")
	b.ReportMetric(median(percents), "%-of-globus")
	b.ReportMetric(added, "added-MB")
	assert.GreaterOrEqual(b, median(percents), float64(gridFTPLeastPercent),
		"MB/s direct %.0f, through the gateway %.0f", direct, through)
	assert.Less(b, added, float64(gridFTPMostAddedMB))
}

func (g *gridFTPBench) listing(b *testing.B) {
	list := func(entries int) (seconds, addedMB float64) {
		directory := fmt.Sprint("entries", entries)
		g.fill(b, directory, entries, "")
		propfind := func() {
			listing := g.curl(b, "-X", "PROPFIND", "-H", "Depth: 1", g.address+"/"+directory)
			require.Equal(b, entries, strings.Count(listing, ".dat</D:href>"))
		}
		var times []float64
		for range gridFTPRounds {
			t, grown := g.measure(b, propfind)
			times, addedMB = append(times, t), max(addedMB, grown)
		}
		g.server.profile(b, "gridftp-"+directory, propfind)
		return median(times), addedMB
	}
	few, fewMB := list(gridFTPEntries / 10 / *gridFTPDivisor)
	many, manyMB := list(gridFTPEntries / *gridFTPDivisor)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(few, "tenth-s")
	b.ReportMetric(many, "all-s")
	b.ReportMetric(fewMB, "tenth-added-MB")
	b.ReportMetric(manyMB, "all-added-MB")
	assert.Less(b, many/few, float64(gridFTPMostListingSlowing), "%.2f s for a tenth, %.2f s for all", few, many)
	assert.Less(b, manyMB, float64(gridFTPMostAddedMB))
}

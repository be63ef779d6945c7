//go:build bench

package bench_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

const (
	gatewayRounds     = 5
	gatewaySmallFiles = 1000
	gatewayLargeSize  = 512 << 20
	gatewayEntries    = 100_000
	// The targets.
	mostTimesHAProxySmall = 2.0
	mostTimesHAProxyLarge = 1.0
	mostListingSlowing    = 15 // for ten times the entries
	mostAddedMB           = 32
)

// gatewayBench is Alice's XRootD, which Bob reaches through gridshare, or through a haproxy that holds her proxy.
type gatewayBench struct {
	storage          *gridrig.XRootD
	bob              *gridrig.User
	server           *server
	haproxy          process
	address, proxied string // of the storage's root, through each
}

// BenchmarkGateway has curl use XRootD through the gateway and through haproxy, in turns.
func BenchmarkGateway(b *testing.B) {
	rig, program := gridrig.New(b), buildProgram(b)
	alice := rig.User(b, "Alice")
	g := &gatewayBench{storage: rig.XRootD(b, alice), bob: rig.User(b, "Bob")}
	g.server = startServerWith(b, program, rig, b.TempDir(), []string{"--allow-host", g.storage.Address})
	gridshare := func(user *gridrig.User, args ...string) string {
		output, err := user.Run(b, program, append([]string{"--server", g.server.url}, args...)...)
		require.NoError(b, err)
		return output
	}
	gridshare(alice, "group", "create", "optics", "--admission", "open")
	gridshare(alice, "share", "optics", g.storage.URL, "--gateway")
	gridshare(g.bob, "join", "optics")
	g.address = strings.TrimSpace(gridshare(g.bob, "url", g.storage.URL))
	g.haproxy, g.proxied = startHAProxy(b, rig, alice, g.storage.Address)

	b.Run("SmallFiles", func(b *testing.B) {
		g.fill(b, "small", gatewaySmallFiles, strings.Repeat(rand.Text(), 200)[:4<<10])
		path := fmt.Sprintf("/small/[1-%d].dat", gatewaySmallFiles)
		assert.LessOrEqual(b, g.compare(b, "gateway-small-files", path, strings.Repeat("4096,", gatewaySmallFiles)), mostTimesHAProxySmall)
	})
	b.Run("LargeFile", func(b *testing.B) {
		g.fill(b, "large", 1, "")
		require.NoError(b, os.Truncate(filepath.Join(g.storage.Dir, "large/1.dat"), gatewayLargeSize))
		assert.LessOrEqual(b, g.compare(b, "gateway-large-file", "/large/1.dat", fmt.Sprint(gatewayLargeSize, ",")), mostTimesHAProxyLarge)
	})
	b.Run("Listing", g.listing)
}

// startHAProxy starts a plain reverse proxy, which asks its clients for no certificate and keeps no log.
func startHAProxy(b *testing.B, rig *gridrig.Rig, lender *gridrig.User, storage string) (haproxy process, url string) {
	dir := b.TempDir()
	host, err := rig.CA.WriteHost(dir, rig.CA.Host())
	require.NoError(b, err)
	require.NoError(b, os.Link(host.Key, host.Cert+".key"))
	authority, err := filepath.Glob(filepath.Join(rig.CA.Dir, "*.0"))
	require.NoError(b, err)
	port, err := pgtest.FreePort()
	require.NoError(b, err)
	listen, config := fmt.Sprint("127.0.0.1:", port), filepath.Join(dir, "haproxy.cfg")
	require.NoError(b, os.WriteFile(config, fmt.Appendf(nil, `global
  maxconn 100
  h1-case-adjust depth Depth # XRootD knows no other spelling
listen storage
  mode http
  timeout connect 1m
  timeout client 10m
  timeout server 10m
  http-reuse always
  option h1-case-adjust-bogus-server
  bind %s ssl crt %s alpn http/1.1
  server xrootd ipv4@%s ssl crt %s verify required ca-file %s
`, listen, host.Cert, storage, lender.Files.Proxy, authority[0]), 0o600))
	command := exec.Command(testenv.Tool(b, "haproxy"), "-db", "-f", config)
	command.Stderr = os.Stderr
	require.NoError(b, command.Start())
	b.Cleanup(func() {
		assert.NoError(b, command.Process.Kill())
		_ = command.Wait() // it reports the signal
	})
	awaitPort(b, listen)
	return process(command.Process.Pid), "https://" + listen
}

func (g *gatewayBench) fill(b *testing.B, directory string, files int, content string) {
	require.NoError(b, os.Mkdir(filepath.Join(g.storage.Dir, directory), 0o755))
	for i := range files {
		require.NoError(b, os.WriteFile(filepath.Join(g.storage.Dir, directory, fmt.Sprint(i+1, ".dat")), []byte(content), 0o644))
	}
}

func (g *gatewayBench) curl(b *testing.B, args ...string) string {
	output, err := g.bob.Run(b, "curl", append([]string{"-sSf", "--cert", g.bob.Files.Proxy, "--capath", g.bob.Files.CertDir}, args...)...)
	require.NoError(b, err)
	return output
}

// A series is the wall time and the processor time, in seconds, of each round of some work for one process.
type series struct{ wall, cpu []float64 }

func (s *series) measure(b *testing.B, p process, work func()) {
	before, started := p.cpu(b), time.Now()
	work()
	s.wall, s.cpu = append(s.wall, time.Since(started).Seconds()), append(s.cpu, (p.cpu(b)-before).Seconds())
}

// compare downloads a path on one connection, and returns the median of the gateway's time over haproxy's.
func (g *gatewayBench) compare(b *testing.B, name, path, sizes string) float64 {
	download := func(root string) func() {
		return func() { require.Equal(b, sizes, g.curl(b, "-o", os.DevNull, "-w", "%{size_download},", root+path)) }
	}
	var ours, theirs series
	var ratios []float64
	before := g.resetPeak(b)
	for round := range gatewayRounds {
		theirs.measure(b, g.haproxy, download(g.proxied))
		ours.measure(b, g.server.process, download(g.address))
		ratios = append(ratios, ours.wall[round]/theirs.wall[round])
	}
	added := g.server.peakMB(b) - before
	g.server.profile(b, name, download(g.address))
	report(name+": seconds, gateway and haproxy", "%.2f %.2f", median(ours.wall), median(theirs.wall))
	report(name+": processor seconds, gateway and haproxy", "%.2f %.2f", median(ours.cpu), median(theirs.cpu))
	report(name+": times haproxy's time; added MB", "%.2f %.1f", median(ratios), added)
	assert.Less(b, added, float64(mostAddedMB))
	return median(ratios)
}

func (g *gatewayBench) listing(b *testing.B) {
	list := func(entries int) (ours series, addedMB float64) {
		directory := fmt.Sprint("entries", entries)
		g.fill(b, directory, entries, "")
		propfind := func(root string) func() {
			return func() {
				listed := g.curl(b, "-X", "PROPFIND", "-H", "Depth: 1", root+"/"+directory)
				require.Equal(b, entries, strings.Count(listed, ".dat</D:href>"))
			}
		}
		var theirs series
		before := g.resetPeak(b)
		for range 3 {
			theirs.measure(b, g.haproxy, propfind(g.proxied))
			ours.measure(b, g.server.process, propfind(g.address))
		}
		addedMB = g.server.peakMB(b) - before
		g.server.profile(b, "gateway-"+directory, propfind(g.address))
		report(directory+": seconds, gateway and haproxy", "%.2f %.2f", median(ours.wall), median(theirs.wall))
		report(directory+": the gateway's processor seconds; added MB", "%.2f %.1f", median(ours.cpu), addedMB)
		return ours, addedMB
	}
	few, _ := list(gatewayEntries / 10)
	many, addedMB := list(gatewayEntries)
	assert.Less(b, median(many.wall)/median(few.wall), float64(mostListingSlowing))
	assert.Less(b, addedMB, float64(mostAddedMB))
}

// resetPeak makes the server's peak resident size its present one (see proc(5)), and returns that.
func (g *gatewayBench) resetPeak(b *testing.B) float64 {
	require.NoError(b, os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", g.server.process), []byte("5"), 0))
	return g.server.peakMB(b)
}

func median(values []float64) float64 {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

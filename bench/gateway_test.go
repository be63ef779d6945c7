//go:build bench

package bench_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	downloadSize   = 2 << 30
	downloadRounds = 3
	// The targets.
	leastPercentOfDirect = 45
	mostAddedMB          = 32
)

// BenchmarkGateway has curl download a file from storage, and through the gateway, in turns. The container runs in this
// process, so the memory that it adds is the growth of this process's peak resident size.
func BenchmarkGateway(b *testing.B) {
	rig := gridrig.New(b)
	alice, bob := rig.User(b, "Alice"), rig.User(b, "Bob")
	xrootd := rig.XRootD(b, alice)
	xrootd.Put(b, "file", "")
	require.NoError(b, os.Truncate(filepath.Join(xrootd.Dir, "file"), downloadSize))

	plain := httptest.NewUnstartedServer(http.FileServer(http.Dir(xrootd.Dir)))
	plain.TLS = &tls.Config{Certificates: []tls.Certificate{rig.CA.Host().TLSCertificate()}, ClientAuth: tls.RequireAnyClientCert}
	plain.StartTLS()
	defer plain.Close()

	for _, storage := range []struct{ name, url string }{{"XRootD", xrootd.URL}, {"GoFileServer", plain.URL}} {
		b.Run(storage.name, func(b *testing.B) {
			file := resource.MustParse(storage.url + "/file")
			address := shareThroughGateway(b, rig, alice, bob, file)
			var direct, through, ratios []float64
			var added float64
			for range downloadRounds * b.N {
				d := downloadRate(b, alice, file.String())
				before := resetPeakResidentMB(b)
				g := downloadRate(b, bob, address)
				added = max(added, peakResidentMB(b)-before)
				direct, through, ratios = append(direct, d), append(through, g), append(ratios, 100*g/d)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(direct), "direct-MB/s")
			b.ReportMetric(median(through), "gateway-MB/s")
			b.ReportMetric(median(ratios), "%-of-direct")
			b.ReportMetric(added, "added-MB")
			assert.GreaterOrEqual(b, median(ratios), float64(leastPercentOfDirect), "MB/s direct %.0f, through the gateway %.0f", direct, through)
			assert.Less(b, added, float64(mostAddedMB))
		})
	}
}

func shareThroughGateway(b *testing.B, rig *gridrig.Rig, lender, borrower *gridrig.User, what resource.URL) (address string) {
	host, err := egress.ParseHostPort(what.HostPort())
	require.NoError(b, err)
	bed := testbed.NewWithCA(b, rig.CA, func(config *container.Config) { config.AllowHost = egress.Only(host) })
	alice, bob := bed.As(rig.CA.Proxy(lender.Credential)), bed.As(borrower.Proxy(b))
	group := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(group, what, stubs.Terms{Gateway: true})
	bob.Join(group)
	found, err := bob.Group(group).GetGatewayAddress(b.Context(), &stubs.GetGatewayAddress{Resource: what})
	require.NoError(b, err)
	return string(found.Address)
}

// downloadRate returns MB a second.
func downloadRate(b *testing.B, user *gridrig.User, url string) float64 {
	started := time.Now()
	size, err := user.Run(b, "curl", "-sSf", "--cert", user.Files.Proxy, "--capath", user.Files.CertDir, "-o", os.DevNull, "-w", "%{size_download}", url)
	require.NoError(b, err)
	require.Equal(b, fmt.Sprint(int64(downloadSize)), size)
	return downloadSize / 1e6 / time.Since(started).Seconds()
}

func median(values []float64) float64 {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// resetPeakResidentMB gives spare memory back, makes the peak the present size (see proc(5)), and returns that.
func resetPeakResidentMB(b *testing.B) float64 {
	debug.FreeOSMemory()
	require.NoError(b, os.WriteFile("/proc/self/clear_refs", []byte("5"), 0))
	return peakResidentMB(b)
}

func peakResidentMB(b *testing.B) float64 {
	status, err := os.ReadFile("/proc/self/status")
	require.NoError(b, err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	_, err = fmt.Sscan(rest, &kibibytes)
	require.NoError(b, err)
	return kibibytes * 1024 / 1e6
}

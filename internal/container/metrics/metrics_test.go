package metrics_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func monitored(t *testing.T, options ...func(*container.Config)) (*testbed.Bed, func(path string) (int, string)) {
	bed := testbed.New(t, append(options, func(c *container.Config) { c.Metrics = "127.0.0.1:0" })...)
	address := regexp.MustCompile(`"serving metrics" listen=(\S+)`).FindStringSubmatch(bed.Log())[1]
	return bed, func(path string) (int, string) {
		response, err := http.Get("http://" + address + path)
		require.NoError(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return response.StatusCode, string(body)
	}
}

func TestMetricsShowACertificateThatWaitsAndAnUnreadableCA(t *testing.T) {
	t.Parallel()
	bed, get := monitored(t)
	require.NoError(t, os.WriteFile(filepath.Join(bed.CA.Dir, "00000000.0"), nil, 0o644))
	starts := bed.Clock.Now().Add(time.Hour)
	_, err := bed.CA.WriteHost(filepath.Dir(bed.Config.Cert), bed.CA.Host(toypki.Valid(starts, starts.Add(time.Hour))))
	require.NoError(t, err)
	status, _ := get("/readyz")
	assert.Equal(t, http.StatusOK, status, "the old certificate still serves")
	_, scrape := get("/metrics")
	assert.Contains(t, scrape, `gridshare_certificate_problem{use="host"} 1`)
	assert.Contains(t, scrape, "gridshare_unusable_cas 1")

	bed.Clock.Advance(time.Hour)
	_, scrape = get("/metrics")
	assert.Contains(t, scrape, `gridshare_certificate_problem{use="host"} 0`)
}

func TestMetricsCountWhatHappenedAndNameNobody(t *testing.T) {
	t.Parallel()
	bed, get := monitored(t)
	alice, bob, data := bed.User("Alice"), bed.User("Bob"), resource.MustParse("gsiftp://se.example/data")
	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(optics, data, stubs.Terms{})
	_, err := bob.Borrow(optics, data)
	require.Error(t, err)
	bobsProxyEnds := bob.Store(optics, time.Hour).ProxyExpires
	_, err = bob.Borrow(optics, data)
	require.NoError(t, err)
	crlEnds := bed.Clock.Now().Add(48 * time.Hour)
	require.NoError(t, bed.CA.WriteCRL(crlEnds))

	_, scrape := get("/metrics")
	for _, line := range []string{
		`gridshare_calls_total{operation="AskPermission"} 2`,
		`gridshare_faults_total{code="NotMember",operation="AskPermission"} 1`,
		`gridshare_call_duration_seconds_count{operation="AskPermission"} 2`,
		`gridshare_loans_total 1`,
		`gridshare_delegations{state="live"} 1`,
		`gridshare_delegations{state="expiring"} 1`,
		`gridshare_delegations{state="expired"} 0`,
		`gridshare_database_up 1`,
		fmt.Sprint(`gridshare_delegation_next_expiry_timestamp_seconds `, float64(bobsProxyEnds.Unix())),
		fmt.Sprint(`gridshare_certificate_expiry_timestamp_seconds{use="host"} `, float64(bed.Host.NotAfter().Unix())),
		fmt.Sprint(`gridshare_crl_expiry_timestamp_seconds{ca="`, bed.CA.Subject, `"} `, float64(crlEnds.Unix())),
	} {
		assert.Contains(t, scrape, line+"\n")
	}
	assert.NotRegexp(t, `Alice|Bob|optics|se\.example`, scrape)
}

func TestAnExpiredHostIsAliveButNotReady(t *testing.T) {
	t.Parallel()
	bed, get := monitored(t)
	status, _ := get("/readyz")
	assert.Equal(t, http.StatusOK, status)

	bed.Clock.Advance(bed.Host.NotAfter().Sub(bed.Clock.Now()))
	status, reason := get("/readyz")
	assert.Equal(t, http.StatusServiceUnavailable, status)
	assert.Contains(t, reason, "host certificate")
	status, _ = get("/healthz")
	assert.Equal(t, http.StatusOK, status)
}

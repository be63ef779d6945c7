//go:build interop

package interop_test

import (
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestTheIGTFBundleServesAsTheCADirectory(t *testing.T) {
	t.Parallel()
	bundle, err := filepath.Glob("/usr/share/igtf-policy/*/*")
	require.NoError(t, err)
	if len(bundle) == 0 {
		testenv.Missing(t, "igtf-policy-classic is not installed")
	}
	rig := gridrig.New(t)
	alice, damaged := rig.User(t, "Alice"), filepath.Join(rig.CA.Dir, "0badf11e.0")
	for _, file := range bundle {
		require.NoError(t, os.Symlink(file, filepath.Join(rig.CA.Dir, filepath.Base(file))))
	}
	require.NoError(t, os.WriteFile(damaged, []byte("-----BEGIN CERTIFICATE-----\ncut sho"), 0o644))

	gridshare := installWatched(t, rig, nil)
	gridshare.must(alice, "whoami")
	var warnings []string
	for line := range strings.Lines(gridshare.log()) {
		if !strings.Contains(line, "level=INFO") && !strings.Contains(line, "no site model") {
			warnings = append(warnings, line)
		}
	}
	require.Len(t, warnings, 1)
	assert.Contains(t, warnings[0], damaged)
}

func TestCAsAndCRLsChangeUnderRunningServers(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	ca, key := w.authority("Late CA", rsaKey, nil), w.make("genpkey "+ecKey)
	ann, lee := w.holder(ca.issue(key, "/DC=org/CN=Ann"), key), w.holder(ca.issue(key, "/DC=org/CN=Lee"), key)
	servers := []*installation{install(t, w.rig, "--crl", "require"), install(t, w.rig), install(t, w.rig, "--crl", "allow-expired")}
	const admitted = ""
	expect := func(user *gridrig.User, says ...string) {
		t.Helper()
		for i, gridshare := range servers {
			if said := says[min(i, len(says)-1)]; said == admitted {
				gridshare.must(user, "whoami")
			} else {
				gridshare.refuses(said, user, "whoami")
			}
		}
	}

	expect(ann, "Late CA")
	ca.install("/DC=org/*")
	expect(ann, "no CRL", admitted, admitted)

	ca.put("r0", w.read(w.make("ca -gencrl -crl_lastupdate 20200101000000Z -crl_nextupdate 20200201000000Z", ca.asCA()...)))
	expect(ann, "expired", "expired", admitted)

	w.openssl("ca", ca.asCA("-revoke", lee.Files.Cert)...)
	current := w.make("ca -gencrl -crldays 7", ca.asCA()...)
	require.Contains(t, w.openssl("crl -noout -text -in", current), "Version 1")
	for _, crl := range []string{current, w.make("crl -outform DER -in", current)} {
		ca.put("r0", w.read(crl))
		expect(ann, admitted)
		expect(lee, "revoked")

		ca.put("r0", w.read(crl)[:100])
		expect(ann, ca.hash+".r0")
		expect(lee, ca.hash+".r0")
	}

	require.NoError(t, os.Remove(ca.installed("r0")))
	require.NoError(t, os.Remove(ca.installed("0")))
	expect(ann, "Late CA")
}

func TestAHostCertificateWithoutClientAuthCallsOutWithAnother(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, myProxy, robot := rig.User(t, "Alice"), rig.MyProxy(t), rig.User(t, "Robot")
	host, err := rig.CA.WriteHost(t.TempDir(), rig.CA.Host(toypki.Edit(func(cert *x509.Certificate) {
		cert.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	})))
	require.NoError(t, err)
	myProxy.Store(t, alice, "alice", "-x", "-Z", robot.DN.String())
	renew := func(flags ...string) error {
		gridshare := install(t, rig, append(flags, "--cert", host.Cert, "--key", host.Key, "--allow-host", myProxy.Address)...)
		gridshare.must(alice, "group", "create", "optics", "--require-proxy")
		_, err := gridshare.try(alice, "renew", "optics", "--myproxy", myProxy.Address, "--myproxy-user", "alice", "--until", "3d")
		return err
	}

	require.ErrorContains(t, renew(), myProxy.Address)
	require.NoError(t, renew("--client-cert", robot.Files.Cert, "--client-key", robot.Files.Key))
}

func TestTimeZonesChangeNoMoment(t *testing.T) {
	t.Parallel()
	const east, west = "Pacific/Kiritimati", "Pacific/Marquesas" // +14:00 and -09:30
	if _, err := os.Stat("/usr/share/zoneinfo/" + east); err != nil {
		testenv.Missing(t, "tzdata is not installed")
	}
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	const data = "gsiftp://se.example/data"

	for _, zones := range [][2]string{{east, west}, {west, east}} {
		gridshare, loan := installWatched(t, rig, []string{"TZ=" + zones[0]}), filepath.Join(t.TempDir(), "loan")
		run := func(user *gridrig.User, args ...string) string {
			out, err := user.Run(t, "env", append([]string{"TZ=" + zones[1], gridshare.program, "--server", gridshare.url}, args...)...)
			require.NoError(t, err)
			return out
		}
		zone, err := time.LoadLocation(zones[1])
		require.NoError(t, err)
		year := time.Now().Year() + 1
		run(alice, "group", "create", "optics", "--admission", "open")
		assert.Contains(t, run(alice, "share", "optics", data, "--until", fmt.Sprint(year, "-12-31"), "--json"),
			time.Date(year, 12, 31, 23, 59, 59, 0, zone).UTC().Format(time.RFC3339), "a date is the user's own")
		run(bob, "join", "optics")

		before := time.Now().Add(-time.Second)
		run(bob, "borrow", data, "--lifetime", "1:30", "--out", loan)
		lent, err := gsi.LoadCredential(loan, loan, nil)
		require.NoError(t, err)
		assert.WithinRange(t, lent.Chain[0].NotAfter.Add(-90*time.Minute), before, time.Now())
		assert.Contains(t, run(alice, "loans", "--since", "20m"), bob.DN.String())
		assert.NotContains(t, run(alice, "loans", "--before", "20m"), bob.DN.String())
	}
}

// The container runs in the test, with a clock of its own. The commands and GridFTP have the machine's.
func TestClocksMayBeMinutesApart(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	storage, gridshare := rig.GridFTP(t, alice), install(t, rig)
	storage.Put(t, "run1.txt", "Alice's data")
	gridshare.stop() // only its commands are wanted

	serveAhead := func(by time.Duration) {
		bed := testbed.NewWithCA(t, rig.CA)
		bed.Clock.Advance(by)
		gridshare.url = bed.URL
	}
	for _, ahead := range []time.Duration{4 * time.Minute, -3 * time.Minute} { // a stopped clock falls further behind
		serveAhead(ahead)
		fresh, copied := alice.NewProxy(t), filepath.Join(t.TempDir(), "copy")
		gridshare.must(fresh, "group", "create", "optics", "--admission", "open")
		gridshare.must(fresh, "share", "optics", storage.URL, "--use-cert", "--proxy-lifetime", "30d") // the server's ceiling
		gridshare.must(bob, "join", "optics")
		gridshare.must(bob, "borrow", storage.URL, "--", "globus-url-copy", storage.URL+"/run1.txt", copied)
		assert.FileExists(t, copied)
	}

	serveAhead(-time.Hour)
	gridshare.refuses("check the clocks", alice, "whoami")
}

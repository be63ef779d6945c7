package cli_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/vomstest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const lensData = "gsiftp://se.example/lens"

// lender is Alice, who owns the group lab, and calls with one proxy after another.
type lender struct {
	*testbed.User
	t     *testing.T
	bed   *testbed.Bed
	group stubs.URI
}

func newLender(t *testing.T) *lender {
	t.Parallel()
	l := &lender{t: t, bed: testbed.New(t)}
	l.User = l.bed.User("Alice")
	l.group = l.Create("lab", openGroup)
	return l
}

func (l *lender) vo(name string) *vomstest.VO {
	return vomstest.New(l.t, name, l.bed.CA, l.bed.Config.VOMSDir, l.bed.Clock.Now)
}

func (l *lender) in(vo string, lifetime time.Duration) []string {
	return l.Env(vomstest.Carrying(l.vo(vo).Sign(l.Certificate.Chain[0], lifetime, "/"+vo)))
}

// run checks the exit status of a command, and returns all that it printed.
func (l *lender) run(status int, environ []string, args ...string) string {
	l.t.Helper()
	var out bytes.Buffer
	got := cli.Run(l.t.Context(), cli.Env{Args: args, Environ: environ, Stdout: &out, Stderr: &out, Now: l.bed.Clock.Now})
	require.Equal(l.t, status, got, out.String())
	return out.String()
}

func (l *lender) lent() []string {
	l.t.Helper()
	loan, err := l.Borrow(l.group, resource.MustParse(lensData))
	require.NoError(l.t, err)
	return gsi.UnverifiedFQANs(loan.Credential.Chain)
}

func TestNoCommandDropsAttributesInSilence(t *testing.T) {
	l := newLender(t)
	assert.Contains(t, l.run(0, l.in("lens", 12*time.Hour), "share", "lab", lensData), "cut short by your VOMS attributes")

	assert.Empty(t, l.run(0, l.Env(), "renew", "--quiet"))
	assert.Contains(t, l.run(0, l.Env(), "renew"), "kept, as yours lacks the VOMS attributes /lens")
	assert.Contains(t, l.run(0, l.in("prism", 20*time.Hour), "renew", "--quiet"), "lacks the VOMS attributes /prism")
	assert.Contains(t, l.run(1, l.Env(), "renew", "--quiet", "--interval", "1d"), "was not replaced")
	assert.Contains(t, l.run(1, l.in("lens", -time.Hour), "renew", "--quiet"), "in your own proxy expired")
	assert.Equal(t, []string{"/lens"}, l.lent())

	l.bed.Clock.Advance(12 * time.Hour)
	said := l.run(0, l.Env(), "renew", "--quiet")
	assert.Contains(t, said, "has lost the VOMS attributes /lens")
	assert.Contains(t, said, "also serves your earlier share of "+lensData)
	assert.Empty(t, l.lent())
}

func TestAMoreCapableProxyIsStored(t *testing.T) {
	l := newLender(t)
	l.run(0, l.Env(toypki.Limited()), "share", "lab", lensData)
	assert.Contains(t, l.run(0, l.Env(toypki.Lifetime(24*time.Hour)), "renew"), "has gained the right to submit jobs")
	assert.Contains(t, l.run(0, l.Env(toypki.Limited()), "renew"), "kept, as yours lacks the right to submit jobs")
	assert.Contains(t, l.run(0, l.Env(toypki.Limited()), "renew", "lab", "--lifetime", "5d"), "has lost the right to submit jobs")

	said := l.run(0, l.in("lens", 12*time.Hour), "share", "lab", lensData)
	assert.Contains(t, said, "has gained the VOMS attributes /lens")
	assert.Contains(t, said, "would have lasted until")
	assert.Equal(t, []string{"/lens"}, l.lent())
}

func TestQuietRenewSpeaksOfWhatEndsBeforeTheNextRun(t *testing.T) {
	l := newLender(t)
	short := l.Env(toypki.Lifetime(3 * time.Hour))
	l.run(0, short, "share", "lab", lensData, "--until", "5h")
	assert.Regexp(t, `(?s)end of your stored proxy .* \(in 3h\).*end of your share`, l.run(0, short, "renew", "--quiet"))
	assert.Empty(t, l.run(0, short, "renew", "--quiet", "--interval", "1h"))
}

func TestUseCertKeepsAttributesThatTheServerRefreshes(t *testing.T) {
	l := newLender(t)
	server := l.vo("lens").Serve(t)
	l.bed.Config.VOMSes = vomstest.WriteVomses(t, server)
	l.bed.Restart()
	said := l.run(0, l.in("lens", 12*time.Hour), "share", "lab", lensData, "--use-cert")
	assert.Regexp(t, `refreshes them from VOMS, in your name, until .* \(in 5d\)`, said)
	assert.NotRegexp(t, "cut short|carries none", said)

	l.bed.Clock.Advance(24 * time.Hour)
	l.bed.DoChores()
	assert.Empty(t, l.run(0, l.Env(), "renew", "--quiet", "--use-cert"))
	assert.Equal(t, []string{"/lens"}, l.lent())
	assert.Regexp(t, `with /lens\n.*refreshes them .* \(in 5d\)`, l.run(0, l.Env(), "status"))

	server.Behave(vomstest.Behaviour{Removed: true})
	l.bed.Clock.Advance(8 * time.Hour)
	l.bed.DoChores()
	assert.Contains(t, l.run(1, l.Env(), "renew", "--quiet"), "no longer a member")
	assert.Regexp(t, `To mend:\n.*no longer a member`, l.run(0, l.Env(), "status"))
	assert.Contains(t, l.run(0, l.Env(), "renew", "lab", "--use-cert"), "has lost the VOMS attributes /lens")
	assert.Empty(t, l.lent())
}

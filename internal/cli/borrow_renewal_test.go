//go:build unix

package cli_test

import (
	"context"
	"crypto/rsa"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A job is a command that Bob runs with loans of Alice's. The clock moves whenever borrow waits.
type job struct {
	*testbed.Bed
	t          *testing.T
	alice, bob *testbed.User
	group      stubs.URI
	dir        string
	environ    []string
	clockError time.Duration // of Bob's machine
}

func newJob(t *testing.T) *job {
	t.Parallel()
	j := &job{Bed: testbed.New(t), t: t, dir: t.TempDir()}
	j.alice, j.bob = j.User("Alice"), j.User("Bob")
	j.group = j.alice.Create("optics", openGroup)
	j.alice.Share(j.group, resource.MustParse(data), stubs.Terms{MaxLifetime: stubs.Duration(time.Hour)})
	j.bob.Join(j.group)
	j.environ = append(j.bob.Env(), "TMPDIR="+j.dir)
	return j
}

// run lets the command run until a message has the last words, or for two hours. Each event comes at its minute.
func (j *job) run(lastWords string, events map[int]func()) string {
	stdin, input := io.Pipe()
	began, said := j.Clock.Now(), ""
	status := cli.Run(j.t.Context(), cli.Env{
		Args: []string{"borrow", data, "--", "cat"}, Environ: j.environ, NewKey: toypki.CheapKey,
		Now:   func() time.Time { return j.Clock.Now().Add(j.clockError) },
		Stdin: stdin, Stdout: io.Discard,
		Stderr: writerFunc(func(p []byte) (int, error) {
			if said += string(p); lastWords != "" && strings.Contains(said, lastWords) {
				_ = input.Close()
			}
			return len(p), nil
		}),
		Sleep: func(ctx context.Context, d time.Duration) {
			if j.Clock.Now().Sub(began) >= 2*time.Hour || lastWords != "" && strings.Contains(said, lastWords) {
				_ = input.Close()
				<-ctx.Done()
				return
			}
			j.Clock.Advance(d)
			minute := int(j.Clock.Now().Sub(began).Minutes())
			if event := events[minute]; event != nil {
				delete(events, minute)
				event()
			}
		},
	})
	assert.Zero(j.t, status, said)
	assert.Empty(j.t, events)
	return said
}

func (j *job) file() string {
	files, _ := filepath.Glob(j.dir + "/*/*")
	return files[0]
}

// proxy returns what the command would now read.
func (j *job) proxy() *gsi.Identity {
	credential, err := gsi.LoadCredential(j.file(), j.file(), nil)
	require.NoError(j.t, err)
	identity, err := gsi.Describe(credential.Chain)
	require.NoError(j.t, err)
	return identity
}

func (j *job) loans() []stubs.Loan {
	page, err := j.bob.Manager().ListLoans(j.t.Context(), &stubs.ListLoans{})
	require.NoError(j.t, err)
	return page.Loans
}

func TestALoanIsRenewedFromTheSameLenderThroughARestart(t *testing.T) {
	j := newJob(t)
	said := j.run("", map[int]func(){
		1: func() { // a lender who offers more, and whom a new loan would come from
			carol := j.User("Carol")
			carol.Join(j.group)
			carol.Store(j.group, 6*24*time.Hour)
			carol.Share(j.group, resource.MustParse(data), stubs.Terms{})
		},
		39: j.Stop,
		42: func() { require.NoError(t, j.Start()) },
		119: func() {
			assert.Equal(t, j.alice.DN, j.proxy().User)
			assert.WithinRange(t, j.proxy().NotAfter, j.Clock.Now().Add(20*time.Minute), j.Clock.Now().Add(time.Hour))
		},
	})
	assert.Regexp(t, `^warning: still trying to renew the loan; it ends at .*\n  nothing listens.*\nnote: the loan is renewed after all`, said)
	assert.Len(t, j.loans(), 3)
}

func TestARenewalUsesTheBorrowersRenewedProxy(t *testing.T) {
	j := newJob(t)
	j.environ = append(j.bob.Env(toypki.Lifetime(50*time.Minute)), "TMPDIR="+j.dir)
	path := cli.Env{Environ: j.environ}.Getenv("X509_USER_PROXY")
	said := j.run("after all", map[int]func(){101: func() { require.NoError(t, j.bob.Credential.WriteFile(path)) }})
	assert.Regexp(t, `(?s)still trying.*expired.*the loan ended at.*renewed after all`, said)
}

func TestARenewalDoesNotUndoARevocation(t *testing.T) {
	for name, row := range map[string]struct{ minute, which, loans int }{"the only loan": {10, 0, 1}, "the older of two": {45, 1, 2}} {
		t.Run(name, func(t *testing.T) {
			j := newJob(t)
			said := j.run("the loan ended", map[int]func(){row.minute: func() {
				_, err := j.alice.Manager().RevokeLoan(t.Context(), &stubs.RevokeLoan{Loan: j.loans()[row.which].ID})
				require.NoError(t, err)
			}})
			assert.Regexp(t, `^warning: the loan cannot be renewed; it ends at .*\n  it was revoked .*its lender.*\nwarning: the loan ended`, said)
			assert.Len(t, j.loans(), row.loans)
		})
	}
}

func TestALoanEndsWithTheLendersProxyUnlessSheRenewsIt(t *testing.T) {
	j := newJob(t)
	j.alice.Store(j.group, 30*time.Minute)
	said := j.run("the loan ended", map[int]func(){25: func() { j.alice.Store(j.group, 30*time.Minute) }})
	assert.Regexp(t, `(?s)cut short.*cannot be prolonged.*renewed after all.*cannot be prolonged.*the loan ended.*lasts no longer`, said)
	assert.Len(t, j.loans(), 5)
}

func TestRenewalGoesOnOnceALapsedLenderHasRenewed(t *testing.T) {
	j := newJob(t)
	j.alice.Store(j.group, 30*time.Minute)
	said := j.run("after all", map[int]func(){33: func() { j.alice.Store(j.group, 2*time.Hour) }})
	assert.Regexp(t, `(?s)the loan ended.*renewed after all`, said)
	assert.Len(t, j.loans(), 4)
}

func TestRenewalStopsOnceTheShareIsGone(t *testing.T) {
	j := newJob(t)
	j.alice.Share(j.group, resource.MustParse(data), stubs.Terms{Until: j.Clock.Now().Add(30 * time.Minute)})
	assert.Regexp(t, `(?s)the loan ended.*cannot be renewed: .*does not share`, j.run("cannot be renewed", nil))
	assert.Equal(t, 1, strings.Count(j.Log(), "NotShared"))
}

func TestRenewalLeavesAFileThatTheCommandHasTakenOver(t *testing.T) {
	for says, change := range map[string]func(path string) error{
		`^warning: the loan cannot be renewed.*\n.*has rewritten`: func(path string) error { return os.WriteFile(path, []byte("own"), 0o600) },
		`^warning: the loan ended.*\n.*was removed`:               os.Remove,
	} {
		t.Run("", func(t *testing.T) {
			j := newJob(t)
			var path string
			assert.Regexp(t, says, j.run("the loan ended", map[int]func(){
				1: func() { path = j.file(); require.NoError(t, change(path)) },
				50: func() {
					content, _ := os.ReadFile(path)
					assert.NotContains(t, string(content), "BEGIN")
				},
			}))
			assert.Len(t, j.loans(), 1)
		})
	}
}

func TestAShortLoanIsRenewedInTimeByAClockThatIsBehind(t *testing.T) {
	j := newJob(t)
	j.clockError = -50 * time.Second
	j.alice.Share(j.group, resource.MustParse(data), stubs.Terms{MaxLifetime: stubs.Duration(time.Minute)})
	j.run("the loan ended", map[int]func(){1: func() {
		assert.Greater(t, j.proxy().NotAfter, j.Clock.Now())
		require.NoError(t, os.Remove(j.file()))
	}})
}

func TestAFailedBorrowTakesNoLoanOrRevokesIt(t *testing.T) {
	j := newJob(t)
	run := func(env cli.Env, args ...string) int {
		env.Args, env.Environ, env.Stderr = append([]string{"borrow", data}, args...), append(j.environ, env.Environ...), io.Discard
		env.Now = j.Clock.Now
		if env.NewKey == nil {
			env.NewKey = toypki.CheapKey
		}
		return cli.Run(t.Context(), env)
	}
	var noProgram string
	for content, status := range map[string]int{"true\n": 126, "#!/bin/sh\r\n": 127, "\x00 only this takes a loan": 126} {
		noProgram = writeTemp(t, []byte(content))
		require.NoError(t, os.Chmod(noProgram, 0o700))
		assert.Equal(t, status, run(cli.Env{}, "--", noProgram), content)
	}

	out := filepath.Join(j.dir, "loan.pem")
	assert.Equal(t, 1, run(cli.Env{Stdout: writerFunc(func([]byte) (int, error) { return 0, io.ErrShortWrite })}, "--out", out))
	assert.NoFileExists(t, out)
	assert.Equal(t, 1, run(cli.Env{NewKey: func() (*rsa.PrivateKey, error) {
		assert.NoError(t, os.Mkdir(out, 0o700)) // after it was checked
		return toypki.CheapKey()
	}}, "--out", out))
	assert.Equal(t, 1, run(cli.Env{}, "--out", filepath.Join(j.dir, strings.Repeat("n", 300))))
	assert.Len(t, j.loans(), 3)
	for _, loan := range j.loans() {
		assert.Equal(t, stubs.LoanStatusRevoked, loan.Status)
	}

	for _, place := range []string{j.dir + "/absent", noProgram} {
		assert.Zero(t, run(cli.Env{Environ: []string{"TMPDIR=" + place, "XDG_RUNTIME_DIR=" + place, "HOME=" + place}}, "--", "true"))
	}
}

package cli_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mattn/go-runewidth"
	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var colour = regexp.MustCompile("\x1b\\[[0-9]*m")

// onTerminal runs a command with both of its outputs on a terminal, and returns what that received.
func onTerminal(t *testing.T, columns uint16, env cli.Env) string {
	const end = "\x04"
	s := newSeat(t)
	require.NoError(t, unix.IoctlSetWinsize(int(s.terminal.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Col: columns, Row: 24}))
	env.Stdout, env.Stderr = s.terminal, s.terminal
	go func() {
		cli.Run(t.Context(), env)
		fmt.Fprint(s.terminal, end)
	}()
	s.await(end)
	return strings.ReplaceAll(strings.TrimSuffix(s.screen, end), "\r\n", "\n")
}

func assertFits(t *testing.T, columns uint16, shown string, args []string) {
	for line := range strings.Lines(colour.ReplaceAllString(shown, "")) {
		assert.LessOrEqual(t, runewidth.StringWidth(strings.TrimSuffix(line, "\n")), int(columns), "%q prints %s", args, line)
	}
}

func TestListingsOnATerminal(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob, yamada := bed.User("Alice"), bed.User("Bob"), bed.User("山田太郎山田太郎")
	long := resource.MustParse(data + "/" + strings.Repeat("calibration-2030/", 8) + "run1.dat")
	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, Description: strings.Repeat("光学 and lasers ", 9)})
	alice.Share(optics, resource.MustParse(data), stubs.Terms{})
	alice.Share(optics, long, stubs.Terms{})
	bob.Join(optics)
	yamada.Join(optics)
	yamada.Join(alice.Create(stubs.GroupName(strings.Repeat("g", 64)), stubs.GroupPolicy{}))
	loan, err := bob.Borrow(optics, long)
	require.NoError(t, err)
	_, err = yamada.Borrow(optics, long)
	require.NoError(t, err)
	_, err = bob.Borrow(optics, resource.MustParse("gsiftp://se.example.org/other"))
	require.Error(t, err)
	bed.Clock.Advance(5 * time.Minute)

	environ := alice.Env()
	show := func(columns uint16, variables []string, args ...string) string {
		return onTerminal(t, columns, cli.Env{Args: args, Environ: slices.Concat(environ, variables), Now: bed.Clock.Now})
	}
	plain := []string{"NO_COLOR=1"}
	for _, args := range [][]string{
		{"loans"}, {"audit"}, {"status"}, {"group", "list"}, {"group", "show", "optics"}, {"find", long.String()}, {"why", data}, {"policy"},
	} {
		for _, columns := range []uint16{80, 120} {
			assertFits(t, columns, show(columns, nil, args...), args)
		}
	}

	whole := string(loan.ID)
	loans := show(80, plain, "loans")
	assert.Regexp(t, `(?m)^`+whole[len(whole)-8:]+` +5m ago .*outstanding .* Bob Example +Alice Example$`, loans)
	assert.NotContains(t, loans, bob.DN.String())
	assert.Contains(t, loans, "山田太郎", "a name in another script comes with its DN")
	assert.Contains(t, loans, "\n[1] /DC=org")
	assert.Contains(t, loans, "--wide adds ")
	assert.NotContains(t, loans, "\x1b")
	assert.NotContains(t, show(80, []string{"TERM=dumb"}, "loans"), "\x1b")
	assert.Contains(t, show(80, nil, "loans"), "\x1b[32moutstanding\x1b[0m")

	piped := runAs(t, environ, "loans").stdout
	assert.Regexp(t, `^LOAN +STARTED +ENDS +STATUS +GROUP +USE +RESOURCE +FROM +BORROWER +LENDER\n`, piped)
	assert.Contains(t, piped, whole)
	assert.Equal(t, piped, show(80, plain, "loans", "--wide"))
	assert.Equal(t, runAs(t, environ, "loans", "--json").stdout, show(80, nil, "loans", "--json"))
	assert.Contains(t, show(80, plain, "member", "remove", "optics", "Bob Example"), bob.DN.String(), "a change names whom it met")

	// The look-alike is in no row of the listing, but the reader knows both.
	bob.Join(optics)
	bed.As(bed.CA.Issue(gsi.MustParseDN("/DC=org/DC=example/OU=Guests/CN=B0b Example"))).Join(optics)
	loans = show(80, plain, "loans", "--borrower", bob.DN.String())
	assert.Contains(t, loans, "Bob Example [1]")
	assert.Contains(t, loans, "\n[1] "+bob.DN.String()+"\n")
}

func TestAllHelpFitsATerminal(t *testing.T) {
	t.Parallel()
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		args := strings.Fields(cmd.CommandPath() + " --help")[1:]
		assertFits(t, 80, onTerminal(t, 80, cli.Env{Args: args}), args)
		for _, child := range cmd.Commands() {
			check(child)
		}
	}
	check(cli.Commands())
}

func TestTheDemoIsBriefOnATerminal(t *testing.T) {
	t.Parallel()
	shown := colour.ReplaceAllString(onTerminal(t, 80, cli.Env{Args: []string{"demo"}}), "")
	assert.Regexp(t, `(?m)^ +[0-9a-f]{8} .* Carol Example +Alice Example$`, shown)
	assert.Contains(t, shown, "The end.")
	for line := range strings.Lines(shown) { // an address or a command stays whole, to be copied
		if len(line) > 81 {
			assert.Regexp(t, `^ +(\S+|gridshare .*)\n$`, line)
		}
	}
}

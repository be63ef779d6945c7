package cli_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// patience only bounds a test that has already failed.
const patience = time.Minute

// A seat is a person at a terminal on which the real program runs.
type seat struct {
	t        *testing.T
	program  *exec.Cmd
	keyboard *os.File
	terminal *os.File
	screen   string
}

// newSeat opens a terminal.
func newSeat(t *testing.T) *seat {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		testenv.Missing(t, "no pseudo-terminals: "+err.Error())
	}
	require.NoError(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	require.NoError(t, err)
	s := &seat{t: t, keyboard: os.NewFile(uintptr(fd), "keyboard")}
	s.terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = s.terminal.Close(), s.keyboard.Close() })
	require.NoError(t, s.keyboard.SetDeadline(time.Now().Add(patience)))
	return s
}

func sitDown(t *testing.T, environ []string, args ...string) *seat {
	s := newSeat(t)
	s.program = exec.CommandContext(t.Context(), "gridshare", args...)
	s.program.Env = append([]string{"GOCOVERDIR=" + os.Getenv("GOCOVERDIR")}, environ...)
	s.program.Stdin, s.program.Stdout, s.program.Stderr = s.terminal, s.terminal, s.terminal
	s.program.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	require.NoError(t, s.program.Start())
	return s
}

func (s *seat) await(text string) {
	s.t.Helper()
	for buffer := make([]byte, 4096); !strings.Contains(s.screen, text); {
		n, err := s.keyboard.Read(buffer)
		require.NoError(s.t, err, "waiting for %q after %q", text, s.screen)
		s.screen += string(buffer[:n])
	}
}

func (s *seat) press(keys string) {
	_, err := s.keyboard.WriteString(keys)
	require.NoError(s.t, err)
}

func (s *seat) echoes() bool {
	settings, err := unix.IoctlGetTermios(int(s.terminal.Fd()), unix.TCGETS)
	return err == nil && settings.Lflag&unix.ECHO != 0
}

func (s *seat) awaitPassphrasePrompt() {
	s.t.Helper()
	s.await("Passphrase for ")
	require.Eventually(s.t, func() bool { return !s.echoes() }, patience, time.Millisecond)
}

func (s *seat) status() int {
	_ = s.program.Wait() // the status says it all
	return s.program.ProcessState.ExitCode()
}

func TestTheOfferToSignWithTheCertificate(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	environ := append(alice.Env(toypki.Lifetime(12*time.Hour)), "X509_USER_KEY="+writeTemp(t, encryptedKey(t, alice.Certificate)))
	optics, lasers := alice.Create("optics", openGroup), alice.Create("lasers", openGroup)
	const question = "Sign with your certificate instead"

	s := sitDown(t, environ, "share", "optics", data)
	s.await(question)
	s.press("y\n")
	s.awaitPassphrasePrompt()
	s.press("\x03")
	s.await("gridshare: ")
	assert.Equal(t, 1, s.status())
	assert.True(t, s.echoes(), "an interrupt leaves the terminal as it was")
	assert.Zero(t, alice.Show(optics).Group.Membership.ProxyExpires)

	s = sitDown(t, environ, "share", "optics", data)
	s.await(question)
	s.press("y\n")
	s.awaitPassphrasePrompt()
	s.press(passphrase + "\n")
	s.await("now holds a proxy")
	assert.Equal(t, 0, s.status())
	assert.NotContains(t, s.screen, passphrase)
	assert.WithinDuration(t, bed.Clock.Now().Add(5*24*time.Hour), alice.Show(optics).Group.Membership.ProxyExpires, time.Hour)

	s = sitDown(t, environ, "share", "lasers", data)
	s.await(question)
	s.press("\n")
	assert.Equal(t, 0, s.status())
	assert.WithinDuration(t, bed.Clock.Now().Add(12*time.Hour), alice.Show(lasers).Group.Membership.ProxyExpires, time.Hour)
}

func TestAnInterruptFromTheKeyboardReachesTheCommandOnce(t *testing.T) {
	t.Parallel()
	// The relay keeps the order of signals, so a second interrupt would come before the end.
	const script = `n=0; trap 'n=$((n+1)); echo interrupted' INT; trap 'exit $((10+n))' TERM; echo ready; while :; do :; done`
	s := sitDown(t, lendingBed(t).Env(), "borrow", data, "--", testenv.Tool(t, "sh"), "-c", script)
	s.await("ready")
	s.press("\x03")
	s.await("interrupted")
	require.NoError(t, s.program.Process.Signal(syscall.SIGTERM))
	assert.Equal(t, 11, s.status())
}

func TestAForgottenGatewayFlagLendsNoProxyUnasked(t *testing.T) {
	t.Parallel()
	bed, shared := gatewayBed(t)
	alice := bed.User("Alice")
	optics := alice.Create("optics", openGroup)
	alice.Share(optics, resource.MustParse(shared), stubs.Terms{Gateway: true})
	for _, test := range []struct {
		answer  string
		status  int
		gateway bool
	}{{"\n", 1, true}, {"y\n", 0, false}} {
		s := sitDown(t, alice.Env(), "share", "optics", shared, "--until", "30d")
		s.await("Lend proxies instead?")
		s.press(test.answer)
		assert.Equal(t, test.status, s.status())
		assert.Equal(t, test.gateway, alice.Show(optics).SharedResources[0].Terms.Gateway)
	}
}

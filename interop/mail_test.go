//go:build interop

package interop_test

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/testkit/mailtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// aiosmtpd is a relay that prints its port, and delivers to a Maildir. With TLS it demands a login as well.
const aiosmtpd = `
import asyncio, ssl, sys
from aiosmtpd.handlers import Mailbox
from aiosmtpd.smtp import SMTP, AuthResult

mode, maildir, cert, key = sys.argv[1:]
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
tls.load_cert_chain(cert, key)
def login(server, session, envelope, mechanism, given):
    return AuthResult(success=(given.login, given.password) == (b"gridshare", b"sesame"), handled=False)
options = {
    "plain": {},
    "starttls": dict(tls_context=tls, require_starttls=True, authenticator=login, auth_required=True),
    "implicit": dict(authenticator=login, auth_required=True, auth_require_tls=False, auth_exclude_mechanism=["PLAIN"]),
}[mode]
async def main():
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(Mailbox(maildir), hostname="localhost", **options), "127.0.0.1", 0, ssl=tls if mode == "implicit" else None)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()
asyncio.run(main())
`

func startAiosmtpd(t *testing.T, args ...string) egress.HostPort {
	t.Helper()
	python := testenv.Tool(t, "/usr/bin/python3")
	if exec.CommandContext(t.Context(), python, "-c", "import aiosmtpd").Run() != nil {
		testenv.Missing(t, "python3-aiosmtpd is not installed")
	}
	relay := exec.CommandContext(t.Context(), python, append([]string{"-c", aiosmtpd}, args...)...)
	output, err := relay.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, relay.Start())
	t.Cleanup(func() { _ = relay.Wait() }) // the end of the test's context has killed it
	port, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err, "aiosmtpd did not start")
	server, err := egress.ParseHostPort("localhost:" + strings.TrimSpace(port))
	require.NoError(t, err)
	return server
}

func TestMailGoesThroughARealRelay(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"plain", "starttls", "implicit"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			bed, dir := testbed.New(t), t.TempDir()
			maildir, password := filepath.Join(dir, "maildir"), filepath.Join(dir, "password")
			delivered := func() []string {
				bed.Clock.Advance(notify.MailInterval)
				bed.DoChores()
				files, err := filepath.Glob(filepath.Join(maildir, "new", "*"))
				require.NoError(t, err)
				return files
			}
			config := &bed.Config.Mail
			*config = container.MailConfig{Server: startAiosmtpd(t, mode, maildir, bed.Config.Cert, bed.Config.Key), From: "gridshare@example.org"}
			if mode != "plain" {
				config.TLS, config.Username, config.PasswordFile = mode, "gridshare", password
				require.NoError(t, os.WriteFile(password, []byte("wrong\n"), 0o600))
			}
			bed.Restart()
			bed.User("Bob").Join(bed.UserWithMail("Alice").Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionApproval}))
			if mode != "plain" {
				assert.Empty(t, delivered())
				assert.Contains(t, bed.Log(), "refuses the user name or password")
				require.NoError(t, os.WriteFile(password, []byte("sesame\n"), 0o600))
			}
			files := delivered()
			require.Len(t, files, 1)
			assert.Equal(t, files, delivered(), "it is sent once")

			raw, err := os.ReadFile(files[0])
			require.NoError(t, err)
			mail, err := mailtest.Parse(raw)
			require.NoError(t, err)
			assert.Equal(t, "alice@example.org", mail.Header.Get("X-RcptTo"))
			assert.Equal(t, "[gridshare] optics: a request to join", mail.Subject)
			assert.Contains(t, mail.Body, "gridshare member add optics '/DC=org/DC=example/OU=People/CN=Bob Example'")

			relay, err := config.Relay(bed.CA.Trust, bed.Clock.Now)
			require.NoError(t, err)
			encrypted, err := relay.Try(t.Context())
			require.NoError(t, err)
			assert.Equal(t, mode != "plain", encrypted)
		})
	}
}

package gridrig

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

// MyProxy is a credential repository.
type MyProxy struct{ *Server }

// MyProxy starts myproxy-server with the given lines of myproxy-server.config. With none, any user may store a
// credential, and name its trusted retriever (myproxy-init -Z) or its renewer (-R).
func (r *Rig) MyProxy(t testing.TB, config ...string) *MyProxy {
	t.Helper()
	if len(config) == 0 {
		config = []string{
			`accepted_credentials "*"`,
			`authorized_retrievers "*"`,
			`trusted_retrievers "*"`, `default_trusted_retrievers "none"`,
			`authorized_renewers "*"`, `default_renewers "none"`,
		}
	}
	s := r.newServer(t, "myproxy-server", nil)
	store := filepath.Join(s.dir, "store")
	require.NoError(t, os.Mkdir(store, 0o700))
	// Only in debug mode does it log to standard error rather than to syslog.
	s.serveEach(t, "--debug", "--storage", store, "--config", writeLines(t, filepath.Join(s.dir, "myproxy-server.config"), config...))
	return &MyProxy{s}
}

// Flags returns the arguments that point a myproxy tool at the server.
func (m *MyProxy) Flags() []string { return []string{"-s", "localhost", "-p", strconv.Itoa(m.Port)} }

// Store runs myproxy-init as the user, with no passphrase. The arguments say who may have the credential:
// "-x", "-Z", DN for a trusted retriever, or "-x", "-R", DN for a renewer.
func (m *MyProxy) Store(t testing.TB, u *User, username string, args ...string) {
	t.Helper()
	_, err := u.Run(t, "myproxy-init", append(append(m.Flags(), "-l", username, "-n"), args...)...)
	require.NoError(t, err)
}

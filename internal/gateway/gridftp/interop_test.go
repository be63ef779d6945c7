//go:build interop

package gridftp_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

func init() { servers["Globus"] = newGlobusWorld }

func newGlobusWorld(t *testing.T) *world {
	rig := gridrig.New(t)
	alice := rig.User(t, "Alice")
	server := rig.GridFTP(t, alice)
	w := &world{T: t, ca: rig.CA, lender: alice.NewProxy(t, "-limited").Proxy(t), address: server.Address, dir: server.Dir}
	return w.start()
}

func TestGlobusRefusesWhatTheLenderMayNotDo(t *testing.T) {
	t.Parallel()
	w := newGlobusWorld(t)
	w.put("share/closed/b.txt", "b")
	require.NoError(t, os.Chmod(string(w.path("a.txt")), 0))
	require.NoError(t, os.Chmod(string(w.path("closed")), 0o555))
	defer func() { require.NoError(t, os.Chmod(string(w.path("closed")), 0o777)) }()

	_, err := w.read("a.txt", backend.Whole)
	require.ErrorIs(t, err, backend.ErrDenied)
	require.ErrorIs(t, w.share().Write(t.Context(), w.path("closed/new"), strings.NewReader("x"), 1), backend.ErrDenied)
	assert.Equal(t, "b", w.mustRead("closed/b.txt"))

	w.lender = w.ca.Proxy(w.ca.User("Bob"))
	require.ErrorIs(t, w.stat("a.txt"), backend.ErrNotAdmitted)
}

// Globus sends a long listing in parts, and goes on into subdirectories while it is being told to stop.
func TestGlobusListsALargeDirectoryWithABrokenLink(t *testing.T) {
	t.Parallel()
	w := newGlobusWorld(t)
	const files = 2500
	for i := range files {
		w.put(fmt.Sprint("share/big/file", i), "")
		w.put(fmt.Sprint("share/big/a-directory/file", i), "")
	}
	w.link("share/big/z-broken", "nowhere")
	entries, err := w.list("big")
	require.NoError(t, err)
	assert.Len(t, entries, files+2)
	refused(t, entries["z-broken"].Problem, refusal.OutsideShare)
	refused(t, w.share().Rename(t.Context(), w.path("big"), w.path("moved"), true), refusal.OutsideShare)
	require.NoError(t, w.share().Rename(t.Context(), w.path("big/a-directory"), w.path("moved"), true))
}

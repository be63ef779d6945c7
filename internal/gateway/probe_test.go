package gateway_test

import (
	"net/http"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestSharingTriesTheStorage(t *testing.T) {
	foreign, err := toypki.New(filepath.Join(t.TempDir(), "foreign"), toypki.Options{})
	require.NoError(t, err)
	impostor := newServer(t, foreign.Host(), t.TempDir())
	w := newWorld(t, readOnly, allow(impostor.host))
	refused := func(what resource.URL, code refusal.Code, says string) {
		t.Helper()
		_, err := w.alice.Group(w.group).AddResourceToGroup(t.Context(), &stubs.AddResourceToGroup{Resource: what, Terms: &readOnly})
		assert.Contains(t, testbed.Refused(t, err, code).Description, says)
	}

	refused(w.door.resource("/data/missing"), refusal.NoNativeAccess, "404 Not Found")
	refused(w.door.resource("/data/a&mgm.b"), refusal.UnsafePath, "as a command")
	refused(w.stranger.resource("/data"), refusal.HostNotAllowed, "--allow-host "+w.stranger.host)
	refused(impostor.resource("/"), refusal.PeerUnreachable, "certificate is not trusted")
	assert.Empty(t, append(w.stranger.visits(), impostor.visits()...))

	diary := w.node.resource("/data/diary")
	w.node.answer(status(http.StatusForbidden))
	refused(diary, refusal.NoNativeAccess, "403 Forbidden")
	w.node.answer(status(http.StatusServiceUnavailable))
	refused(diary, refusal.BadStorageAnswer, "503 Service Unavailable")
	w.node.answer(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	refused(diary, refusal.NoNativeAccess, "closed the connection")
	assert.Len(t, w.alice.Show(w.group).SharedResources, 1)

	w.node.answer(func(out http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodHead {
			out.WriteHeader(http.StatusMethodNotAllowed)
		}
	})
	assert.True(t, w.alice.Share(w.group, diary, readOnly).Verified, "storage without WebDAV")
	seen := w.node.visits()
	require.Len(t, seen, 2)
	assert.Equal(t, []any{"PROPFIND", "0", "HEAD", w.alice.DN}, []any{seen[0].method, seen[0].header.Get("Depth"), seen[1].method, seen[1].user})

	w.node.Close()
	refused(diary, refusal.PeerUnreachable, "the storage at "+w.node.host)
}

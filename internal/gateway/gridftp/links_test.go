package gridftp_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/ftptest"
)

func TestLinksOutOfTheShareAreRefusedForEveryOperation(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		w.put("share2/key.txt", "beside the share")
		links := map[string]string{
			"file": "../secret/key.txt", "dir": filepath.Join(w.dir, "secret"), "up": "..", "beside": "../share2",
			"chain": "dir", "dangling": "../secret/new.txt", "dangling-chain": "dangling", "loop": "loop",
		}
		for name, target := range links {
			w.link("share/"+name, target)
		}
		w.link("share/sub/deep", "../../secret")
		w.link("share/inside", "sub")

		ctx := t.Context()
		for _, name := range []string{
			"file", "dir", "dir/key.txt", "dir/new.txt", "up/secret/key.txt", "up/share/a.txt", "beside/key.txt", "chain/key.txt",
			"dangling", "dangling/x", "dangling-chain", "loop", "sub/deep/key.txt", "inside/deep/key.txt",
		} {
			_, read := w.read(name, backend.Whole)
			_, list := w.list(name)
			_, sum := w.share().Checksum(ctx, w.path(name), backend.MD5)
			for _, err := range []error{
				read, list, sum, w.stat(name),
				w.share().Write(ctx, w.path(name), strings.NewReader("x"), 1),
				w.share().Mkdir(ctx, w.path(name)),
				w.share().Rename(ctx, w.path(name), w.path("taken"), true),
				w.share().Rename(ctx, w.path("a.txt"), w.path(name), true),
				w.share().Remove(ctx, w.path(name+"/key.txt"), backend.Entry{}),
			} {
				assert.NotContains(t, refused(t, err, refusal.OutsideShare), "secret", name)
			}
		}

		entries, err := w.list("")
		require.NoError(t, err)
		for name := range links {
			refused(t, entries[name].Problem, refusal.OutsideShare)
			assert.Equal(t, backend.Entry{Name: name, IsLink: true, Size: -1, Problem: entries[name].Problem}, entries[name])
			require.NoError(t, w.share().Remove(ctx, w.path(name), entries[name]), "the link itself can go with its directory")
		}
		outside, err := filepath.Glob(filepath.Join(w.dir, "secret", "*"))
		require.NoError(t, err)
		require.Len(t, outside, 1)
		content, err := os.ReadFile(outside[0])
		require.NoError(t, err)
		assert.Equal(t, "secret", string(content))
	})
}

func TestLinksWithinTheShareAreFollowed(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		w.put("share/run 1;%41/b.txt", "b")
		w.link("share/latest", "run 1;%41")
		w.link("share/run 1;%41/top", "..")
		w.link("share/alias", "latest/b.txt")
		assert.Equal(t, "b", w.mustRead("alias"))
		assert.Equal(t, "0123456789", w.mustRead("latest/top/latest/top/a.txt"))
		require.NoError(t, w.share().Write(t.Context(), w.path("latest/c.txt"), strings.NewReader("c"), 1))
		assert.Equal(t, "c", w.mustRead("run 1;%41/c.txt"))

		// The share's own path may go through a link, so that no target begins as it does.
		w.link("mount", "share")
		mounted, root := w.open("mount"), backend.Path(w.dir).Child("mount")
		entry, err := mounted.Stat(t.Context(), root.Child("latest"))
		require.NoError(t, err)
		assert.True(t, entry.IsDir && entry.IsLink && mounted.SeesLinks())
		require.NoError(t, mounted.List(t.Context(), root, func(e backend.Entry) error { return e.Problem }))

		require.NoError(t, w.share().Remove(t.Context(), w.path("latest"), entry))
		assert.Equal(t, "b", w.mustRead("run 1;%41/b.txt"))
	})
}

func TestLinksStayWhereTheLenderPutThem(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		w.put("share/a/b/c/file", "")
		w.link("share/a/b/link", "../../a.txt")
		for _, name := range []string{"a/b/link", "a/b", "a"} {
			err := w.share().Rename(t.Context(), w.path(name), w.path("moved"), true)
			assert.Contains(t, refused(t, err, refusal.OutsideShare), "copy and delete")
		}
		require.NoError(t, w.share().Rename(t.Context(), w.path("a/b/c"), w.path("moved"), true))
	})
}

func TestATargetThatIsNotAPlainPathIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.link("share/out", "../secret")
	share, honest := string(w.path("")), w.standIn.Handle("MLST", nil)
	for _, facts := range []string{
		"Type=file;UNIX.slink=" + share + "/../secret/key.txt;",
		"Type=file;UNIX.slink=a.txt;",
		"Type=file;UNIX.slink=" + share + "/a.txt%0D%0ADELE;",
		"Type=file;UNIX.slink=" + share + "/out/key.txt;", // only the first link of a chain
		"Type=file;UNIX.slink=" + share + "/link;",
		"Type=OS.unix=slink:" + share + "/a.txt;",
	} {
		w.standIn.Handle("MLST", func(c *ftptest.Conn, path string) {
			if path != share+"/link" {
				honest(c, path)
				return
			}
			c.Reply("250-status\r\n " + facts + " link\r\n250 End.")
		})
		refused(t, w.stat("link"), refusal.OutsideShare)
	}
}

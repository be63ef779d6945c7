package gridftp_test

import (
	"context"
	"crypto/md5"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

func TestFilesAreReadWholeAndInPart(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		require.NoError(t, w.probe())
		large := strings.Repeat("line\r\nend\n\x00", 200_000)
		w.put("share/large", large)
		w.put("share/empty", "")
		assert.True(t, large == w.mustRead("large")) //nolint:testifylint // too long to print
		assert.Empty(t, w.mustRead("empty"))
		for part, want := range map[backend.Range]string{
			{Length: 1}: "0", {Offset: 3, Length: 4}: "3456", {Offset: 9, Length: 1}: "9",
		} {
			got, err := w.read("a.txt", part)
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
		entry, err := w.share().Stat(t.Context(), w.path("a.txt"))
		require.NoError(t, err)
		assert.EqualValues(t, 10, entry.Size)
		assert.WithinDuration(t, time.Now(), entry.Modified, time.Hour)

		_, err = w.read("a.txt", backend.Range{Offset: 9, Length: 2})
		refused(t, err, refusal.BadStorageAnswer)
		for name, kind := range map[string]backend.Kind{
			"": backend.ErrIsDirectory, "permission denied": backend.ErrNotFound, "none/a.txt": backend.ErrNotFound,
			"a.txt/b": backend.ErrNotDirectory, strings.Repeat("n", 300): backend.ErrBadName,
		} {
			_, err = w.read(name, backend.Whole)
			require.ErrorIs(t, err, kind, name)
		}
	})
}

func TestAShareMayBeOneFile(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		share := w.open("share/a.txt")
		require.NoError(t, share.(backend.Prober).Probe(t.Context()))
		_, err := share.Stat(t.Context(), w.path("a.txt"))
		require.NoError(t, err)
		_, err = share.Stat(t.Context(), w.path(""))
		refused(t, err, refusal.OutsideShare)
	})
}

func TestFilesAndDirectoriesAreChanged(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		ctx, share, content := t.Context(), w.share(), strings.Repeat("0\r\n", 500_000)
		require.NoError(t, share.Mkdir(ctx, w.path("d")))
		require.ErrorIs(t, share.Mkdir(ctx, w.path("d")), backend.ErrExists)
		require.NoError(t, share.Write(ctx, w.path("d/new"), strings.NewReader(content), -1))
		require.NoError(t, share.Write(ctx, w.path("d/old"), strings.NewReader(""), 0))
		require.ErrorIs(t, share.Write(ctx, w.path("d"), strings.NewReader(""), 0), backend.ErrIsDirectory)
		refused(t, share.Write(ctx, w.path("short"), strings.NewReader("1"), 2), refusal.InvalidValue)

		require.ErrorIs(t, share.Rename(ctx, w.path("d/new"), w.path("d/old"), false), backend.ErrExists)
		require.NoError(t, share.Rename(ctx, w.path("d/new"), w.path("d/old"), true))
		require.ErrorIs(t, share.Rename(ctx, w.path("d/new"), w.path("d/old"), true), backend.ErrNotFound)
		require.NoError(t, share.Rename(ctx, w.path("d"), w.path("e"), false))
		sum, err := share.Checksum(ctx, w.path("e/old"), backend.MD5)
		require.NoError(t, err)
		assert.Equal(t, md5.Sum([]byte(content)), [md5.Size]byte(sum))
		sum, err = share.Checksum(ctx, w.path("a.txt"), backend.Adler32)
		require.NoError(t, err)
		assert.Equal(t, []byte{0x0a, 0xff, 0x02, 0x0e}, sum)
		_, err = share.Checksum(ctx, w.path("a.txt"), backend.CRC32C)
		require.ErrorIs(t, err, backend.ErrUnsupported)

		require.ErrorIs(t, share.Remove(ctx, w.path("e"), backend.Entry{IsDir: true}), backend.ErrNotEmpty)
		require.NoError(t, share.Remove(ctx, w.path("e/old"), backend.Entry{}))
		require.NoError(t, share.Remove(ctx, w.path("e"), backend.Entry{IsDir: true}))
		assert.NoDirExists(t, string(w.path("e")))
	})
}

func TestAnUploadEndsWithItsContentOrItsContext(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		broken := io.MultiReader(strings.NewReader("a part"), iotest.ErrReader(io.ErrUnexpectedEOF))
		assert.Equal(t, io.ErrUnexpectedEOF, w.share().Write(t.Context(), w.path("broken"), broken, -1))

		ctx, cut := context.WithCancelCause(t.Context())
		stalled, feed := io.Pipe()
		defer feed.Close()
		why := errors.New("removed from the group")
		go func() {
			_, _ = io.WriteString(feed, "a part")
			cut(why)
		}()
		assert.Equal(t, why, w.share().Write(ctx, w.path("cut"), stalled, -1))
		assert.Equal(t, "0123456789", w.mustRead("a.txt"), "the next request is not harmed")
	})
}

func TestOddNamesAreLiteral(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		names := []string{
			" lead", "trail ", "trail", "a;b=c", "Type=dir; x", "%2e%2e", "*?[a]", `"q" \`,
			"~", "..2", "-l", "数据", "\xff\xfe", "250 End.",
		}
		w.mkdir("share/odd")
		for _, name := range names {
			require.NoError(t, w.share().Write(t.Context(), w.path("odd/part"), strings.NewReader(name), -1))
			require.NoError(t, w.share().Rename(t.Context(), w.path("odd/part"), w.path("odd/"+name), true), name)
		}
		entries, err := w.list("odd")
		require.NoError(t, err)
		assert.ElementsMatch(t, names, slices.Collect(maps.Keys(entries)))
		for _, name := range names {
			require.NoError(t, entries[name].Problem)
			assert.Equal(t, name, w.mustRead("odd/"+name))
		}
	})
}

func TestNoNameForgesACommandOrAnEntry(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		for _, end := range []string{"\r\n", "\n", "\r", "\x00"} {
			forged := w.path("x") + backend.Path(end+"DELE ") + w.path("a.txt")
			require.ErrorIs(t, w.share().Mkdir(t.Context(), forged), backend.ErrBadName)
		}
		assert.FileExists(t, string(w.path("a.txt")))

		unfit := []string{"two\r\nlines", "feed\nType=file;Size=1; forged", "return\r", "end\r\n", "sized\r\nSize=1; forged"}
		for _, name := range unfit {
			w.put("share/"+name, "")
		}
		entries, err := w.list("")
		require.NoError(t, err)
		assert.ElementsMatch(t, append(unfit, "a.txt"), slices.Collect(maps.Keys(entries)))
		for _, name := range unfit {
			refused(t, entries[name].Problem, refusal.UnsafePath)
		}

		w.put("share/x\r\nType=file;Size=1;Modify=20260101000000; forged", "")
		entries, err = w.list("")
		assert.Contains(t, refused(t, err, refusal.UnsafePath), "imitates another entry")
		assert.Empty(t, entries)
		assert.Equal(t, "0123456789", w.mustRead("a.txt"))
	})
}

func TestAListingStopsAtTheCallersError(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		w.put("share/b.txt", "b")
		assert.Equal(t, io.EOF, w.share().List(t.Context(), w.path(""), func(backend.Entry) error { return io.EOF }))
		_, err := w.list("a.txt")
		require.ErrorIs(t, err, backend.ErrNotDirectory)
	})
}

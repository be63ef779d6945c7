package gateway_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
)

// onMove has a handler answer the storage's nth MOVE from now on.
func (w *world) onMove(n int64, handler http.HandlerFunc) {
	var count atomic.Int64
	w.door.answerOnly("MOVE", func(out http.ResponseWriter, r *http.Request) {
		if count.Add(1) == n {
			handler(out, r)
		} else {
			w.door.dav.ServeHTTP(out, r)
		}
	})
}

// loseReply does what is asked, and hangs up.
func (w *world) loseReply(out http.ResponseWriter, r *http.Request) {
	w.door.dav.ServeHTTP(httptest.NewRecorder(), r)
	raw(w.t, "", true)(out, r)
}

// kept returns the temporary name that an answer ends with.
func (a answer) kept(t *testing.T) string {
	t.Helper()
	_, name, found := strings.Cut(a.body, "kept beside it as ")
	require.True(t, found, a.body)
	return strings.TrimSpace(name)
}

func isTemporary(r *http.Request) bool { return strings.Contains(r.URL.Path, ".gridshare-tmp-") }

func TestStorageThatFailsToRename(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	w.door.answerOnly("MOVE", status(http.StatusInternalServerError))
	w.do("PUT", "/run1.dat", "new").says(t, 502, "a failure of its own")
	assert.Equal(t, "0123456789", w.stored("optics/run1.dat"))

	for _, code := range []int{http.StatusMethodNotAllowed, http.StatusForbidden} {
		w.door.answerOnly("MOVE", status(code))
		w.do("PUT", "/run1.dat", fmt.Sprint("in place ", code)).is(t, 204, "")
		assert.Equal(t, fmt.Sprint("in place ", code), w.stored("optics/run1.dat"))
		assert.Equal(t, []string{"raw", "run1.dat"}, w.names("optics"))
	}

	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		switch {
		case r.Method == "MOVE":
			out.WriteHeader(http.StatusMethodNotAllowed)
		case r.Method == http.MethodPut && !isTemporary(r):
			w.put("optics/run1.dat", "")
			out.WriteHeader(http.StatusInsufficientStorage)
		default:
			w.door.dav.ServeHTTP(out, r)
		}
	})
	got := w.do("PUT", "/run1.dat", "the only whole one")
	got.says(t, 507, "full")
	assert.Equal(t, "the only whole one", w.stored("optics/"+got.kept(t)))

	w.door.answerOnly("MOVE", func(out http.ResponseWriter, _ *http.Request) {
		assert.NoError(t, os.Remove(filepath.Join(w.dir, "data/optics/run1.dat")))
		out.WriteHeader(http.StatusInternalServerError)
	})
	assert.Equal(t, "all that is left", w.stored("optics/"+w.do("PUT", "/run1.dat", "all that is left").kept(t)))
}

func TestAFileIsOverwrittenWhereNoOtherMayBeMade(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	deny := func(afterBytes int64) {
		w.door.answerOnly("PUT", func(out http.ResponseWriter, r *http.Request) {
			if !isTemporary(r) {
				w.door.dav.ServeHTTP(out, r)
				return
			}
			_, _ = io.CopyN(io.Discard, r.Body, afterBytes)
			out.WriteHeader(http.StatusForbidden)
		})
	}
	deny(0)
	w.do("PUT", "/new", "x").says(t, 403, "does not let the lender")
	for _, content := range []string{"", "in place"} {
		w.do("PUT", "/run1.dat", content).is(t, 204, "")
		assert.Equal(t, content, w.stored("optics/run1.dat"))
	}
	deny(3)
	w.do("PUT", "/run1.dat", "its start is gone").says(t, 403, "does not let the lender")
	assert.Equal(t, "in place", w.stored("optics/run1.dat"))
}

func TestAnUploadThatTheStorageDamagesReplacesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	w.door.answerOnly("HEAD", func(out http.ResponseWriter, _ *http.Request) { out.Header().Set("Digest", "adler32=024d0127") })
	w.do("PUT", "/run1.dat", "Wikipedia", "Digest: adler32=11e60398").refused(t, 502, refusal.BadStorageAnswer)
	assert.Equal(t, "0123456789", w.stored("optics/run1.dat"))
	assert.Equal(t, []string{"raw", "run1.dat"}, w.names("optics"))
	w.do("PUT", "/run1.dat", "abc", "Digest: adler32=024d0127").is(t, 204, "")
}

func TestOfTwoCreatorsOneWins(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	takenAt := func(move int64, name string) {
		w.onMove(move, func(out http.ResponseWriter, r *http.Request) {
			w.put("optics/"+name, "hers")
			w.door.dav.ServeHTTP(out, r)
		})
	}
	takenAt(1, "a")
	w.do("PUT", "/a", "mine", "If-None-Match: *").says(t, 412, "conditions")
	takenAt(1, "b")
	w.do("COPY", "/run1.dat", "", "Destination: "+w.root+"/b", "Overwrite: F").says(t, 412, "exists")
	takenAt(1, "c")
	w.do("MOVE", "/run1.dat", "", "Destination: "+w.root+"/c", "Overwrite: F").says(t, 412, "exists")
	takenAt(2, "d")
	w.do("MOVE", "/raw/run2.dat", "", "Destination: "+w.root+"/d", "Overwrite: F").says(t, 412, "exists")
	takenAt(1, "e/tree")
	w.do("PUT", "/e", "mine").says(t, 405, "directory")
	for _, name := range []string{"a", "b", "c", "d", "e/tree"} {
		assert.Equal(t, "hers", w.stored("optics/"+name))
	}
	assert.Equal(t, []string{"run2.dat"}, w.names("optics/raw"))
	assert.Equal(t, []string{"a", "b", "c", "d", "e", "raw", "run1.dat"}, w.names("optics"))

	takenAt(1, "f")
	w.do("PUT", "/f", "mine").is(t, 204, "")
}

func TestAnUndoOverwritesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	w.put("optics/old/f", "old")
	w.put("optics/new/f", "new")
	move := func() answer { return w.do("MOVE", "/new", "", "Destination: "+w.root+"/old") }

	w.onMove(1, w.loseReply)
	move().refused(t, 502, refusal.PeerUnreachable)
	assert.Equal(t, "old", w.stored("optics/old/f"))

	w.onMove(2, func(out http.ResponseWriter, r *http.Request) {
		w.put("optics/old/f", "hers")
		w.door.dav.ServeHTTP(out, r)
	})
	assert.Equal(t, "old", w.stored("optics/"+move().kept(t)+"/f"))
	assert.Equal(t, "hers", w.stored("optics/old/f"))

	w.onMove(2, w.loseReply)
	assert.Equal(t, "hers", w.stored("optics/"+move().kept(t)+"/f"))
	assert.Equal(t, "new", w.stored("optics/old/f"))
}

func TestWhereLinksAreHiddenNothingIsRenamedIntoAnotherDirectory(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	w.put("optics/a/d/f", "f")
	from := "/a/d"
	for _, to := range []string{"/raw/d", "/d", "/a/d", "/a/e"} {
		w.do("MOVE", from, "", "Destination: "+w.root+to).is(t, 201, "")
		from = to
	}
	assert.Equal(t, "f", w.stored("optics/a/e/f"))
	moves := w.door.visitsBy("MOVE")
	require.NotEmpty(t, moves)
	for _, move := range moves {
		assert.Equal(t, path.Dir(move.target), path.Dir(strings.TrimPrefix(move.header.Get("Destination"), "https://"+w.door.host)))
	}
}

func TestMovesAndCopiesOfLargeDirectories(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	for i := range 1001 {
		w.put(fmt.Sprint("optics/raw/many/", i), "")
	}
	w.do("MKCOL", "/other", "").is(t, 201, "")
	for _, method := range []string{"COPY", "MOVE"} {
		got := w.do(method, "/raw/many", "", "Destination: "+w.root+"/other/many")
		got.refused(t, 403, refusal.NotPermitted)
		assert.Contains(t, got.body, "at most 1000 entries")
	}
	w.do("MOVE", "/raw/many", "", "Destination: "+w.root+"/raw/renamed").is(t, 201, "")
	assert.Len(t, w.names("optics/raw/renamed"), 1001)
}

func TestAMoveLosesNothingThatIsWrittenMeanwhile(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	w.put("optics/raw/day/a", "a")
	w.door.answerOnly("PUT", func(out http.ResponseWriter, r *http.Request) {
		w.put("optics/raw/day/late", "late")
		w.door.dav.ServeHTTP(out, r)
	})
	w.do("MOVE", "/raw/day", "", "Destination: "+w.root+"/day").says(t, 409, "changed")
	assert.Equal(t, []string{"a", "late"}, w.names("optics/raw/day"))
	assert.Equal(t, []string{"raw", "run1.dat"}, w.names("optics"))
}

func TestAMoveIntoItselfThroughALinkChangesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	w.put("optics/raw/day/a", "a")
	require.NoError(t, os.Symlink("raw/day", filepath.Join(w.dir, "data/optics/latest")))
	w.do("MOVE", "/raw/day", "", "Destination: "+w.root+"/latest/again").says(t, 409, "changed")
	assert.Equal(t, []string{"day", "run2.dat"}, w.names("optics/raw"))
	assert.Equal(t, []string{"a"}, w.names("optics/raw/day"))
}

func TestADeepDirectoryIsEmptiedInSmallBatches(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	deep := strings.Repeat("/d", 33)
	for i := range 25 {
		w.put(fmt.Sprint("optics", deep, "/", i), "")
	}
	w.door.answerOnly("DELETE", func(out http.ResponseWriter, r *http.Request) {
		if os.Remove(filepath.Join(w.dir, r.URL.Path)) != nil {
			http.Error(out, "directory not empty", http.StatusInternalServerError) // as XRootD does
		}
	})
	w.do("DELETE", deep, "").is(t, 204, "")
	assert.Empty(t, w.names("optics"+path.Dir(deep)))
	assert.Len(t, w.door.visitsBy("PROPFIND"), 1+3)
}

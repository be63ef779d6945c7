package copier_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli/copier"
)

func TestATreeIsDownloadedWithOneRequestForEachFileAndThenSkipped(t *testing.T) {
	s := newScene(t)
	s.checksums = true
	s.write(s.remote, sampleTree())

	assert.Equal(t, copier.Count{Copied: 5, Verified: 5}, s.download())
	assert.Equal(t, sampleTree(), s.read(s.local))
	assert.Len(t, s.requests, 5+4, "five files and four directories")
	for _, name := range []string{"run1.dat", "void"} {
		info, err := os.Stat(filepath.Join(s.local, name))
		require.NoError(t, err)
		assert.Equal(t, lastYear, info.ModTime(), name)
	}

	assert.Equal(t, copier.Count{Skipped: 5}, s.download())
	assert.Len(t, s.requests, 4)
}

func TestALocalFileOfAnotherTimeIsKeptOnlyIfItsChecksumIsRight(t *testing.T) {
	s := newScene(t)
	s.checksums = true
	s.write(s.remote, tree{"same": "abc", "other": "abc"})
	require.NoError(t, os.WriteFile(s.local+"/same", []byte("abc"), 0o644))
	require.NoError(t, os.WriteFile(s.local+"/other", []byte("abd"), 0o600))

	assert.Equal(t, copier.Count{Copied: 1, Verified: 1, Skipped: 1}, s.download())
	assert.Equal(t, s.read(s.remote), s.read(s.local))
	info, err := os.Stat(s.local + "/other")
	require.NoError(t, err)
	assert.Equal(t, fs.FileMode(0o600), info.Mode(), "a private file stays private")
}

func TestAFileOfThisVerySecondIsFetchedOnceThatIsOver(t *testing.T) {
	s := newScene(t)
	s.write(s.remote, tree{"new": "abc"})
	s.on("PROPFIND", always, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Date", lastYear.UTC().Format(http.TimeFormat))
		s.files.ServeHTTP(w, r)
	})
	assert.Equal(t, copier.Count{Copied: 1}, s.download())
	assert.Equal(t, []time.Duration{time.Second}, s.pauses)
}

func TestAWrongChecksumLeavesTheOldFile(t *testing.T) {
	for name, size := range map[string]int{"small": 10_000, "large": 4 << 20} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.checksums = true
			s.write(s.remote, tree{"f": noise(1, size)})
			s.write(s.local, tree{"f": "old"})
			damaged := noise(2, size)
			s.on("GET", always, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, damaged) })

			assert.Equal(t, copier.Count{Failed: 1}, s.download())
			assert.Equal(t, []string{"f: its checksum is not the one that the storage has for it"}, s.failures)
			assert.Equal(t, tree{"f": "old"}, s.read(s.local))

			s.on("GET", 1, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, damaged) })
			assert.Equal(t, copier.Count{Copied: 1, Verified: 1}, s.download())
		})
	}
}

func TestStorageThatRefusesToBeAskedForChecksumsIsStillRead(t *testing.T) {
	s := newScene(t)
	s.write(s.remote, sampleTree())
	s.intercept = func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("Want-Digest") != "" {
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
		return r.Header.Get("Want-Digest") != ""
	}
	assert.Equal(t, copier.Count{Copied: 5}, s.download())
}

func TestADownloadThatIsCutAgainAndAgainGoesOnFromWhereItWas(t *testing.T) {
	s := newScene(t)
	s.write(s.remote, tree{"f": noise(1, 100_000)})
	s.on("GET", always, s.cutAfter(14_096))

	assert.Equal(t, copier.Count{Copied: 1}, s.download())
	assert.Equal(t, s.read(s.remote), s.read(s.local))
	assert.Len(t, s.made("GET"), 10)
	assert.Equal(t, "GET /f bytes=90000-99999", s.made("GET")[9])
}

// leavePart makes a run that gets the first half of f, and is then refused.
func leavePart(s *scene) {
	s.write(s.remote, tree{"f": noise(1, 100_000)})
	s.intercept = func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("Range") != "" {
			status(http.StatusForbidden, "Gridshare-Refusal", "OutsideTerms")(w, r)
		} else if r.Method == http.MethodGet {
			s.cutAfter(50_000)(w, r)
		}
		return r.Method == http.MethodGet
	}
	require.Equal(s.t, copier.Count{Failed: 1}, s.download())
	require.NoFileExists(s.t, s.local+"/f")
	s.on("GET", 0, nil)
}

func TestTheNextRunContinuesADownload(t *testing.T) {
	s := newScene(t)
	s.checksums = true
	leavePart(s)
	assert.Equal(t, copier.Count{Copied: 1, Verified: 1}, s.download())
	assert.Equal(t, []string{"GET /f bytes=45904-99999"}, s.made("GET"))
	assert.Equal(t, s.read(s.remote), s.read(s.local))
}

func TestTwoVersionsAreNeverJoined(t *testing.T) {
	first := noise(1, 100_000)
	atBothEnds := "new" + first[3:len(first)-3] + "new"
	touch := func(s *scene) { assert.NoError(s.t, os.Chtimes(s.remote+"/f", lastYear, lastYear.Add(time.Hour))) }
	for name, change := range map[string]func(*scene){
		"another time":      func(s *scene) { s.write(s.remote, tree{"f": atBothEnds}); touch(s) },
		"another size":      func(s *scene) { s.write(s.remote, tree{"f": atBothEnds + "more"}) },
		"only the bytes":    func(s *scene) { s.write(s.remote, tree{"f": noise(2, len(first))}) },
		"only the checksum": func(s *scene) { s.write(s.remote, tree{"f": atBothEnds}); s.checksums = true },
		"after the listing, on storage that ignores If-Range": func(s *scene) {
			s.on("GET", 1, func(w http.ResponseWriter, r *http.Request) {
				s.write(s.remote, tree{"f": atBothEnds})
				touch(s)
				r.Header.Del("If-Range")
				s.files.ServeHTTP(w, r)
			})
		},
		"storage that ignores ranges": func(s *scene) {
			s.on("GET", always, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, first) })
		},
		"storage that sends another range": func(s *scene) {
			s.on("GET", 1, func(w http.ResponseWriter, r *http.Request) {
				r.Header.Set("Range", "bytes=45904-60000")
				s.files.ServeHTTP(w, r)
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			leavePart(s)
			change(s)
			assert.Equal(t, 1, s.download().Copied)
			assert.True(t, assert.ObjectsAreEqual(s.read(s.remote), s.read(s.local)), "the file is the storage's, and no part is left")
		})
	}
}

func TestAFileOfAnotherLengthThanListedFails(t *testing.T) {
	for _, content := range []string{"ab", "abcd"} {
		t.Run(content, func(t *testing.T) {
			s := newScene(t)
			s.write(s.remote, tree{"f": "abc"})
			s.on("GET", always, func(w http.ResponseWriter, _ *http.Request) {
				_ = http.NewResponseController(w).Flush() // so that no length is announced
				_, _ = io.WriteString(w, content)
			})
			assert.Equal(t, copier.Count{Failed: 1}, s.download())
			assert.Empty(t, s.read(s.local))
		})
	}
}

func TestPassingFaultsAreRetriedAndRefusalsAreNot(t *testing.T) {
	for name, test := range map[string]struct {
		answer          http.HandlerFunc
		times, requests int
		copied          int
		leastPause      time.Duration
	}{
		"a bad gateway":        {status(502), 5, 6, 1, 500 * time.Millisecond},
		"a lasting one":        {status(502), always, 6, 0, 500 * time.Millisecond},
		"no answer":            {func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, 2, 3, 1, 500 * time.Millisecond},
		"the rate limit":       {status(429, "Retry-After", "1"), 20, 21, 1, time.Second},
		"unavailable":          {status(503, "Retry-After", "30"), 2, 3, 1, 30 * time.Second},
		"unavailable for ever": {status(503, "Retry-After", "30"), always, 5, 0, 30 * time.Second},
		"a refusal":            {status(403, "Gridshare-Refusal", "ConditionFailed"), 1, 1, 0, 0},
		"a missing file":       {status(404), 1, 1, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.write(s.remote, tree{"f": "abc"})
			s.on("GET", test.times, test.answer)
			assert.Equal(t, copier.Count{Copied: test.copied, Failed: 1 - test.copied}, s.download())
			assert.Len(t, s.made("GET"), test.requests)
			require.Len(t, s.pauses, test.requests-1)
			for _, pause := range s.pauses {
				assert.GreaterOrEqual(t, pause, test.leastPause)
			}
		})
	}
}

func TestARunStopsWhenNothingMoreCanSucceed(t *testing.T) {
	for name, answer := range map[string]http.HandlerFunc{
		"403": status(403, "Gridshare-Refusal", "NotMember"), "502": status(502, "Gridshare-Refusal", "PeerUnreachable"),
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			for i := range 100 {
				s.write(s.remote, tree{fmt.Sprint(i): "abc"})
			}
			s.on("GET", always, answer)
			_, err := s.tryDownload()
			require.EqualError(t, err, "status "+name)
			assert.Less(t, len(s.made("GET")), 60)
		})
	}
}

func TestAnInterruptEndsADownload(t *testing.T) {
	s := newScene(t)
	var interrupt context.CancelCauseFunc
	s.ctx, interrupt = context.WithCancelCause(s.ctx)
	cause := errors.New("interrupted")
	s.write(s.remote, tree{"f": "abc"})
	s.on("GET", 1, func(_ http.ResponseWriter, r *http.Request) {
		interrupt(cause)
		<-r.Context().Done()
	})
	count, err := s.tryDownload()
	require.ErrorIs(t, err, cause)
	assert.Zero(t, count)
	assert.Empty(t, s.read(s.local))
}

func TestAListingCannotLeadOutOfTheTarget(t *testing.T) {
	s := newScene(t)
	outside := s.local
	s.local += "/target"
	s.write(s.local, tree{"./": ""})
	hrefs := []string{"/../up", "/..%2Fup", "/%2e%2e", outside + "/absolute", "/good", "/good"}
	s.intercept = func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method == "PROPFIND" {
			w.WriteHeader(http.StatusMultiStatus)
			fmt.Fprintf(w, `<multistatus xmlns="DAV:"><response><href>%s</href></response></multistatus>`,
				strings.Join(hrefs, "</href></response><response><href>"))
		} else {
			_, _ = io.WriteString(w, "content")
		}
		return true
	}
	assert.Equal(t, copier.Count{Copied: 1, Failed: 5}, s.download())
	assert.Equal(t, tree{"target/good": "content"}, s.read(outside))
}

func TestNothingIsWrittenThroughALinkOrOverAnotherKindOfEntry(t *testing.T) {
	s := newScene(t)
	outside := t.TempDir()
	before := tree{"kept/own": "mine", "is-dir/own": "mine", "is-file": "mine"}
	s.write(outside, tree{"secret": "mine"})
	s.write(s.local, before)
	for name, target := range map[string]string{"out": outside, "in": "kept", "file": outside + "/secret", "dangling": outside + "/new"} {
		require.NoError(t, os.Symlink(target, filepath.Join(s.local, name)))
	}
	s.write(s.remote, tree{"out/secret": "x", "in/own": "x", "file": "x", "dangling": "x", "is-dir": "x", "is-file/a": "x"})

	assert.Equal(t, copier.Count{Failed: 6}, s.download())
	assert.Equal(t, tree{"secret": "mine"}, s.read(outside))
	assert.Equal(t, before, s.read(s.local))
}

func thePart(s *scene) string {
	parts, err := filepath.Glob(s.local + "/.gridshare-*")
	require.NoError(s.t, err)
	require.Len(s.t, parts, 1)
	return parts[0]
}

func TestTheStorageCannotReplaceAPart(t *testing.T) {
	s := newScene(t)
	leavePart(s)
	s.write(s.remote, tree{filepath.Base(thePart(s)): "forged"})
	assert.Equal(t, copier.Count{Copied: 1}, s.download())
	assert.Equal(t, []string{"GET /f bytes=45904-99999"}, s.made("GET"))
}

func TestAPartThatIsALinkIsNotFollowed(t *testing.T) {
	s := newScene(t)
	leavePart(s)
	part := thePart(s)
	s.write(s.local, tree{"own": "mine"})
	require.NoError(t, errors.Join(os.Remove(part), os.Symlink("own", part)))
	assert.Equal(t, copier.Count{Failed: 1}, s.download())
	assert.Equal(t, tree{"own": "mine"}, s.read(s.local))
}

package copier_test

import (
	"context"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli/copier"
)

// withAndWithoutChecksums tells the test how many of so many files are to be verified.
func withAndWithoutChecksums(t *testing.T, test func(t *testing.T, s *scene, verified int)) {
	t.Parallel()
	for name, verified := range map[string]int{"checksums": 1, "none": 0} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.checksums = verified == 1
			test(t, s, verified)
		})
	}
}

func TestATreeIsUploadedAndThenOnlyWhatDiffers(t *testing.T) {
	withAndWithoutChecksums(t, func(t *testing.T, s *scene, verified int) {
		s.write(s.local, sampleTree())
		assert.Equal(t, copier.Count{Copied: 5, Verified: 5 * verified}, s.upload())
		assert.Equal(t, sampleTree(), s.read(s.remote))

		s.write(s.local, tree{"run1.dat": "uno"}) // of the same size, and older than the storage's
		assert.Equal(t, copier.Count{Copied: 1, Verified: verified, Skipped: 4}, s.upload())
		assert.Equal(t, s.read(s.local), s.read(s.remote))
		assert.Regexp(t, `^PUT /\.gridshare-\w+\.part$`, strings.Join(s.made("PUT"), "\n"))
	})
}

func TestADamagedUploadLeavesTheOldFile(t *testing.T) {
	withAndWithoutChecksums(t, func(t *testing.T, s *scene, verified int) {
		s.write(s.local, tree{"f": "the new content"})
		s.write(s.remote, tree{"f": "old"})
		keepHalf := func(w http.ResponseWriter, r *http.Request) {
			r.Body = io.NopCloser(io.LimitReader(r.Body, 7))
			s.files.ServeHTTP(w, r)
		}
		s.on("PUT", always, keepHalf)
		assert.Equal(t, copier.Count{Failed: 1}, s.upload())
		assert.Equal(t, tree{"f": "old"}, s.read(s.remote))

		s.on("PUT", 1, keepHalf)
		assert.Equal(t, copier.Count{Copied: 1, Verified: verified}, s.upload())
		assert.Equal(t, s.read(s.local), s.read(s.remote))
	})
}

func TestAGatewayThatUploadsAtomicallyGetsTheRealNameAndTheChecksum(t *testing.T) {
	s := newScene(t)
	s.atomic, s.checksums = true, true
	s.write(s.local, tree{"f": "abc"})
	s.on("PUT", always, func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "adler32=024d0127", r.Header.Get("Digest"))
		s.files.ServeHTTP(w, r)
	})
	assert.Equal(t, copier.Count{Copied: 1, Verified: 1}, s.upload())
	assert.Equal(t, []string{"PROPFIND /", "OPTIONS /", "PUT /f", "HEAD /f"}, s.requests)
}

func TestAMismatchAfterAnAtomicUploadDeletesNothing(t *testing.T) {
	s := newScene(t)
	s.atomic, s.checksums = true, true
	s.write(s.local, tree{"f": "abc"})
	s.on("PUT", always, func(w http.ResponseWriter, r *http.Request) {
		s.files.ServeHTTP(w, r)
		s.write(s.remote, tree{"f": "another member's"})
	})
	assert.Equal(t, copier.Count{Failed: 1}, s.upload())
	assert.Equal(t, tree{"f": "another member's"}, s.read(s.remote))
}

func TestTheGatewaysUnfinishedFilesAreNotCopied(t *testing.T) {
	s := newScene(t)
	s.write(s.remote, tree{
		".gridshare-tmp-ABCDEFGHIJKLMN27": "half", "d/.gridshare-tmp-234567OPQRSTUVWX/f": "half", ".gridshare-tmp-notes": "hers",
	})
	assert.Equal(t, copier.Count{Copied: 1}, s.download())
	assert.Equal(t, tree{".gridshare-tmp-notes": "hers", "d/": ""}, s.read(s.local))
}

func TestAnUploadIsNotRepeatedForAFaultAfterIt(t *testing.T) {
	for method, answer := range map[string]http.HandlerFunc{
		"HEAD": status(502),
		"MOVE": status(429, "Retry-After", "1"),
	} {
		t.Run(method, func(t *testing.T) {
			s := newScene(t)
			s.write(s.local, tree{"f": "abc"})
			s.on(method, 2, answer)
			assert.Equal(t, copier.Count{Copied: 1}, s.upload())
			assert.Len(t, s.made("PUT"), 1)
			assert.Equal(t, tree{"f": "abc"}, s.read(s.remote))
		})
	}
}

func TestAFileThatChangesDuringItsUploadIsSentAgain(t *testing.T) {
	s := newScene(t)
	s.write(s.local, tree{"f": "abc"})
	s.on("PUT", 1, func(w http.ResponseWriter, r *http.Request) {
		s.files.ServeHTTP(w, r)
		assert.NoError(t, os.WriteFile(s.local+"/f", []byte("xyz"), 0o644))
	})
	assert.Equal(t, copier.Count{Copied: 1}, s.upload())
	assert.Equal(t, tree{"f": "xyz"}, s.read(s.remote))
}

func TestAnInterruptedUploadIsRemoved(t *testing.T) {
	s := newScene(t)
	var interrupt context.CancelFunc
	s.ctx, interrupt = context.WithCancel(s.ctx)
	s.write(s.local, tree{"f": "abc"})
	s.on("PUT", 1, func(w http.ResponseWriter, r *http.Request) {
		s.files.ServeHTTP(w, r)
		interrupt()
	})
	_, err := s.tryUpload()
	require.ErrorIs(t, err, context.Canceled)
	assert.Empty(t, s.read(s.remote))
}

func TestAnUploadReplacesNoOtherKindOfEntry(t *testing.T) {
	s := newScene(t)
	before := tree{"is-dir/own": "hers", "is-file": "hers"}
	s.write(s.remote, before)
	s.write(s.local, tree{"is-dir": "x", "is-file/a": "x"})
	assert.Equal(t, copier.Count{Failed: 2}, s.upload())
	assert.Equal(t, before, s.read(s.remote))
}

func TestLocalLinksAreFollowedOnlyWhenAsked(t *testing.T) {
	s := newScene(t)
	s.write(s.local, tree{"dir/f": "abc"})
	for name, target := range map[string]string{"file": "dir/f", "dir/loop": ".."} {
		require.NoError(t, os.Symlink(target, s.local+"/"+name))
	}
	assert.Equal(t, copier.Count{Copied: 1, Failed: 2}, s.upload())
	assert.Contains(t, s.failures[0], "add -L")
	assert.Equal(t, tree{"dir/f": "abc"}, s.read(s.remote))

	s.followLinks = true
	assert.Equal(t, copier.Count{Copied: 1, Skipped: 1, Failed: 1}, s.upload())
	assert.Equal(t, []string{"dir/loop: it leads back to " + s.local}, s.failures)
	assert.Equal(t, tree{"dir/f": "abc", "file": "abc"}, s.read(s.remote))
}

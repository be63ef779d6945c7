package copier_test

import (
	"context"
	"fmt"
	"hash/adler32"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/webdav"

	"github.com/gridshare/gridshare/internal/cli/copier"
	"github.com/gridshare/gridshare/internal/cli/dav"
)

var lastYear = time.Now().AddDate(-1, 0, 0).Truncate(time.Second)

// A scene is a local directory, and a stand-in for the gateway that serves another.
type scene struct {
	t             *testing.T
	ctx           context.Context
	local, remote string
	server        *httptest.Server
	files         http.Handler

	checksums, atomic, followLinks bool
	// intercept may answer a request in place of the files. It is called for one request at a time.
	intercept func(w http.ResponseWriter, r *http.Request) (answered bool)

	serving sync.Mutex
	mu      sync.Mutex
	// Of the last run:
	requests []string // METHOD /PATH, and any range
	failures []string
	pauses   []time.Duration
}

func newScene(t *testing.T) *scene {
	t.Helper()
	t.Parallel()
	s := &scene{t: t, ctx: t.Context(), local: t.TempDir(), remote: t.TempDir()}
	s.files = &webdav.Handler{FileSystem: webdav.Dir(s.remote), LockSystem: webdav.NewMemLS()}
	s.server = httptest.NewServer(s)
	t.Cleanup(s.server.Close)
	return s
}

func (s *scene) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.serving.Lock()
	defer s.serving.Unlock()
	s.mu.Lock()
	s.requests = append(s.requests, strings.TrimSpace(r.Method+" "+r.URL.Path+" "+r.Header.Get("Range")))
	s.mu.Unlock()
	if content, err := os.ReadFile(s.remote + r.URL.Path); err == nil && s.checksums && r.Header.Get("Want-Digest") != "" {
		w.Header().Set("Digest", fmt.Sprintf("adler32=%08x", adler32.Checksum(content)))
	}
	if s.atomic && r.Method == http.MethodOptions {
		w.Header().Set("Gridshare-Upload", "atomic")
	}
	if s.intercept == nil || !s.intercept(w, r) {
		s.files.ServeHTTP(w, r)
	}
}

// on has the next so many requests of a method answered by a handler.
func (s *scene) on(method string, times int, answer http.HandlerFunc) {
	s.serving.Lock()
	defer s.serving.Unlock()
	s.intercept = func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method != method || times == 0 {
			return false
		}
		times--
		answer(w, r)
		return true
	}
}

const always = -1

func status(code int, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		http.Error(w, fmt.Sprint("status ", code), code)
	}
}

// cutAfter serves the start of an answer, and hangs up.
func (s *scene) cutAfter(size int64) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		whole := httptest.NewRecorder()
		s.files.ServeHTTP(whole, r)
		for name, values := range whole.Header() {
			w.Header()[name] = values
		}
		w.WriteHeader(whole.Code)
		if _, err := io.CopyN(w, whole.Body, size); err == nil {
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		}
	}
}

func (s *scene) Found(string, int64) copier.Meter { return s }
func (s *scene) Moved(int, int64)                 {}
func (s *scene) Close()                           {}
func (s *scene) Ignored(string)                   {}

func (s *scene) Failed(path string, why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failures = append(s.failures, fmt.Sprintf("%s: %v", strings.TrimPrefix(path, s.local+"/"), why))
}

func (s *scene) sleep(_ context.Context, d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pauses = append(s.pauses, d)
}

func (s *scene) run(start func(*copier.Copier)) (copier.Count, error) {
	s.mu.Lock()
	s.requests, s.failures, s.pauses = nil, nil, nil
	s.mu.Unlock()
	// Without kept connections, net/http repeats no request by itself.
	client := &dav.Client{HTTP: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, Sleep: s.sleep}
	c := copier.New(s.ctx, copier.Config{Client: client, Progress: s, Parallel: 4, FollowLinks: s.followLinks})
	start(c)
	return c.Wait()
}

func (s *scene) tryDownload() (copier.Count, error) {
	return s.run(func(c *copier.Copier) { c.Download(dav.Address(s.server.URL), dav.Entry{IsDir: true}, s.local, ".") })
}

func (s *scene) tryUpload() (copier.Count, error) {
	info, err := os.Stat(s.local)
	require.NoError(s.t, err)
	return s.run(func(c *copier.Copier) { c.Upload(s.local, info, dav.Address(s.server.URL), &dav.Entry{IsDir: true}) })
}

// download copies all of the remote directory into the local one, and upload does the reverse. Neither may stop early.
func (s *scene) download() copier.Count { return s.finished(s.tryDownload()) }
func (s *scene) upload() copier.Count   { return s.finished(s.tryUpload()) }

func (s *scene) finished(count copier.Count, err error) copier.Count {
	require.NoError(s.t, err)
	count.Bytes = 0
	return count
}

// made returns the last run's requests of one method.
func (s *scene) made(method string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.requests), func(request string) bool { return !strings.HasPrefix(request, method+" ") })
}

// A tree maps paths to contents. That of an empty directory ends in a slash.
type tree map[string]string

// write dates the files last year.
func (s *scene) write(dir string, files tree) {
	for name, content := range files {
		path := dir + "/" + name
		require.NoError(s.t, os.MkdirAll(filepath.Dir(path), 0o755))
		if !strings.HasSuffix(name, "/") {
			require.NoError(s.t, os.WriteFile(path, []byte(content), 0o644))
		}
		require.NoError(s.t, os.Chtimes(path, lastYear, lastYear))
	}
}

func (s *scene) read(dir string) tree {
	files := tree{}
	require.NoError(s.t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." || entry.Type() == fs.ModeSymlink {
			return err
		}
		delete(files, filepath.Dir(name)+"/")
		if entry.IsDir() {
			files[name+"/"] = ""
			return nil
		}
		content, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(content)
		return err
	}))
	return files
}

func noise(seed byte, size int) string {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(content)
	return string(content)
}

func sampleTree() tree {
	return tree{
		"run1.dat": "one", "empty": "", "void/": "", "raw/deep/run 2 #é?.dat": "two", "raw/100%25": "three",
		"raw/" + strings.Repeat("n", 255): "four",
	}
}

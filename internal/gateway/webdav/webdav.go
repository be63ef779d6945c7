// Package webdav is the gateway's backend for HTTPS storage: XRootD, dCache, EOS, and any other server of WebDAV or of
// plain files. It writes every request itself, and follows redirects so that no member sees a data node or a token.
package webdav

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

// The methods of RFC 4918 that are sent.
const (
	methodPropfind = "PROPFIND"
	methodMkcol    = "MKCOL"
	methodMove     = "MOVE"
)

// checksumPause is how long a server that cannot give a checksum is not asked again. XRootD hangs up each time.
const checksumPause = time.Minute

// A share is a backend.Backend.
type share struct {
	*pool
	home     string // HOST:PORT
	root     backend.Path
	question string // the body of a PROPFIND
}

// SeesLinks is false: WebDAV shows a link as its target.
func (*share) SeesLinks() bool { return false }

// Stat asks with PROPFIND or, on storage that has no WebDAV, with HEAD.
func (s *share) Stat(ctx context.Context, path backend.Path) (backend.Entry, error) {
	got, err := s.propfind(ctx, path, "0")
	if err != nil {
		return backend.Entry{}, err
	}
	switch got.StatusCode {
	case http.StatusMultiStatus:
		return readSelf(got)
	case http.StatusOK, http.StatusBadRequest, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		if err := got.failure(); errors.Is(err, refusal.GatewayChained) {
			return backend.Entry{}, err
		}
	default:
		return backend.Entry{}, got.failure()
	}
	if got, err = s.do(ctx, call{method: http.MethodHead, path: path}); err != nil {
		return backend.Entry{}, err
	}
	if got.StatusCode != http.StatusOK {
		return backend.Entry{}, got.failure()
	}
	got.discard()
	return describe(got), nil
}

// longestListedName is where XRootD cuts a name in a listing, one byte short of what a file system allows.
const longestListedName = 254

// mayBeMislisted reports whether a name in XRootD's listing needs a Stat to show that it is real.
func mayBeMislisted(name string) bool {
	return (len(name) == longestListedName || statLine.MatchString(name)) && backend.CheckName(name) == nil
}

// List streams a PROPFIND.
func (s *share) List(ctx context.Context, directory backend.Path, each func(backend.Entry) error) error {
	got, err := s.propfind(ctx, directory, "1")
	if err != nil {
		return err
	}
	if got.StatusCode != http.StatusMultiStatus {
		return got.failure()
	}
	defer got.Body.Close()
	return readMultistatus(got.Body, got.Request.URL, got.fromXRootD(), func(e backend.Entry) error {
		if e.Name == "" {
			return e.Problem
		}
		path := directory.Child(e.Name)
		if err := s.checkPath(path); err != nil {
			e.Problem = err
		} else if got.fromXRootD() && mayBeMislisted(e.Name) {
			switch _, err := s.Stat(ctx, path); {
			case !errors.Is(err, backend.ErrNotFound):
				e.Problem = cmp.Or(e.Problem, err)
			case statLine.MatchString(e.Name):
				return errGarbledListing
			default:
				e.Problem = refusal.UnsafePath.Errorf("XRootD leaves out the last byte of a name this long; its owner can rename it")
			}
		}
		return each(e)
	})
}

func describe(got answer) backend.Entry {
	modified, _ := http.ParseTime(got.Header.Get("Last-Modified")) // zero when there is none
	return backend.Entry{
		Size: got.ContentLength, Modified: modified, ETag: got.Header.Get("Etag"),
		ContentType: got.Header.Get("Content-Type"), ContentEncoding: got.Header.Get("Content-Encoding"),
	}
}

// Read asks for a closed range only, since XRootD answers an open one with nothing.
func (s *share) Read(ctx context.Context, path backend.Path, part backend.Range) (_ *backend.File, err error) {
	c := call{method: http.MethodGet, path: path}
	if part != backend.Whole {
		c.header = http.Header{"Range": {fmt.Sprintf("bytes=%d-%d", part.Offset, part.Offset+part.Length-1)}}
	}
	got, err := s.do(ctx, c)
	if err != nil {
		return nil, err
	}
	if got.StatusCode != http.StatusOK && (got.StatusCode != http.StatusPartialContent || part == backend.Whole) {
		if err = got.failure(); errors.Is(err, backend.ErrUnsupported) {
			if entry, _ := s.Stat(ctx, path); entry.IsDir {
				err = backend.ErrIsDirectory
			}
		}
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = got.Body.Close()
		}
	}()
	file, content := &backend.File{Entry: describe(got)}, bufio.NewReaderSize(got.Body, sniffBytes)
	// A body that ends only with its connection could be cut short unnoticed.
	unframed := got.ContentLength < 0 && len(got.TransferEncoding) == 0
	if part == backend.Whole && (unframed || mayBeDirectory(got, content)) {
		entry, err := s.Stat(ctx, path)
		switch {
		case err != nil:
			return nil, err
		case entry.IsDir:
			return nil, backend.ErrIsDirectory
		case unframed:
			file.Size = entry.Size
		}
	}
	var reader io.Reader = content
	if got.StatusCode == http.StatusPartialContent {
		file.Size, err = checkRange(got.Header.Get("Content-Range"), part)
	} else if part != backend.Whole { // the server has no ranges
		_, err = io.CopyN(io.Discard, content, part.Offset)
		reader = io.LimitReader(content, part.Length)
	}
	file.ReadCloser = struct {
		io.Reader
		io.Closer
	}{reader, got.Body}
	if err != nil {
		return nil, backend.BadAnswer(err)
	}
	return file, nil
}

// checkRange returns the file's size, or -1, from a Content-Range that names exactly the part that was asked for.
func checkRange(contentRange string, part backend.Range) (size int64, err error) {
	last := part.Offset + part.Length - 1
	sent, total, _ := strings.Cut(contentRange, "/")
	if size = parseSize(total); sent != fmt.Sprintf("bytes %d-%d", part.Offset, last) || (size >= 0 && size <= last) {
		return 0, refusal.BadStorageAnswer.Errorf("the storage sent another part of the file than was asked for; try again")
	}
	return size, nil
}

// sniffBytes is enough to tell a page from a file.
const sniffBytes = 64

// mayBeDirectory reports whether an answer to GET could be the page that storage makes of a directory, which XRootD
// sends without a type. Such pages link to paths outside the share, and may hold tokens.
func mayBeDirectory(got answer, content *bufio.Reader) bool {
	contentType := got.Header.Get("Content-Type")
	if contentType == "" {
		start, _ := content.Peek(sniffBytes) // a failed body fails the next read too
		contentType = http.DetectContentType(start)
	}
	mediaType, _, _ := mime.ParseMediaType(contentType) // empty when there is no sense in it
	return strings.HasSuffix(got.Request.URL.Path, "/") ||
		mediaType == "" || strings.Contains(mediaType, "html") || strings.HasSuffix(mediaType, "/xml")
}

// Write sends the content only to a server that asks for it with 100 Continue, so that a redirect can be followed.
func (s *share) Write(ctx context.Context, path backend.Path, content io.Reader, size int64) error {
	if size == 0 {
		content = nil
	}
	return s.change(ctx, call{method: http.MethodPut, path: path, upload: content, size: size})
}

// Mkdir sends MKCOL.
func (s *share) Mkdir(ctx context.Context, path backend.Path) error {
	return s.change(ctx, call{method: methodMkcol, path: path, slash: true})
}

// Remove sends DELETE. XRootD removes only an empty directory; other servers remove all that is in it.
func (s *share) Remove(ctx context.Context, path backend.Path, entry backend.Entry) error {
	return s.change(ctx, call{method: http.MethodDelete, path: path, slash: entry.IsDir})
}

// Rename sends MOVE.
func (s *share) Rename(ctx context.Context, from, to backend.Path, overwrite bool) error {
	if err := s.logIn(ctx); err != nil {
		return err
	}
	if err := s.checkPath(to); err != nil {
		return err
	}
	destination, xrootd := address(s.home, to, false), s.login.xrootd.Load()
	text := destination.String()
	if xrootd { // it does not undo escapes here, and trims spaces and bytes beyond ASCII from the end
		text = "https://" + destination.Host + destination.Path
		if last := text[len(text)-1]; last <= ' ' || last > '~' {
			text += "?"
		}
	}
	c := call{method: methodMove, path: from, header: http.Header{"Destination": {text}, "Overwrite": {"F"}}}
	if overwrite {
		c.header.Set("Overwrite", "T")
	}
	err := s.change(ctx, c)
	// Repeating a MOVE that has been done would delete its destination.
	if errors.Is(err, backend.ErrHungUp) {
		if _, gone := s.Stat(ctx, from); gone == nil {
			c.fresh = true
			err = s.change(ctx, c)
		}
	}
	if err == nil && xrootd && text != destination.String() { // another release may read the name in another way
		if _, err = s.Stat(ctx, to); errors.Is(err, backend.ErrNotFound) {
			err = refusal.BadStorageAnswer.Errorf("the storage gave the file another name than was asked for; list its directory")
		}
	}
	return err
}

// Checksum asks with Want-Digest (RFC 3230).
func (s *share) Checksum(ctx context.Context, path backend.Path, algorithm backend.Algorithm) ([]byte, error) {
	s.mu.Lock()
	paused := s.now().Before(s.noChecksum[algorithm])
	s.mu.Unlock()
	if paused {
		return nil, backend.ErrUnsupported
	}
	got, err := s.do(ctx, call{method: http.MethodHead, path: path, header: http.Header{"Want-Digest": {string(algorithm)}}})
	if err != nil {
		return nil, err
	}
	refusals := []int{http.StatusBadRequest, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented}
	if got.StatusCode != http.StatusOK && !slices.Contains(refusals, got.StatusCode) {
		return nil, got.failure()
	}
	got.discard()
	if got.StatusCode == http.StatusMethodNotAllowed && got.fromXRootD() { // it has no checksums at all
		s.mu.Lock()
		s.noChecksum[algorithm] = s.now().Add(checksumPause)
		s.mu.Unlock()
	}
	sums, _ := backend.ParseDigests(got.Header.Values("Digest")...) // one that cannot be read is left out
	if sum, found := sums[algorithm]; found {
		return sum, nil
	}
	return nil, backend.ErrUnsupported
}

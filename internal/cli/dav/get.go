package dav

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// A Download is the content of a file, from Offset to its end. A read that fails returns a passing error.
type Download struct {
	io.ReadCloser
	Offset   int64
	Checksum Checksum // of the whole file; zero unless it was asked for and the storage has one
}

// ErrChanged means that a file is no longer as it was listed. It is a passing error.
var ErrChanged = Passing(errors.New("it changed while it was being copied"))

// Get reads a file from an offset, or from its start if the storage serves no ranges or the file has changed.
func (c *Client) Get(ctx context.Context, at Address, file Entry, offset int64, withChecksum bool) (*Download, error) {
	header := http.Header{}
	if offset > 0 {
		header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, file.Size-1)) // XRootD mishandles an open range
		if validator := file.validator(); validator != "" {
			header.Set("If-Range", validator)
		}
	}
	response, err := c.read(ctx, http.MethodGet, at, header, withChecksum)
	if HasStatus(err, http.StatusRequestedRangeNotSatisfiable) {
		return nil, ErrChanged
	} else if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusPartialContent {
		offset = 0
	}
	if err := checkExtent(response, offset, file.Size); err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	return &Download{ReadCloser: body{response.Body}, Offset: offset, Checksum: readChecksum(response.Header)}, nil
}

// checkExtent makes sure that an answer claims to hold the rest of a file of the size that was listed.
func checkExtent(response *http.Response, offset, size int64) error {
	if response.StatusCode == http.StatusPartialContent {
		want, got := fmt.Sprintf("bytes %d-%d", offset, size-1), response.Header.Get("Content-Range")
		if extent, total, _ := strings.Cut(got, "/"); extent != want || (total != "*" && total != fmt.Sprint(size)) {
			return fmt.Errorf("%w, or the storage sent the wrong range (%.60q for %q)", ErrChanged, got, want)
		}
	} else if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the storage answered %d in place of the file", response.StatusCode)
	}
	if size != UnknownSize && response.ContentLength >= 0 && response.ContentLength != size-offset {
		return ErrChanged
	}
	return nil
}

// validator returns what If-Range may carry: a strong tag, or a date where there is no tag (RFC 9110, section 13.1.5).
func (e Entry) validator() string {
	switch {
	case strings.HasPrefix(e.ETag, `"`) && !strings.ContainsAny(e.ETag, "&?"): // the gateway refuses these two
		return e.ETag
	case e.ETag == "" && !e.Modified.IsZero():
		return e.Modified.UTC().Format(http.TimeFormat)
	}
	return ""
}

// Checksum asks the storage for a file's checksum. It is zero if the storage has none.
func (c *Client) Checksum(ctx context.Context, at Address) (Checksum, error) {
	if c.noChecksums.Load() {
		return Checksum{}, nil
	}
	return retried(ctx, c, func() (Checksum, error) {
		response, err := c.read(ctx, http.MethodHead, at, http.Header{}, true)
		if err != nil {
			return Checksum{}, err
		}
		_ = response.Body.Close()
		return readChecksum(response.Header), nil
	})
}

// read is a GET or HEAD. XRootD without checksums refuses one that asks for a checksum, so that is tried again without.
func (c *Client) read(ctx context.Context, method string, at Address, header http.Header, withChecksum bool) (*http.Response, error) {
	if !withChecksum || c.noChecksums.Load() {
		return c.do(ctx, method, at, header)
	}
	asking := header.Clone()
	asking.Set("Want-Digest", wantDigest)
	response, err := c.do(ctx, method, at, asking)
	if answer, ok := errors.AsType[*StatusError](err); !ok || answer.Code != "" ||
		!HasStatus(err, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented) {
		return response, err
	}
	if response, err = c.do(ctx, method, at, header); err == nil {
		c.noChecksums.Store(true)
	}
	return response, err
}

// body words the failure of an answer that has begun.
type body struct{ io.ReadCloser }

func (b body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = Passing(fmt.Errorf("the transfer was cut off: %w", err))
	}
	return n, err
}

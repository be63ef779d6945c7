package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strconv"

	"github.com/gridshare/gridshare/internal/gateway/backend"
)

func (t *transfer) options() (reply, error) {
	header := http.Header{"Allow": {allowedMethods}, "Dav": {"1"}, "Gridshare-Upload": {"atomic"}}
	return reply{status: http.StatusOK, header: header}, nil
}

// get answers GET and HEAD. The plain GET of a file takes one call to the storage.
func (t *transfer) get() (reply, error) {
	r := t.request
	if r.method == http.MethodGet && !r.at.slash && !r.conditional() && r.header.Get("Range") == "" {
		return t.sendFile()
	}
	entry, err := t.stat(t.ctx, r.at.path)
	switch {
	case err != nil:
		return reply{}, err
	case entry.IsDir:
		return t.sendDirectory()
	case r.stale(entry):
		return reply{}, errPrecondition
	case r.known(entry):
		return reply{status: http.StatusNotModified, header: describe(entry, http.Header{})}, nil
	case r.method == http.MethodHead:
		header, err := t.checksumHeaders()
		return reply{status: http.StatusOK, header: describe(entry, header)}, err
	}
	parts, applies := parseRanges(r.header.Get("Range"), entry.Size)
	switch {
	case !applies || !r.rangeApplies(entry):
		return t.sendFile()
	case len(parts) == 0:
		return reply{
			status: http.StatusRequestedRangeNotSatisfiable, header: http.Header{"Content-Range": {fmt.Sprint("bytes */", entry.Size)}},
			text: fmt.Sprintf("the range lies beyond the file, which has %d bytes", entry.Size),
		}, nil
	}
	return t.sendParts(entry, parts)
}

// describe adds a file's headers to header, and returns it.
func describe(e *backend.Entry, header http.Header) http.Header {
	header.Set("Content-Type", cmp.Or(e.ContentType, "application/octet-stream")) // or else net/http would guess
	if e.Size >= 0 {
		header.Set("Content-Length", strconv.FormatInt(e.Size, 10))
		header.Set("Accept-Ranges", "bytes")
	}
	if !e.Modified.IsZero() {
		header.Set("Last-Modified", modified(e).Format(http.TimeFormat))
	}
	if e.ETag != "" {
		header.Set("Etag", entityTag(e))
	}
	if e.ContentEncoding != "" {
		header.Set("Content-Encoding", e.ContentEncoding)
	}
	return header
}

func (t *transfer) sendFile() (reply, error) {
	header, noChecksum := t.checksumHeaders()
	file, err := t.storage.Read(t.ctx, t.request.at.path, backend.Whole)
	switch {
	case errors.Is(err, backend.ErrIsDirectory):
		return t.sendDirectory()
	case err != nil:
		return reply{}, notFoundBeneathFile(err)
	case noChecksum != nil:
		_ = file.Close() // nothing was read
		return reply{}, noChecksum
	}
	return reply{status: http.StatusOK, header: describe(&file.Entry, header), stream: func(w io.Writer) error {
		defer file.Close()
		return (&content{source: file, left: file.Size}).sendTo(w)
	}}, nil
}

func (t *transfer) sendParts(entry *backend.Entry, parts []backend.Range) (reply, error) {
	header, err := t.checksumHeaders()
	answer := reply{status: http.StatusPartialContent, header: describe(entry, header)}
	if len(parts) == 1 {
		header.Set("Content-Range", contentRange(parts[0], entry.Size))
		header.Set("Content-Length", strconv.FormatInt(parts[0].Length, 10))
		answer.stream = func(w io.Writer) error { return t.sendPart(w, entry, parts[0]) }
		return answer, err
	}
	contentType, boundary := header.Get("Content-Type"), multipart.NewWriter(nil).Boundary()
	header.Set("Content-Type", "multipart/byteranges; boundary="+boundary)
	header.Del("Content-Length")
	answer.stream = func(w io.Writer) error {
		out := multipart.NewWriter(w)
		_ = out.SetBoundary(boundary) // it is one of its own making
		for _, part := range parts {
			w, err := out.CreatePart(textproto.MIMEHeader{"Content-Type": {contentType}, "Content-Range": {contentRange(part, entry.Size)}})
			if err != nil {
				return err
			}
			if err := t.sendPart(w, entry, part); err != nil {
				return err
			}
		}
		return out.Close()
	}
	return answer, err
}

// sendPart sends a part of the file that entry describes, or fails if the file is by now another.
func (t *transfer) sendPart(w io.Writer, entry *backend.Entry, part backend.Range) error {
	file, err := t.storage.Read(t.ctx, t.request.at.path, part)
	if err != nil {
		return err
	}
	defer file.Close()
	if file.Size >= 0 && file.Size != entry.Size {
		return errChanged
	}
	c := content{source: file, left: part.Length}
	if t.request.conditional() { // the member will join this part to others
		c.verify = func() error {
			_ = file.Close() // it has been read to its end, and its connection can serve the next call
			now, err := t.stat(t.ctx, t.request.at.path)
			if err == nil && versionOf(now) != versionOf(entry) {
				return errChanged
			}
			return err
		}
	}
	return c.sendTo(w)
}

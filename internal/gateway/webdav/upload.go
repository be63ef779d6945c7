package webdav

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httputil"

	"github.com/gridshare/gridshare/internal/refusal"
)

// upload sends the body that the server has asked for, and returns its answer, which may come early if it is a refusal.
func (c *conn) upload(q call, request *http.Request) (*http.Response, error) {
	c.allow(0)
	source, sent := &uploadSource{Reader: q.upload, left: q.size, ended: make(chan error, 1)}, make(chan error, 1)
	go func() {
		err := c.sendBody(source, q.size)
		if source.failed {
			c.close()
		}
		c.allow(answerTimeout)
		sent <- err
	}()
	response, err := c.readAnswer(request, false)
	accepted := err == nil && succeeded(response)
	select {
	case failure := <-source.ended:
		if failure != nil {
			return nil, failure
		}
		if !accepted || <-sent == nil {
			return response, err
		}
	default:
		if !accepted {
			return response, err
		}
	}
	return nil, refusal.BadStorageAnswer.Errorf("the storage reported success before it had the whole file; upload it again")
}

func (c *conn) sendBody(source io.Reader, size int64) error {
	if size >= 0 {
		_, err := io.Copy(c.secured, source)
		return err
	}
	buffered := bufio.NewWriterSize(c.secured, 64<<10)
	if _, err := io.Copy(chunkWriter{httputil.NewChunkedWriter(buffered), buffered}, source); err != nil {
		return err
	}
	_, err := io.WriteString(c.secured, "0\r\n\r\n")
	return err
}

// A chunkWriter sends each chunk at once, together with its length.
type chunkWriter struct {
	chunks   io.Writer
	buffered *bufio.Writer
}

func (w chunkWriter) Write(p []byte) (int, error) {
	n, _ := w.chunks.Write(p) // Flush repeats its error
	return n, w.buffered.Flush()
}

// An uploadSource reports how an upload's content ended, before the last of it is sent.
type uploadSource struct {
	io.Reader
	left   int64      // negative when the size is not known
	ended  chan error // gets nil for content that is complete
	failed bool
}

func (s *uploadSource) Read(p []byte) (int, error) {
	if s.left > 0 && int64(len(p)) > s.left {
		p = p[:s.left] // the server would read any more as the lender's next request
	}
	n, err := s.Reader.Read(p)
	s.left -= int64(n)
	switch {
	case err == io.EOF && s.left > 0:
		err = io.ErrUnexpectedEOF
	case err == nil && s.left == 0:
		err = io.EOF
	}
	if err == io.EOF {
		s.ended <- nil
	} else if s.failed = err != nil; s.failed {
		s.ended <- err
	}
	return n, err
}

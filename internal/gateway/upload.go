package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/gridshare/gridshare/internal/refusal"
)

// An upload is a body that can be offered to one server after another, and sent to one.
type upload struct {
	source io.Reader
	length int64 // -1 when it is not known

	taker    atomic.Pointer[offer]
	complete atomic.Bool
	reading  sync.Mutex // held during each read, which the transport makes from a goroutine of its own
	over     bool
}

// An offer is the upload as the body of one request.
type offer struct {
	*upload
	asked *atomic.Bool // the server has said 100 Continue
}

var (
	errUploadTaken   = errors.New("the upload was begun on another connection")
	errUploadUnasked = errors.New("the storage did not ask for the upload with 100 Continue")
)

func (u *upload) open(asked *atomic.Bool) (io.ReadCloser, error) {
	if u.begun() {
		return nil, io.ErrUnexpectedEOF // why the transport wants it again
	}
	return io.NopCloser(&offer{u, asked}), nil
}

func (u *upload) begun() bool { return u.taker.Load() != nil }

func (o *offer) Read(p []byte) (int, error) {
	// The transport tires of waiting, and a server that then redirects would read the body as the lender's next request.
	if !o.asked.Load() {
		return 0, errUploadUnasked
	}
	o.reading.Lock()
	defer o.reading.Unlock()
	if o.taker.CompareAndSwap(nil, o); o.over || o.taker.Load() != o {
		return 0, errUploadTaken
	}
	n, err := o.source.Read(p)
	if err == io.EOF {
		o.complete.Store(true)
		return n, err
	}
	return n, badAnswer(err)
}

// put sends a file. By the time it returns nothing reads the source any more, for which it may have to call unblock.
func (s storage) put(ctx context.Context, at place, header http.Header, source io.Reader, length int64, unblock func()) (*http.Response, error) {
	c := call{method: http.MethodPut, at: at, header: header}
	if length == 0 {
		return s.do(ctx, c)
	}
	c.upload = &upload{source: source, length: length}
	response, err := s.do(ctx, c)
	complete := c.upload.complete.Load()
	if !c.upload.reading.TryLock() {
		if !complete {
			unblock()
		}
		c.upload.reading.Lock()
	}
	c.upload.over = true
	c.upload.reading.Unlock()
	if err == nil && !complete && succeeded(response) {
		discard(response)
		return nil, refusal.BadStorageAnswer.Errorf("the storage reported success before it had the whole file; upload it again")
	}
	return response, err
}

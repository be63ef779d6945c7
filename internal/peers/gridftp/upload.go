package gridftp

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"
)

// Store creates or replaces a file, and returns its size. It succeeds only if the server confirms the transfer and then
// shows a file of that size. An error from content is returned as it is.
//
// The server empties the file first, and keeps the part of an upload that fails. When the server or ctx ends the upload,
// Store does not wait for a Read of content that is under way.
func (s *Session) Store(ctx context.Context, path string, content io.Reader) (size int64, err error) {
	if err := checkPath(path); err != nil {
		return 0, err
	}
	defer s.watch(ctx)(&err)
	t, err := s.startTransfer(ctx, "STOR "+path)
	if err != nil {
		return 0, err
	}
	defer t.unwatch()
	defer t.reset()

	// The reply is awaited meanwhile, since a server that fails may just stop reading.
	u := &upload{transfer: t, content: content}
	_ = s.tunnel.SetDeadline(time.Time{}) // send sets the next
	go u.send()
	err = t.outcome(noTimeout)
	if !u.complete.Load() {
		s.Close() // or send, which may still run, could set a deadline for another command
	}
	switch failure := u.contentError.Load(); {
	case failure != nil:
		return 0, *failure
	case err != nil:
		return 0, err
	case !u.complete.Load():
		return 0, fmt.Errorf("%w: success before the upload's end", ErrBadReply)
	}
	stored, err := s.Stat(ctx, path)
	if err == nil && stored.Size != u.sent {
		err = fmt.Errorf("%w: %d bytes were sent, and the file has %d", ErrBadReply, u.sent, stored.Size)
	}
	return u.sent, err
}

type upload struct {
	transfer *transfer
	content  io.Reader

	sent         int64 // to be read once complete is set
	complete     atomic.Bool
	contentError atomic.Pointer[error]
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.content.Read(p)
	if err != nil && err != io.EOF {
		u.contentError.Store(new(err))
	}
	return n, err
}

// send copies the content, and then gives the server a time in which to reply.
func (u *upload) send() {
	t := u.transfer
	var err error
	if u.sent, err = io.Copy(t, u); err != nil {
		setTimeout(t.session.tunnel, abortTimeout)
		t.reset()
		return
	}
	setTimeout(t.session.tunnel, stallTimeout)
	u.complete.Store(true)
	// If the server does not see the end, it does not confirm the upload.
	if secured, ok := t.Conn.(*tls.Conn); ok {
		_ = secured.CloseWrite()
	}
	if tcp, ok := t.socket.(*net.TCPConn); ok {
		_ = tcp.CloseWrite()
	}
}

package gridftp

import (
	"context"
	"fmt"
	"io"
)

// Retrieve begins to download length bytes of a file from offset. file is what Stat has just said of it.
//
// The reader holds back the last bytes until the server has confirmed the transfer, and has shown that the file is still
// the same. So whoever has all the bytes has the right ones. The session is in use until the reader returns an error or
// io.EOF, which it does along with the last bytes. To stop before that, end ctx.
func (s *Session) Retrieve(ctx context.Context, path string, file Entry, offset, length int64) (io.Reader, error) {
	if err := checkPath(path); err != nil {
		return nil, err
	}
	command := fmt.Sprintf("ERET P %d %d %s", offset, length, path)
	if offset == 0 && length == file.Size {
		command = "RETR " + path
	}
	unwatch := s.watch(ctx)
	t, err := s.startTransfer(ctx, command)
	if err != nil {
		unwatch(&err)
		return nil, err
	}
	return &download{ctx: ctx, unwatch: unwatch, transfer: t, path: path, file: file, left: length}, nil
}

type download struct {
	ctx      context.Context
	unwatch  func(*error)
	transfer *transfer
	path     string
	file     Entry
	left     int64
	err      error
}

func (d *download) Read(p []byte) (n int, err error) {
	if d.err != nil {
		return 0, d.err
	}
	if d.left > 0 {
		n, err = d.transfer.Read(p[:min(int64(len(p)), d.left)])
		d.left -= int64(n)
	}
	switch {
	case d.left == 0:
		err = d.confirm()
	case err == nil:
		return n, nil
	default:
		err = d.transfer.abort(fmt.Errorf("%w: the data ended %d bytes early (%s)", ErrBadReply, d.left, err.Error()))
	}
	if d.unwatch(&err); err != nil {
		d.err = err
		return 0, err
	}
	d.err = io.EOF
	return n, io.EOF
}

func (d *download) confirm() error {
	if extra, _ := d.transfer.Read(make([]byte, 1)); extra > 0 { // how the connection ends is for the reply to tell
		return d.transfer.abort(ErrChanged)
	}
	if err := d.transfer.finish(); err != nil {
		return err
	}
	now, err := d.transfer.session.Stat(d.ctx, d.path)
	if err != nil && d.transfer.session.Closed() {
		return err
	}
	if err != nil || !sameFile(now, d.file) {
		return ErrChanged
	}
	return nil
}

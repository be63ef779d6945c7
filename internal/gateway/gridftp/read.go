package gridftp

import (
	"context"
	"io"
	"sync"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/peers/gridftp"
)

func (s *storage) Read(ctx context.Context, path backend.Path, part backend.Range) (*backend.File, error) {
	l, at, err := s.begin(ctx, path)
	if err != nil {
		return nil, s.explain(ctx, err)
	}
	d := &download{storage: s, login: l}
	d.ctx, d.cancel = context.WithCancel(ctx)
	if err := d.start(at, part); err != nil {
		d.release()
		d.cancel()
		return nil, s.explain(ctx, err)
	}
	return &backend.File{Entry: describe(at), ReadCloser: d}, nil
}

// A download has a login to itself, until its last byte.
type download struct {
	storage *storage
	login   *login
	ctx     context.Context
	cancel  context.CancelFunc
	content io.Reader
	done    sync.Once // the login is released or closed
}

func (d *download) start(at place, part backend.Range) (err error) {
	if err := at.file(); err != nil {
		return err
	}
	if part == backend.Whole {
		part.Length = at.entry.Size
	}
	switch {
	case at.entry.Size < 0:
		return gridftp.ErrBadReply
	case part.Offset+part.Length > at.entry.Size:
		return gridftp.ErrChanged
	}
	d.content, err = d.login.Retrieve(d.ctx, string(at.target), at.entry, part.Offset, part.Length)
	if err == nil && part.Length == 0 { // there is no last byte to hold back until the server has confirmed
		_, err = io.Copy(io.Discard, d.content)
		d.release()
	}
	return err
}

func (d *download) Read(p []byte) (int, error) {
	n, err := d.content.Read(p)
	if err != nil {
		d.release()
	}
	if err == io.EOF {
		return n, err
	}
	return n, d.storage.explain(d.ctx, err)
}

func (d *download) release() { d.done.Do(func() { d.storage.pool.release(d.login) }) }

func (d *download) Close() error {
	d.done.Do(d.login.Close)
	d.cancel()
	return nil
}

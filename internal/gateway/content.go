package gateway

import (
	"io"
	"sync"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

var (
	errWrongLength = refusal.BadStorageAnswer.Errorf("the storage sent more or fewer bytes than the file has; try again")
	errChanged     = refusal.BadStorageAnswer.Errorf("the file changed at the storage while it was being read; try again")
)

// content is a file on its way through. It withholds its last bytes until it has seen the end come where it should,
// so that whoever gets them all has the right file.
type content struct {
	source io.Reader
	left   int64        // negative when the length is not known
	verify func() error // if set, it is called at the end, and can still fail the content
	err    error
}

func (c *content) Read(p []byte) (n int, err error) {
	if c.err != nil {
		return 0, c.err
	}
	if c.left < 0 {
		n, err = c.source.Read(p)
	} else {
		n, err = c.readExactly(p)
	}
	// Only the bare io.EOF is a clean end. One that is wrapped is a lost connection.
	if err == io.EOF && c.verify != nil { //nolint:errorlint // see above
		if failure := c.verify(); failure != nil {
			err = failure
		}
	}
	if c.err = err; err != nil && err != io.EOF { //nolint:errorlint // likewise
		return 0, err
	}
	return n, err
}

func (c *content) readExactly(p []byte) (n int, err error) {
	if c.left > 0 {
		n, err = c.source.Read(p[:min(int64(len(p)), c.left)])
		c.left -= int64(n)
	}
	if err == nil && c.left == 0 {
		if _, err = io.ReadFull(c.source, make([]byte, 1)); err == nil {
			err = errWrongLength
		}
	}
	if err == io.EOF && c.left > 0 {
		err = errWrongLength
	}
	return n, err
}

// A withdrawable reader can be taken back for another use, until its first Read. A backend may read from a goroutine
// that outlives its Write.
type withdrawable struct {
	io.Reader
	decided   sync.Once
	withdrawn bool
}

func (w *withdrawable) Read(p []byte) (int, error) {
	if w.decided.Do(func() {}); w.withdrawn {
		return 0, io.ErrClosedPipe
	}
	return w.Reader.Read(p)
}

// withdraw reports whether nothing has been read. If so, nothing will be.
func (w *withdrawable) withdraw() bool {
	w.decided.Do(func() { w.withdrawn = true })
	return w.withdrawn
}

// bufferSize is the most that one read from a TLS connection gives.
const bufferSize = 16 << 10

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// sendTo writes content that comes from storage.
func (c *content) sendTo(w io.Writer) error {
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	_, err := io.CopyBuffer(w, c, buffer[:])
	return backend.BadAnswer(err)
}

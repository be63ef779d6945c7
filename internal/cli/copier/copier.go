// Package copier copies files and trees between the local disk and the gateway, for cp.
//
// A file gets its name only once it is whole and checked. What is complete already is skipped, so that a copy which
// was cut short can simply be run again.
package copier

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync"

	"github.com/gridshare/gridshare/internal/cli/dav"
)

// maxDepth ends a tree that a symbolic link on the storage makes endless.
const maxDepth = 128

var (
	errTooDeep  = fmt.Errorf("it lies more than %d directories deep; a symbolic link may lead in a circle", maxDepth)
	errChecksum = dav.Passing(errors.New("its checksum is not the one that the storage has for it"))
)

// temporaryName matches the names of unfinished files and directories: cp's own, and the gateway's. They are never copied.
var temporaryName = regexp.MustCompile(`^\.gridshare-([0-9a-f-]+\.part|tmp-[A-Z2-7]{16})$`)

// Progress is told what happens, from many goroutines. Its paths and errors hold the storage's text as it came.
type Progress interface {
	// Found announces a file that will be copied or skipped. Its size may be dav.UnknownSize.
	Found(path string, size int64) Meter
	Failed(path string, why error)
	// Ignored reports a temporary file of another copy.
	Ignored(path string)
}

// A Meter follows one file.
type Meter interface {
	// Moved reports that n more bytes have crossed the network, up to an offset in the file.
	Moved(n int, offset int64)
	Close()
}

// A Count says how a copy went.
type Count struct {
	Copied   int   `json:"copied"`
	Verified int   `json:"verified"` // those of Copied that were checked against a checksum
	Skipped  int   `json:"skipped"`  // complete already
	Failed   int   `json:"failed"`   // files, and directories that could not be read or made
	Bytes    int64 `json:"bytes"`    // the size of those Copied
}

// Config is what a Copier works with.
type Config struct {
	Client      *dav.Client
	Progress    Progress
	Parallel    int  // how many files are copied at once
	FollowLinks bool // upload what local symbolic links lead to
}

// A Copier makes one run: any number of calls of Download or Upload, and then Wait.
type Copier struct {
	Config
	ctx     context.Context
	stop    context.CancelCauseFunc
	files   chan struct{} // holds a token for each running transfer
	walkers chan struct{} // and this for each directory that has a goroutine of its own
	running sync.WaitGroup

	atomicPuts func() (bool, error) // asks the gateway once

	mu      sync.Mutex
	count   Count
	outages int // files in a row that failed because a server was down
}

// New starts a run, which stops early if ctx ends.
func New(ctx context.Context, config Config) *Copier {
	c := &Copier{Config: config, files: make(chan struct{}, config.Parallel), walkers: make(chan struct{}, config.Parallel)}
	c.ctx, c.stop = context.WithCancelCause(ctx)
	return c
}

// Wait ends the run. An error says why it stopped early, in which case the count leaves out what was not reached.
func (c *Copier) Wait() (Count, error) {
	c.running.Wait()
	defer c.stop(nil)
	return c.count, context.Cause(c.ctx)
}

// An outcome is how a file came to be complete.
type outcome int

const (
	skipped outcome = iota
	copied
	verified
)

// startFile waits for a free turn, and then has a file copied in the background, with retries.
func (c *Copier) startFile(group *sync.WaitGroup, path string, meter Meter, attempt func() (outcome, int64, error)) {
	c.files <- struct{}{}
	group.Go(func() {
		defer func() { <-c.files }()
		defer meter.Close()
		if c.ctx.Err() != nil {
			return
		}
		var how outcome
		var size int64
		err := c.Client.Retry(c.ctx, func() (err error) {
			how, size, err = attempt()
			return err
		})
		if err != nil {
			c.Fail(path, err)
			return
		}
		c.succeed(how, size)
	})
}

// startDirectory walks a directory in the background if there is room, and otherwise at once.
func (c *Copier) startDirectory(group *sync.WaitGroup, path string, walk func() error) {
	run := func() {
		if c.ctx.Err() != nil {
			return
		}
		if err := walk(); err != nil {
			c.Fail(path, err)
		}
	}
	select {
	case c.walkers <- struct{}{}:
		group.Go(func() {
			defer func() { <-c.walkers }()
			run()
		})
	default:
		run()
	}
}

func (c *Copier) succeed(how outcome, size int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if how == skipped {
		c.count.Skipped++
		return
	}
	c.outages = 0
	c.count.Copied++
	c.count.Bytes += size
	if how == verified {
		c.count.Verified++
	}
}

// Fail counts something as not copied. It stops the run if all that remains would fail in the same way.
func (c *Copier) Fail(path string, why error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return
	}
	if dav.IsOutage(why) {
		c.outages++
	}
	c.count.Failed++
	if dav.ShutsOut(why) || c.outages > c.Parallel {
		c.stop(why)
		return
	}
	c.Progress.Failed(path, why)
}

// join names an entry of a local directory. Unlike filepath.Join it does not clean the name, which may be a bad one.
func join(dir, name string) string {
	if dir == "." {
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}

// metered reports how far a file has been read, and ends a long read when the run stops.
type metered struct {
	ctx    context.Context
	source io.Reader
	meter  Meter // may be nil
	offset int64
}

func (m *metered) Read(p []byte) (int, error) {
	if m.ctx.Err() != nil {
		return 0, context.Cause(m.ctx)
	}
	n, err := m.source.Read(p)
	if m.offset += int64(n); m.meter != nil {
		m.meter.Moved(n, m.offset)
	}
	return n, err
}

// matches reports whether the first size bytes of a file have a checksum.
func (c *Copier) matches(sum dav.Checksum, file io.ReaderAt, size int64) (bool, error) {
	return sum.Matches(c.read(file, size, nil))
}

func (c *Copier) read(file io.ReaderAt, size int64, meter Meter) io.Reader {
	return &metered{ctx: c.ctx, source: io.NewSectionReader(file, 0, size), meter: meter}
}

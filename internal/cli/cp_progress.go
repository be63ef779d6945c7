package cli

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/mattn/go-runewidth"
	"github.com/vbauerster/cupwriter"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/gridshare/gridshare/internal/cli/copier"
	"github.com/gridshare/gridshare/internal/cli/screen"
	"github.com/gridshare/gridshare/internal/duration"
)

const (
	// barFrom is the size from which a file has a bar of its own. Those of smaller ones would only flicker.
	barFrom = 4 << 20
	// The columns to the left and the right of a bar.
	labelWidth, figuresWidth = 22, 39
)

// progress shows the failures of cp as they happen, and on a terminal its bars beneath them. The bars read the
// counters when they are drawn, so that a transfer never waits for the terminal.
type progress struct {
	messages *app
	bars     *mpb.Progress // nil without a terminal
	total    *mpb.Bar

	files, ended atomic.Int64
	all          tally
}

// A lockedWriter lets many goroutines write.
type lockedWriter struct {
	mu  sync.Mutex
	out io.Writer
}

func (w *lockedWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.out.Write(p)
}

// A tally is the state of one bar, in bytes.
type tally struct {
	size, done atomic.Int64
	moved      atomic.Int64 // what of done was neither skipped nor there from an earlier run
}

func (a *app) newProgress(quiet bool) *progress {
	p := &progress{messages: &app{Env: a.Env}}
	p.messages.Stderr = &lockedWriter{out: a.Stderr}
	if out, ok := a.Stderr.(*os.File); ok && !quiet && term.IsTerminal(int(out.Fd())) && a.Getenv("TERM") != "dumb" {
		terminal := sizedTerminal{cupwriter.New(fromLeftEdge{out}, false)}
		terminal.SetTermFd(int(out.Fd()))
		p.bars = mpb.New(mpb.WithConsoleWriter(terminal))
		p.messages.Stderr = screen.Relay{Writer: p.bars, To: a.screenOf(out)}
		label := func() string { return fmt.Sprintf("%d of %s", p.ended.Load(), plural(int(p.files.Load()), "file")) }
		p.total = p.addBar(&p.all, label, mpb.BarPriority(math.MaxInt))
	}
	return p
}

// A sizedTerminal always has a size. A serial line or a container may report none.
type sizedTerminal struct{ *cupwriter.Writer }

func (s sizedTerminal) GetTermSize() (width, height int, err error) {
	width, height, _ = s.Writer.GetTermSize()
	return cmp.Or(max(width, 0), 80), cmp.Or(max(height, 0), 24), nil
}

// fromLeftEdge starts each frame in the first column, where an echoed key such as ^C would shift it and leave a line behind.
type fromLeftEdge struct{ terminal io.Writer }

func (w fromLeftEdge) Write(frame []byte) (int, error) {
	n, err := w.terminal.Write(append([]byte{'\r'}, frame...))
	return max(n-1, 0), err
}

func (p *progress) addBar(t *tally, label func() string, options ...mpb.BarOption) *mpb.Bar {
	started, style := p.messages.Now(), mpb.BarStyle().Build()
	bar := mpb.BarFillerFunc(func(w io.Writer, state decor.Statistics) error {
		state.Total, state.Current = t.size.Load(), t.done.Load()
		return style.Fill(w, state)
	})
	left := decor.Any(func(decor.Statistics) string {
		return runewidth.FillRight(runewidth.Truncate(label(), labelWidth, "..."), labelWidth)
	})
	right := decor.Any(func(decor.Statistics) string {
		return runewidth.FillRight(t.figures(p.messages.Now().Sub(started)), figuresWidth)
	})
	added, _ := p.bars.Add(0, bar, append(options, mpb.PrependDecorators(left), mpb.AppendDecorators(right))...)
	return added // nil once the terminal has failed
}

// figures gives the amount, and once there is one, the rate and the time that remains.
func (t *tally) figures(elapsed time.Duration) string {
	size, done := t.size.Load(), t.done.Load()
	figures := fmt.Sprintf("%7s/%-7s", humanize.IBytes(uint64(done)), humanize.IBytes(uint64(size)))
	if rate := float64(t.moved.Load()) / elapsed.Seconds(); rate >= 1 && elapsed >= time.Second {
		figures += fmt.Sprintf(" %7s/s", humanize.IBytes(uint64(rate)))
		if done < size {
			figures += fmt.Sprintf("  %s left", duration.Approx(time.Duration(float64(size-done)/rate*float64(time.Second))))
		}
	}
	return figures
}

// close leaves the bar of the total on the screen if everything was copied.
func (p *progress) close(complete bool) {
	if p.total != nil {
		p.total.Abort(!complete)
		p.bars.Wait()
	}
}

func (p *progress) Failed(path string, why error) {
	if path != "" {
		why = fmt.Errorf("%s: %w", safe(path), why)
	}
	p.messages.complain(why)
}

func (p *progress) Ignored(path string) {
	p.messages.note("left out %s, the temporary file of another copy", safe(path))
}

func (p *progress) Found(path string, size int64) copier.Meter {
	m := &meter{progress: p, name: safe(filepath.Base(path))}
	m.size.Store(max(size, 0))
	p.files.Add(1)
	p.all.size.Add(max(size, 0))
	return m
}

// A meter follows one file.
type meter struct {
	progress *progress
	name     string
	tally

	mu     sync.Mutex // an upload that has failed may be read once more
	bar    *mpb.Bar
	closed bool
}

func (m *meter) Moved(n int, offset int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	offset = min(offset, m.size.Load())
	m.progress.all.done.Add(offset - m.done.Swap(offset))
	m.moved.Add(int64(n))
	m.progress.all.moved.Add(int64(n))
	if m.bar == nil && m.progress.bars != nil && m.size.Load() >= barFrom && m.progress.files.Load() > 1 {
		m.bar = m.progress.addBar(&m.tally, func() string { return m.name })
	}
}

func (m *meter) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.progress.all.done.Add(m.size.Load() - m.done.Load())
	m.progress.ended.Add(1)
	if m.bar != nil {
		m.bar.Abort(true)
	}
}

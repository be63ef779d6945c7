package edge

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// limitedLog is the handler of Gate.Log. A line is about a request if its context has a connKey.
type limitedLog struct {
	slog.Handler
	*allowance
}

type allowance struct {
	now     func() time.Time
	lines   *rate.Limiter
	dropped atomic.Int64
}

func limitLines(handler slog.Handler, now func() time.Time) limitedLog {
	return limitedLog{handler, &allowance{now: now, lines: rate.NewLimiter(anonymousLinesPerSecond, anonymousLinesAtOnce)}}
}

func (r limitedLog) Handle(ctx context.Context, line slog.Record) error {
	if ctx.Value(connKey{}) == nil || line.Level >= slog.LevelWarn || namesUser(line) {
		return r.Handler.Handle(ctx, line)
	}
	if !r.lines.AllowN(r.now(), 1) {
		r.dropped.Add(1)
		return nil
	}
	if dropped := r.dropped.Swap(0); dropped > 0 {
		line = line.Clone()
		line.AddAttrs(slog.Int64("lines_left_out", dropped))
	}
	return r.Handler.Handle(ctx, line)
}

func (r limitedLog) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedLog{r.Handler.WithAttrs(attrs), r.allowance}
}

func (r limitedLog) WithGroup(name string) slog.Handler {
	return limitedLog{r.Handler.WithGroup(name), r.allowance}
}

func namesUser(line slog.Record) (named bool) {
	line.Attrs(func(attr slog.Attr) bool {
		named = attr.Key == "user"
		return !named
	})
	return named
}

// serverErrors takes net/http's own lines. Those about handshakes are limited in rate and length, since they quote the peer.
type serverErrors struct{ slog.Handler }

func (s serverErrors) Handle(ctx context.Context, line slog.Record) error {
	if strings.HasPrefix(line.Message, "http: TLS handshake error") {
		ctx, line.Message = context.WithValue(ctx, connKey{}, (*conn)(nil)), Clip(line.Message)
	}
	return s.Handler.Handle(ctx, line)
}

// Clip keeps a caller's text from filling the log.
func Clip(text string) string {
	const longest = 500
	if len(text) > longest {
		return text[:longest] + "..."
	}
	return text
}

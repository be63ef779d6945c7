package webdav

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

// maxRedirects leaves room for a federation, a site's redirector and a few data nodes that decline.
const maxRedirects = 8

// The headers by which gateways know each other.
const (
	// ForwardedHeader marks every request that a gateway makes. No gateway serves one, since it would take it for the
	// lender's own, and so let her borrowers use what she has only borrowed.
	ForwardedHeader = "Gridshare-Forwarded"
	// RefusalHeader holds the code of a refusal by a gateway. An answer of the storage's has none.
	RefusalHeader = "Gridshare-Refusal"
)

// A call is a request to storage.
type call struct {
	method string
	path   backend.Path
	slash  bool // the path gets a final slash, which some servers need for a directory
	header http.Header
	xml    string    // a short body, or else
	upload io.Reader // one that streams
	size   int64     // of the upload; -1 when it is not known
	fresh  bool      // it needs a new connection
}

func (c call) changes() bool {
	return c.method != http.MethodGet && c.method != http.MethodHead && c.method != methodPropfind
}

// An answer is a response whose body must be closed.
type answer struct {
	*http.Response
	certificate *x509.Certificate // the server's
	uploaded    bool              // the server asked for the upload, so some of it is gone
}

func succeeded(r *http.Response) bool {
	return r.StatusCode == http.StatusOK || r.StatusCode == http.StatusCreated || r.StatusCode == http.StatusNoContent
}

func (a answer) fromXRootD() bool {
	return strings.HasPrefix(strings.ToLower(a.Header.Get("Server")), "xrootd")
}

// address returns the URL of a path on a server.
func address(host string, path backend.Path, slash bool) *url.URL {
	u := &url.URL{Scheme: "https", Host: strings.TrimSuffix(host, ":443"), Path: string(path)}
	if slash {
		u.Path = string(path.Child(""))
	}
	u.RawPath = strings.ReplaceAll(u.EscapedPath(), ";", "%3B") // servlet containers drop all from a plain semicolon on
	return u
}

// do makes a call and follows its redirects. Its refusals name hosts, and never a data node's path or token.
func (s *share) do(ctx context.Context, c call) (answer, error) {
	if err := s.logIn(ctx); err != nil {
		return answer{}, err
	}
	if err := s.checkPath(c.path); err != nil {
		return answer{}, err
	}
	var home *x509.Certificate
	to := address(s.home, c.path, c.slash)
	for range 1 + maxRedirects {
		got, err := s.send(ctx, c, to)
		if err != nil {
			return answer{}, err
		}
		if got.StatusCode == http.StatusUnauthorized {
			s.login.accepted.Store(false)
		}
		if got.fromXRootD() && strings.Contains(string(c.path), "?") { // a data node, behind a door of another make
			got.discard()
			return answer{}, errQuestionMark
		}
		if !isRedirect(got.StatusCode, c.method) {
			return got, nil
		}
		got.discard()
		if got.uploaded {
			return answer{}, refusal.BadStorageAnswer.Errorf(
				"%s redirected the upload after accepting it, and the gateway keeps no copy to send again", to.Host)
		}
		home = cmp.Or(home, got.certificate)
		from := to
		if to, err = s.follow(c, got.Response, home); err != nil {
			return answer{}, err
		}
		// A server renames only within itself, so the Destination follows to one that has the same paths.
		if rest, moves := strings.CutPrefix(c.header.Get("Destination"), "https://"+from.Host+"/"); moves && to.Path == from.Path {
			c.header = c.header.Clone()
			c.header.Set("Destination", "https://"+to.Host+"/"+rest)
		}
	}
	return answer{}, refusal.BadStorageAnswer.Errorf("the storage redirected more than %d times; try again later", maxRedirects)
}

// send makes one request. A server may close a kept connection at any time, so a request that fails on one is sent
// again on a new one, unless that could do harm.
func (s *share) send(ctx context.Context, c call, to *url.URL) (answer, error) {
	server, err := serverOf(to)
	if err != nil {
		return answer{}, backend.BadAnswer(err)
	}
	if !c.fresh {
		if kept := s.reuse(server); kept != nil {
			got, err := s.exchange(ctx, kept, c, to)
			if err == nil || got.uploaded || c.method == methodMove || ctx.Err() != nil || errors.Is(err, os.ErrDeadlineExceeded) {
				return got, unreachable(server, err)
			}
		}
	}
	dialled, err := s.dial(ctx, server)
	if err != nil {
		return answer{}, unreachable(server, err)
	}
	got, err := s.exchange(ctx, dialled, c, to)
	return got, unreachable(server, err)
}

// queryText is what follows a question mark, where a server that garbles its answer may repeat a token.
var queryText = regexp.MustCompile(`\?[^\s"]*`)

func unreachable(server egress.HostPort, err error) error {
	if err == nil {
		return nil
	}
	if text := err.Error(); strings.Contains(text, "malformed") {
		err = errors.New(queryText.ReplaceAllString(text, "?..."))
	}
	return backend.Unreachable(server.String(), err)
}

// change makes a call whose answer is its status alone.
func (s *share) change(ctx context.Context, c call) error {
	got, err := s.do(ctx, c)
	if err != nil {
		return err
	}
	if !succeeded(got.Response) {
		return got.failure()
	}
	got.discard()
	if c.upload != nil && !got.uploaded {
		return refusal.BadStorageAnswer.Errorf("the storage reported success without asking for the file; upload it again")
	}
	return nil
}

// discard closes an answer, and returns its body if that is short. Reading it lets the connection be used again.
func (a answer) discard() (text []byte) {
	const short = 8 << 10
	if a.ContentLength > 0 && a.ContentLength <= short {
		text, _ = io.ReadAll(a.Body) // a failure costs only the connection
	}
	_ = a.Body.Close()
	return text
}

// kindsByStatus says what storage means by a status.
var kindsByStatus = map[int]backend.Kind{
	http.StatusUnauthorized:          backend.ErrDenied,
	http.StatusForbidden:             backend.ErrDenied,
	http.StatusProxyAuthRequired:     backend.ErrDenied,
	http.StatusNotFound:              backend.ErrNotFound,
	http.StatusGone:                  backend.ErrNotFound,
	http.StatusMethodNotAllowed:      backend.ErrUnsupported,
	http.StatusNotImplemented:        backend.ErrUnsupported,
	http.StatusConflict:              backend.ErrConflict,
	http.StatusLengthRequired:        backend.ErrNeedsLength,
	http.StatusPreconditionFailed:    backend.ErrExists,
	http.StatusRequestEntityTooLarge: backend.ErrNoSpace,
	http.StatusInsufficientStorage:   backend.ErrNoSpace,
	http.StatusRequestURITooLong:     backend.ErrBadName,
	http.StatusLocked:                backend.ErrLocked,
	http.StatusRequestTimeout:        backend.ErrBusy,
	http.StatusTooManyRequests:       backend.ErrBusy,
	http.StatusServiceUnavailable:    backend.ErrBusy,
	http.StatusMultiStatus:           backend.ErrPartlyDone,
}

// kindsByText reads XRootD's errors, most of which have the status 500 and end in the system's own words.
var kindsByText = map[string]backend.Kind{
	"no such file or directory": backend.ErrNotFound,
	"permission denied":         backend.ErrDenied,
	"operation not permitted":   backend.ErrDenied,
	"read-only file system":     backend.ErrDenied,
	"file exists":               backend.ErrExists,
	"is a directory":            backend.ErrIsDirectory,
	"not a directory":           backend.ErrNotDirectory,
	"directory not empty":       backend.ErrNotEmpty,
	"file name too long":        backend.ErrBadName,
	"no space left on device":   backend.ErrNoSpace,
	"disk quota exceeded":       backend.ErrNoSpace,
	"file too large":            backend.ErrNoSpace,
}

// failure closes an answer that is not the one hoped for, and returns its meaning. Its text goes no further, since it
// may repeat a data node's address with its token.
func (a answer) failure() error {
	text := strings.ToLower(string(a.discard()))
	if a.Header.Get(RefusalHeader) == refusal.GatewayChained.Name {
		return refusal.GatewayChained.Errorf("that is a gateway's address, and access that comes through a group cannot be shared on")
	}
	kind, known := kindsByText[strings.Trim(text[strings.LastIndexByte(text, ';')+1:], " \r\n\x00")]
	if !known {
		kind, known = kindsByStatus[a.StatusCode]
	}
	switch {
	case known:
	case a.StatusCode >= http.StatusInternalServerError:
		kind = backend.ErrFailed
	case a.StatusCode >= http.StatusBadRequest:
		kind = backend.ErrRejected
	default:
		return refusal.BadStorageAnswer.Errorf("the storage answered %s with status %d, which the gateway cannot use",
			a.Request.Method, a.StatusCode)
	}
	return fmt.Errorf("%w: %s got status %d", kind, a.Request.Method, a.StatusCode)
}

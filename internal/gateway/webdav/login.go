package webdav

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

// loginPause is how long a server is left alone by a stored proxy that it does not accept. dCache blocks an address
// after three 401s, and all lenders share ours.
const loginPause = time.Minute

// A login is what is known of a stored proxy's standing at a server.
type login struct {
	accepted atomic.Bool // false at first, and after any 401
	xrootd   atomic.Bool

	trying      chan struct{} // a lock that can be waited for with a context
	pausedUntil time.Time
}

func newLogin() login { return login{trying: make(chan struct{}, 1)} }

// logIn lets one request find out whether the server accepts the proxy, while the others wait. It asks for the share's
// root, so that a 401 for some path of a member's choosing shuts nobody else out.
func (s *share) logIn(ctx context.Context) error {
	l := &s.login
	if l.accepted.Load() {
		return nil
	}
	select {
	case l.trying <- struct{}{}:
		defer func() { <-l.trying }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if l.accepted.Load() {
		return nil
	}
	if s.now().Before(l.pausedUntil) {
		return fmt.Errorf("%w: it was not asked again", backend.ErrNotAdmitted)
	}
	got, err := s.send(ctx, call{method: http.MethodHead}, address(s.home, s.root, false))
	if err != nil {
		return err
	}
	got.discard()
	if got.StatusCode == http.StatusUnauthorized {
		l.pausedUntil = s.now().Add(loginPause)
		return fmt.Errorf("%w: status 401", backend.ErrNotAdmitted)
	}
	l.xrootd.Store(got.fromXRootD())
	l.accepted.Store(true)
	return nil
}

var errQuestionMark = refusal.UnsafePath.Errorf(
	"XRootD ends a path at a question mark, even an escaped one, so it cannot serve this name; its owner can rename it")

// checkPath refuses a path that this server would read as another. It needs logIn.
func (s *share) checkPath(path backend.Path) error {
	if s.login.xrootd.Load() && strings.Contains(string(path), "?") {
		return errQuestionMark
	}
	return nil
}

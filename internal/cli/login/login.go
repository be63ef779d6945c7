package login

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gridshare/gridshare/internal/durable"
	"github.com/gridshare/gridshare/internal/webproxy"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// retryEvery is how often a refresh that failed is tried again, while the old token lasts.
const retryEvery = 30 * time.Second

// ErrNotLoggedIn means that there is no login for the server.
var ErrNotLoggedIn = errors.New("you are not logged in")

// A Login is the user's standing with one server's issuer. Goroutines and processes can share it.
type Login struct {
	Path   string // of its file, which may not exist
	server string
	http   *http.Client
	now    func() time.Time

	mu      sync.Mutex
	current *grant
	retry   time.Time // of a refresh that failed
}

// For returns the login for a server, and reads nothing yet. The grid CAs may be nil.
func For(server string, getenv func(string) string, trust *gsi.Trust, now func() time.Time) *Login {
	l := &Login{server: serverOf(server), http: issuerClient(webproxy.New(getenv), trust, now), now: now}
	state := getenv("XDG_STATE_HOME")
	if home := cmp.Or(getenv("HOME"), getenv("USERPROFILE")); state == "" && home != "" {
		state = filepath.Join(home, ".local", "state")
	}
	if state != "" {
		l.Path = filepath.Join(state, "gridshare", url.QueryEscape(l.server)+".json")
	}
	return l
}

// serverOf returns one spelling of the host and port in a server's address.
func serverOf(address string) string {
	host, _, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(address)), "https://"), "/")
	return strings.TrimSuffix(host, ":443")
}

// Exists reports whether the user has logged in.
func (l *Login) Exists() bool {
	_, err := os.Lstat(l.Path)
	return !isMissing(err)
}

// isMissing also holds for a path beneath a file, as with HOME=/dev/null.
func isMissing(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// Token returns an access token, which it refreshes once half of its lifetime has passed.
func (l *Login) Token(ctx context.Context) (string, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if g := l.current; g != nil && (l.fresh(g) || l.now().Before(l.retry) && l.now().Before(g.Expires)) {
		return g.AccessToken, nil
	}
	// A job may have the file on a disk that it cannot write, so the lock is taken only for a refresh.
	var err error
	if l.current, err = l.read(); err == nil && !l.fresh(l.current) {
		err = l.locked(func() error { return l.rereadOrRefresh(ctx) })
	}
	if g := l.current; err != nil && g != nil && !l.fresh(g) && l.now().Before(g.Expires) {
		l.retry, err = l.now().Add(retryEvery), nil
	}
	if err != nil {
		return "", err
	}
	return l.current.AccessToken, nil
}

// rereadOrRefresh reads the file again, since another process may have used the refresh token, which then works no more.
func (l *Login) rereadOrRefresh(ctx context.Context) (err error) {
	if l.current, err = l.read(); err != nil || l.fresh(l.current) {
		return err
	} else if l.current.RefreshToken == "" {
		return errors.New("your token has expired, and its issuer gave no way to refresh it; run: gridshare login")
	}
	return l.refresh(ctx, l.current)
}

func (l *Login) fresh(g *grant) bool {
	return l.now().Before(g.Obtained.Add(g.Expires.Sub(g.Obtained) / 2))
}

// Forget removes the login. unrevoked says why a copy of its refresh token may still work at the issuer.
func (l *Login) Forget(ctx context.Context) (unrevoked, err error) {
	if !l.Exists() {
		return nil, ErrNotLoggedIn
	}
	var g *grant
	err = l.locked(func() error {
		g, unrevoked = l.read()
		return os.Remove(l.Path)
	})
	if g != nil && g.RefreshToken != "" {
		unrevoked = l.revoke(ctx, g)
	}
	return unrevoked, err
}

func (l *Login) read() (*grant, error) {
	text, err := readPrivate(l.Path, true)
	if isMissing(err) {
		return nil, fmt.Errorf("%w to %s; run: gridshare login", ErrNotLoggedIn, l.server)
	} else if err != nil {
		return nil, err
	}
	var g grant
	if json.Unmarshal(text, &g) != nil || !wellFormed(g.AccessToken) {
		return nil, fmt.Errorf("%s is damaged; replace it with: gridshare login", l.Path)
	}
	return &g, nil
}

func (l *Login) write(g *grant) error {
	text, err := json.MarshalIndent(g, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(l.Path, append(text, '\n'), 0o600)
}

func (l *Login) checkRoom() error { return l.unwritable(durable.CheckRoom(filepath.Dir(l.Path))) }

func (l *Login) unwritable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep a login in %s: %w\nset XDG_STATE_HOME to a directory that you can write, and run: gridshare login",
		filepath.Dir(l.Path), cmp.Or(errors.Unwrap(err), err))
}

// locked runs fn while no other process changes a login.
func (l *Login) locked(fn func() error) error {
	if l.Path == "" {
		return errors.New("a login needs a place for its file; set HOME or XDG_STATE_HOME")
	}
	if err := os.MkdirAll(filepath.Dir(l.Path), 0o700); err != nil {
		return l.unwritable(err)
	}
	file, err := os.OpenFile(filepath.Join(filepath.Dir(l.Path), "lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return l.unwritable(err)
	}
	defer file.Close()
	lock(file)
	return fn()
}

package gateway_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// dCache is a stand-in with the habits that dCache's source shows. The world's stranger is its pool, which is allowed
// only as part of a range of ports.
type dCache struct {
	*world
	unknown     atomic.Pointer[gsi.DN] // a user whose login fails
	failures    atomic.Int64           // three block the address that all lenders share
	beforeMover func()
}

func newDCache(t *testing.T) *dCache {
	t.Helper()
	d := &dCache{world: newWorld(t, writable), beforeMover: func() {}}
	port := d.stranger.Listener.Addr().(*net.TCPAddr).Port
	allow(fmt.Sprintf("localhost:%d-%d", port-1, port+1))(&d.Config)
	d.Restart()
	d.door.answer(d.serveDoor)
	d.stranger.answer(d.servePool)
	return d
}

func (d *dCache) serveDoor(out http.ResponseWriter, r *http.Request) {
	id, err := gsi.Describe(r.TLS.PeerCertificates)
	assert.NoError(d.t, err)
	path := filepath.Join(d.dir, r.URL.Path)
	found, err := os.Stat(path)
	switch unknown := d.unknown.Load(); {
	case d.failures.Load() >= 3:
		out.WriteHeader(http.StatusTooManyRequests)
	case unknown != nil && *unknown == id.User:
		d.failures.Add(1)
		out.WriteHeader(http.StatusUnauthorized)
	case r.Method == http.MethodPut && r.Header.Get("Expect") != "", r.Method == http.MethodGet && err == nil && !found.IsDir():
		if r.Method == http.MethodPut {
			_ = os.Remove(path) // an overwrite deletes first
		}
		d.beforeMover()
		out.Header().Set("Location", "https://"+d.stranger.host+r.RequestURI+"?dcache-http-uuid=TOKEN")
		out.WriteHeader(http.StatusTemporaryRedirect)
	default:
		d.door.dav.ServeHTTP(out, r)
	}
}

func (d *dCache) servePool(out http.ResponseWriter, r *http.Request) {
	for name := range r.Header {
		if strings.HasPrefix(name, "Content-") && name != "Content-Length" && name != "Content-Md5" {
			out.WriteHeader(http.StatusNotImplemented)
			return
		}
	}
	d.stranger.dav.ServeHTTP(out, r)
}

func TestDCachePoolsGetNoContentHeaders(t *testing.T) {
	d := newDCache(t)
	d.do("PUT", "/a.gz", "x", "Content-Type: text/plain", "Content-Encoding: identity", "Content-Language: en").is(t, 201, "")
	d.do("COPY", "/a.gz", "", "Destination: "+d.root+"/b.gz").is(t, 201, "")
	assert.Len(t, d.stranger.visitsBy("PUT"), 2)
}

func TestAnOverwriteThatAPoolRefusesLosesNothing(t *testing.T) {
	d := newDCache(t)
	d.stranger.answerOnly("PUT", func(out http.ResponseWriter, _ *http.Request) { out.WriteHeader(http.StatusInsufficientStorage) })
	d.do("PUT", "/run1.dat", "new").says(t, 507, "full")
	d.do("COPY", "/raw/run2.dat", "", "Destination: "+d.root+"/run1.dat").says(t, 507, "full")
	assert.Equal(t, "0123456789", d.stored("optics/run1.dat"))
	assert.Equal(t, []string{"raw", "run1.dat"}, d.names("optics"))
}

// The backend's own timeout is tested in its package, on a clock that can be moved.
func TestWaitingForAMoverIsNoStall(t *testing.T) {
	d := newDCache(t)
	d.beforeMover = func() {
		d.Clock.Advance(180 * time.Second)
		assert.NoError(t, d.Container.DoChores(t.Context()))
	}
	d.do("PUT", "/new", "patient").is(t, 201, "")
}

func TestOneLendersFailedLoginsBlockNobodyElse(t *testing.T) {
	d := newDCache(t)
	d.carol.Join(d.group)
	diary := d.share(d.carol, "/data/diary", readOnly)
	d.unknown.Store(&d.carol.DN)

	d.as(d.bob, "GET", diary, "").says(t, 403, "lender")
	var requests sync.WaitGroup
	for range 20 {
		requests.Go(func() { d.as(d.bob, "GET", diary, "").says(t, 403, "does not accept the lender's stored proxy") })
	}
	requests.Wait()
	assert.Equal(t, int64(2), d.failures.Load())
	d.do("GET", "/run1.dat", "").is(t, 200, "0123456789")

	d.unknown.Store(nil)
	d.Clock.Advance(time.Minute)
	d.as(d.bob, "GET", diary, "").is(t, 200, "secret")
}

func TestA401ForOnePathShutsNoOtherOut(t *testing.T) {
	w := newWorld(t, readOnly)
	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/denied") {
			out.WriteHeader(http.StatusUnauthorized)
			_, _ = io.WriteString(out, "about /data?authz=TOKEN")
			return
		}
		w.door.dav.ServeHTTP(out, r)
	})
	for range 3 {
		denied := w.do("GET", "/denied", "")
		denied.says(t, 403, "does not let the lender")
		require.NotContains(t, denied.body+w.Log(), "TOKEN")
	}
	w.do("GET", "/run1.dat", "").is(t, 200, "0123456789")
}

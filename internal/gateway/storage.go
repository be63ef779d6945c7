package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/version"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// maxRedirects leaves room for a federation, a site's redirector and a few data nodes that decline.
const maxRedirects = 8

// Storage keeps the connections to all storage.
type Storage struct {
	pools *pools
	log   *slog.Logger
}

// NewStorage returns a Storage with no connections.
func NewStorage(allow egress.AllowList, trust *gsi.Trust, now func() time.Time, log *slog.Logger) *Storage {
	return &Storage{newPools(allow, trust, now), log}
}

// storage is one lender's way into one share.
type storage struct {
	*pools
	transport *http.Transport
	share     resource.URL
}

func (s *Storage) open(lender *gsi.Credential, share resource.URL) storage {
	return storage{pools: s.pools, transport: s.pools.transport(lender), share: share}
}

// A call is a request to storage.
type call struct {
	method string
	at     place
	header http.Header
	xml    []byte  // a short body, or else
	upload *upload // one that streams
}

// do makes a call and follows its redirects. Its refusals name hosts, and never a data node's path or token.
func (s storage) do(ctx context.Context, c call) (*http.Response, error) {
	var first *http.Response
	to := c.at.url()
	for range 1 + maxRedirects {
		response, err := s.send(ctx, c, to)
		if err != nil {
			return nil, unreachable(to.Host, err)
		}
		if !isRedirect(response.StatusCode, c.method) {
			return response, nil
		}
		discard(response)
		if c.upload != nil && c.upload.begun() {
			return nil, refusal.BadStorageAnswer.Errorf("%s redirected the upload after accepting it, and the gateway keeps no copy to send again", to.Host)
		}
		if first == nil {
			first = response
		}
		if to, err = s.follow(c, response, first.TLS.PeerCertificates[0]); err != nil {
			return nil, err
		}
	}
	return nil, refusal.BadStorageAnswer.Errorf("the storage redirected more than %d times; try again later", maxRedirects)
}

func (s storage) send(ctx context.Context, c call, to *url.URL) (*http.Response, error) {
	var asked atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got100Continue: func() { asked.Store(true) }})
	// A kept connection is judged again, and when closed here is replaced by one whose handshake says what is wrong.
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		chain := got.Conn.(*tls.Conn).ConnectionState().PeerCertificates
		if s.trust.VerifyServer(chain, to.Hostname(), s.now()) != nil {
			_ = got.Conn.Close() // all that matters is that it cannot be written to
		}
	}})
	request := (&http.Request{Method: c.method, URL: to, ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{
		"User-Agent":    {"gridshare/" + version.String()},
		forwardedHeader: {"1"},
	}}).WithContext(ctx)
	maps.Copy(request.Header, c.header)
	switch {
	case c.xml != nil:
		request.Header.Set("Content-Type", "application/xml; charset=utf-8")
		request.ContentLength = int64(len(c.xml))
		request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(c.xml)), nil }
	case c.upload != nil:
		// The body goes only to a server that asks for it. Without Close, Go would send it after a redirect or a refusal
		// too, where it would be lost, or be read as the lender's next request.
		request.Header.Set("Expect", "100-continue")
		request.Close, request.ContentLength = true, c.upload.length
		request.GetBody = func() (io.ReadCloser, error) { return c.upload.open(&asked) }
	default:
		return s.transport.RoundTrip(request)
	}
	request.Header["Idempotency-Key"] = nil // not sent; it lets Go try again when a kept connection turns out to be dead
	var err error
	if request.Body, err = request.GetBody(); err != nil {
		return nil, err
	}
	return s.transport.RoundTrip(request)
}

// discard closes a response, first reading a short body so that its connection can be used again.
func discard(response *http.Response) {
	const short = 4 << 10
	if !response.Close && response.ContentLength > 0 && response.ContentLength <= short {
		_, _ = io.Copy(io.Discard, response.Body) // a failure costs only the connection
	}
	_ = response.Body.Close()
}

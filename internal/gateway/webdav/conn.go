package webdav

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/version"
)

const (
	// answerTimeout is how long storage may take to begin an answer. dCache allows itself 180 s to start a transfer.
	answerTimeout = 4 * time.Minute
	// idleTimeout closes a connection that nobody uses.
	idleTimeout = 30 * time.Second
	// maxHeaderBytes bounds an answer's headers, with room for a token in a redirect.
	maxHeaderBytes = 64 << 10
)

var userAgent = "gridshare/" + version.String()

// A conn is an HTTP/1.1 connection. It stands in for http.Transport, which cannot be told after an answer that a
// connection must not be used again, and which sends an upload to a server that has not asked for it.
type conn struct {
	server  egress.HostPort
	chain   []*x509.Certificate
	secured *tls.Conn
	budget  io.LimitedReader
	reader  *bufio.Reader
	spoke   chan error // tells when the server has sent something, or the connection has ended
}

func newConn(secured *tls.Conn, server egress.HostPort) *conn {
	c := &conn{server: server, chain: secured.ConnectionState().PeerCertificates, secured: secured, spoke: make(chan error, 1)}
	c.budget.R = secured
	c.reader = bufio.NewReader(&c.budget)
	c.awaitAnswer(idleTimeout)
	return c
}

// close ends the connection beneath its TLS, so that it never blocks and a broken upload does not look finished.
func (c *conn) close() { _ = c.secured.NetConn().Close() }

// allow sets how long reads may wait from now on; zero is for ever. It fails only on a closed connection, as they do.
func (c *conn) allow(wait time.Duration) {
	var deadline time.Time
	if wait > 0 {
		deadline = time.Now().Add(wait)
	}
	_ = c.secured.SetReadDeadline(deadline)
}

// awaitAnswer watches for the next answer. Whatever comes before the next request shows that the connection is spoilt.
func (c *conn) awaitAnswer(wait time.Duration) {
	c.budget.N = maxHeaderBytes
	c.allow(wait)
	go func() {
		_, err := c.reader.Peek(1)
		if err != nil {
			c.close()
		}
		c.spoke <- err
	}()
}

// quiet reports whether an idle connection is still open, and has been sent nothing.
func (c *conn) quiet() bool { return len(c.spoke) == 0 }

// ask sends a call, less its upload, and returns the final answer or else a 100 Continue for the upload.
func (c *conn) ask(q call, to *url.URL) (*http.Response, error) {
	var out bytes.Buffer
	fmt.Fprintf(&out, "%s %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: %s\r\n%s: 1\r\n",
		q.method, to.RequestURI(), to.Host, userAgent, ForwardedHeader)
	_ = q.header.Write(&out) // a Buffer does not fail
	// dCache's pools refuse an upload with any Content- header but its length and MD5.
	switch {
	case q.upload != nil && q.size < 0:
		out.WriteString("Expect: 100-continue\r\nTransfer-Encoding: chunked\r\n")
	case q.upload != nil:
		fmt.Fprintf(&out, "Expect: 100-continue\r\nContent-Length: %d\r\n", q.size)
	case q.xml != "":
		fmt.Fprintf(&out, "Content-Type: application/xml; charset=utf-8\r\nContent-Length: %d\r\n", len(q.xml))
	case q.method == http.MethodPut:
		out.WriteString("Content-Length: 0\r\n")
	}
	out.WriteString("\r\n" + q.xml)
	c.allow(answerTimeout)
	_, unsent := c.secured.Write(out.Bytes())
	if unsent != nil {
		c.close()
	}
	if err := <-c.spoke; err != nil || unsent != nil {
		return nil, errors.Join(err, unsent) // the first may be the TLS alert that explains the second
	}
	return c.readAnswer(&http.Request{Method: q.method, URL: to}, q.upload != nil)
}

func (c *conn) readAnswer(request *http.Request, wantContinue bool) (*http.Response, error) {
	for {
		response, err := http.ReadResponse(c.reader, request)
		if err != nil || response.StatusCode >= http.StatusOK || (wantContinue && response.StatusCode == http.StatusContinue) {
			return response, err
		}
	}
}

// exchange makes one request. The connection goes back to its pool once the answer's body has been read to its end.
func (p *pool) exchange(ctx context.Context, c *conn, q call, to *url.URL) (answer, error) {
	detach := context.AfterFunc(ctx, c.close)
	response, err := c.ask(q, to) //nolint:bodyclose // the connection is closed or reused instead
	uploaded := err == nil && response.StatusCode == http.StatusContinue
	if uploaded {
		response, err = c.upload(q, response.Request) //nolint:bodyclose // likewise
	}
	if err != nil {
		detach()
		c.close()
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		return answer{uploaded: uploaded}, err
	}
	// XRootD hangs up after a failed change without saying so. And a server that did not ask for an upload would take
	// the next request for it.
	reusable := !response.Close && (!q.changes() || succeeded(response)) && (q.upload == nil || uploaded)
	c.budget.N = math.MaxInt64
	c.allow(0)
	content := &body{source: response.Body, finish: func(whole bool) {
		if detach() && whole && reusable && c.reader.Buffered() == 0 {
			p.keep(c)
		} else {
			c.close()
		}
	}}
	if response.Body == http.NoBody {
		content.end(true)
	}
	response.Body = content
	return answer{Response: response, certificate: c.chain[0], uploaded: uploaded}, nil
}

// A body gives up its connection when it ends or is closed.
type body struct {
	source io.Reader
	finish func(whole bool)
	once   sync.Once
}

func (b *body) end(whole bool) { b.once.Do(func() { b.finish(whole) }) }

func (b *body) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	if err == io.EOF {
		b.end(true)
		return n, err
	}
	return n, backend.BadAnswer(err)
}

func (b *body) Close() error {
	b.end(false)
	return nil
}

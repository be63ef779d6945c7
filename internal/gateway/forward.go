package gateway

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/gridshare/gridshare/internal/refusal"
)

// bufferSize is the most that one read from a TLS connection gives.
const bufferSize = 16 << 10

// The storage's headers that reach the borrower.
var (
	fileHeaders    = []string{"Etag", "Last-Modified", "Accept-Ranges", "Digest", "Repr-Digest"}
	contentHeaders = []string{"Content-Type", "Content-Range", "Content-Encoding", "Content-Language", "Content-Md5", "Content-Digest"}
	errorHeaders   = []string{"Content-Range", "Retry-After"}
)

// forward carries out the request as far as the start of the reply.
func (t *transfer) forward() (reply, error) {
	r := t.request
	switch r.method {
	case http.MethodOptions:
		return reply{status: http.StatusOK, header: http.Header{"Allow": {allowedMethods}, "Dav": {"1"}}}, nil
	case http.MethodGet:
		return t.get()
	case http.MethodPut:
		return t.relay(t.storage.put(t.ctx, r.at, r.header, metered{t.client, t}, t.client.request.ContentLength, t.client.interrupt)) //nolint:bodyclose // relay closes it
	case methodMove, methodCopy:
		return t.moveOrCopy()
	}
	t.bytes.Add(r.bodyBytes)
	return t.relay(t.storage.do(t.ctx, call{method: r.method, at: r.at, header: r.header, xml: r.propfind})) //nolint:bodyclose // relay closes it
}

func succeeded(response *http.Response) bool { return response.StatusCode/100 == 2 }

// relay passes on an answer that holds no file. Of its body only a multistatus survives: any other may repeat a data
// node's address with its token.
func (t *transfer) relay(response *http.Response, err error) (reply, error) {
	if err != nil {
		return reply{}, err
	}
	status := response.StatusCode
	if status == http.StatusMultiStatus {
		return t.relayMultistatus(response)
	}
	discard(response)
	switch {
	case succeeded(response) && t.request.method == http.MethodHead:
		return reply{status: status, header: describe(response)}, nil
	case succeeded(response) && t.request.method != methodPropfind, status == http.StatusNotModified:
		return reply{status: status, header: pick(response.Header, fileHeaders)}, nil
	case status == http.StatusUnauthorized, status == http.StatusProxyAuthRequired:
		status = http.StatusForbidden // the challenge is the lender's to meet
	case status < http.StatusBadRequest:
		return reply{}, refusal.BadStorageAnswer.Errorf("the storage answered %s with %s, which the gateway cannot pass on", t.request.method, statusText(response))
	}
	return reply{status: status, header: pick(response.Header, errorHeaders), text: "the storage answered " + statusText(response)}, nil
}

// statusText gives a status in our words, not the storage's.
func statusText(response *http.Response) string {
	return fmt.Sprint(response.StatusCode, " ", cmp.Or(http.StatusText(response.StatusCode), "Unknown"))
}

// describe returns the headers of a file.
func describe(response *http.Response) http.Header {
	header := pick(response.Header, fileHeaders, contentHeaders)
	if header.Get("Content-Type") == "" {
		header.Set("Content-Type", "application/octet-stream") // or else net/http would guess
	}
	if response.ContentLength >= 0 {
		header.Set("Content-Length", strconv.FormatInt(response.ContentLength, 10))
	}
	return header
}

// get streams a file, or lists a directory.
func (t *transfer) get() (reply, error) {
	response, err := t.storage.do(t.ctx, call{method: http.MethodGet, at: t.request.at, header: t.request.header}) //nolint:bodyclose // see below
	if err != nil {
		return reply{}, err
	}
	// Wherever the body is not closed by hand, the end of the transfer's context closes it.
	body := bufio.NewReaderSize(response.Body, bufferSize)
	if mayBeDirectory(response, body) {
		if directory, err := t.storage.isDirectory(t.ctx, t.request.at); err != nil {
			return reply{}, err
		} else if directory {
			discard(response)
			return t.list()
		}
	}
	if response.StatusCode != http.StatusOK && response.StatusCode != http.StatusPartialContent {
		return t.relay(response, nil)
	}
	return reply{status: response.StatusCode, header: describe(response), stream: func(w io.Writer) error {
		defer response.Body.Close()
		_, err := body.WriteTo(w)
		return badAnswer(err)
	}}, nil
}

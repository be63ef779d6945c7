package client_test

import (
	"bytes"
	"cmp"
	"crypto/rsa"
	"io"
	"iter"
	"net/http"
	"net/http/httptrace"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var (
	data = resource.MustParse("gsiftp://se.example.org/data")
	open = stubs.GroupPolicy{Admission: stubs.AdmissionOpen}

	// readyKey spares each loan the making of a key.
	readyKey = client.BorrowOptions{Key: func() (*rsa.PrivateKey, error) { return toypki.Key(), nil }}
)

func connect(t *testing.T, bed *testbed.Bed, credential *gsi.Credential) *client.Client {
	t.Helper()
	c, err := client.New(client.Config{Server: bed.URL, Credential: credential, Trust: bed.CA.Trust, Now: bed.Clock.Now})
	require.NoError(t, err)
	c.Hurry()
	t.Cleanup(c.Close)
	return c
}

func lookUp(t *testing.T, c *client.Client, address stubs.URI) *client.Group {
	t.Helper()
	g, err := c.Group(t.Context(), string(address))
	require.NoError(t, err)
	return g
}

func requireRefusal(t *testing.T, err error, code refusal.Code) {
	t.Helper()
	testbed.Refused(t, err, code)
}

func collect[T any](t *testing.T, rows iter.Seq2[T, error]) (all []T) {
	t.Helper()
	for row, err := range rows {
		require.NoError(t, err)
		all = append(all, row)
	}
	return all
}

// audited returns the actions in the user's audit log, newest first, with the code of each refusal.
func audited(t *testing.T, c *client.Client) (actions []string) {
	t.Helper()
	for _, event := range collect(t, c.Events(t.Context(), stubs.ListEvents{})) {
		actions = append(actions, strings.TrimSpace(event.Action+" "+event.Refusal))
	}
	return actions
}

// A wire lies between a client and the real server. It records the calls, and lets a test spoil them.
type wire struct {
	next  http.RoundTripper
	calls []string
	spoil map[string]spoiler // by the name of the request's element
}

// A spoiler stands for one exchange, and calls deliver if the request is to reach the server.
type spoiler func(deliver func() string) (reply string, err error)

func tap(c *client.Client) *wire {
	w := &wire{spoil: map[string]spoiler{}}
	c.Intercept(func(next http.RoundTripper) http.RoundTripper {
		w.next = next
		return w
	})
	return w
}

// once spoils only the next call of an operation.
func (w *wire) once(operation string, s spoiler) {
	w.spoil[operation] = func(deliver func() string) (string, error) {
		delete(w.spoil, operation)
		return s(deliver)
	}
}

func loseReply(deliver func() string) (string, error) {
	deliver()
	return "", io.ErrUnexpectedEOF
}

func (w *wire) CloseIdleConnections() { (&http.Client{Transport: w.next}).CloseIdleConnections() }

func (w *wire) RoundTrip(request *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return nil, err
	}
	request.Body = io.NopCloser(bytes.NewReader(body))
	operation := operationOf.FindStringSubmatch(string(body))[1]
	w.calls = append(w.calls, operation)
	spoil := w.spoil[operation]
	if spoil == nil {
		return w.next.RoundTrip(request)
	}

	var deliveryErr error
	httptrace.ContextClientTrace(request.Context()).GotConn(httptrace.GotConnInfo{}) // as if it had been sent
	reply, err := spoil(func() string {
		response, err := w.next.RoundTrip(request)
		if deliveryErr = err; err != nil {
			return ""
		}
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		deliveryErr = err
		return string(text)
	})
	if err = cmp.Or(deliveryErr, err); err != nil {
		return nil, err
	}
	return &http.Response{
		StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"text/xml"}}, Body: io.NopCloser(strings.NewReader(reply)),
	}, nil
}

var operationOf = regexp.MustCompile(`:Body[^>]*><[\w-]+:(\w+)`)

// refuse answers with a fault in the server's place.
func refuse(fault stubs.Fault) spoiler {
	fault.Timestamp = time.Now()
	return func(func() string) (string, error) {
		return `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body><s:Fault><faultcode>s:Server</faultcode>` +
			`<faultstring>no</faultstring><detail>` + string(xmltree.Marshal(fault.Detail())) + `</detail></s:Fault></s:Body></s:Envelope>`, nil
	}
}

// rewrite replaces what a pattern matches in the server's reply.
func rewrite(pattern, replacement string) spoiler {
	return func(deliver func() string) (string, error) {
		return regexp.MustCompile("(?s)"+pattern).ReplaceAllString(deliver(), replacement), nil
	}
}

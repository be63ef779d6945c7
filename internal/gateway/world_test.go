package gateway_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/webdav"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// waitTimeout is how long a test waits for what another goroutine is about to do.
const waitTimeout = 30 * time.Second

// A server is WebDAV storage that records what reaches it.
type server struct {
	*httptest.Server
	host       string // localhost:PORT
	credential *gsi.Credential
	dav        http.Handler

	mu      sync.Mutex
	handler http.Handler
	seen    []visit
}

type visit struct {
	method, target string
	header         http.Header
	user           gsi.DN
	connection     string
	resumed        bool
}

func newServer(t *testing.T, credential *gsi.Credential, dir string) *server {
	t.Helper()
	s := &server{credential: credential, dav: &webdav.Handler{FileSystem: webdav.Dir(dir), LockSystem: webdav.NewMemLS()}}
	s.handler, s.Server = s.dav, httptest.NewUnstartedServer(s)
	s.TLS = &tls.Config{Certificates: []tls.Certificate{credential.TLSCertificate()}, ClientAuth: tls.RequireAnyClientCert}
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.StartTLS()
	s.host = strings.Replace(s.Listener.Addr().String(), "127.0.0.1", "localhost", 1)
	t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	seen := visit{method: r.Method, target: r.RequestURI, header: r.Header.Clone(), connection: r.RemoteAddr, resumed: r.TLS.DidResume}
	if id, err := gsi.Describe(r.TLS.PeerCertificates); err == nil {
		seen.user = id.User
	}
	s.mu.Lock()
	s.seen = append(s.seen, seen)
	handler := s.handler
	s.mu.Unlock()
	handler.ServeHTTP(w, r)
}

// answer replaces the server's behaviour, and forgets its visits.
func (s *server) answer(handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handler, s.seen = handler, nil
}

// answerOnly is answer for one method. The others are served from the files.
func (s *server) answerOnly(method string, handler http.HandlerFunc) {
	s.answer(func(out http.ResponseWriter, r *http.Request) {
		if r.Method == method {
			handler(out, r)
		} else {
			s.dav.ServeHTTP(out, r)
		}
	})
}

// visitsBy is visits for one method.
func (s *server) visitsBy(method string) []visit {
	return slices.DeleteFunc(s.visits(), func(v visit) bool { return v.method != method })
}

// visits returns what has reached the server since it was last asked.
func (s *server) visits() (seen []visit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen, s.seen = s.seen, nil
	return seen
}

func (s *server) resource(path string) resource.URL {
	return resource.MustParse("https://" + s.host + path)
}

// In a world, Alice shares /data/optics on the door with Bob. The node has the same files; the stranger is not allowed.
type world struct {
	*testbed.Bed
	t                    *testing.T
	dir                  string
	door, node, stranger *server
	alice, bob, carol    *testbed.User
	group                stubs.URI
	server               string // the door's address at the gateway
	root                 string // the share's
}

var (
	readOnly = stubs.Terms{Gateway: true}
	writable = stubs.Terms{Gateway: true, Writable: true}
)

func newWorld(t *testing.T, terms stubs.Terms, options ...func(*container.Config)) *world {
	t.Helper()
	ca, err := toypki.New(filepath.Join(t.TempDir(), "certificates"), toypki.Options{ECKeys: true})
	require.NoError(t, err)
	w := &world{t: t, dir: t.TempDir()}
	w.door, w.node, w.stranger = newServer(t, ca.Host(), w.dir), newServer(t, ca.Host(), w.dir), newServer(t, ca.Host(), w.dir)
	w.put("optics/run1.dat", "0123456789")
	w.put("optics/raw/run2.dat", "second run")
	w.put("optics-private/key", "secret")
	w.put("diary", "secret")
	w.Bed = testbed.NewWithCA(t, ca, append(options, allow(w.door.host, w.door.Listener.Addr().String(), w.node.host))...)
	w.alice, w.bob, w.carol = w.User("Alice"), w.User("Bob"), w.User("Carol")
	w.group = w.alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	w.bob.Join(w.group)
	w.root = w.share(w.alice, "/data/optics", terms)
	w.server = strings.TrimSuffix(w.root, "/data/optics")
	return w
}

func allow(hosts ...string) func(*container.Config) {
	return func(config *container.Config) {
		for _, host := range hosts {
			var listed egress.Rule
			if err := listed.UnmarshalText([]byte(host)); err != nil {
				panic(err)
			}
			config.AllowHost = append(config.AllowHost, listed)
		}
	}
}

// share shares a path on the door, and returns its address at the gateway.
func (w *world) share(lender *testbed.User, path string, terms stubs.Terms) string {
	w.t.Helper()
	lender.Share(w.group, w.door.resource(path), terms)
	found, err := lender.Group(w.group).GetGatewayAddress(w.t.Context(), &stubs.GetGatewayAddress{Resource: w.door.resource(path)})
	require.NoError(w.t, err)
	w.door.visits()
	return string(found.Address)
}

// put stores a file under /data.
func (w *world) put(name, content string) {
	w.t.Helper()
	path := filepath.Join(w.dir, "data", name)
	require.NoError(w.t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(w.t, os.WriteFile(path, []byte(content), 0o644))
}

func (w *world) stored(name string) string {
	w.t.Helper()
	content, err := os.ReadFile(filepath.Join(w.dir, "data", name))
	require.NoError(w.t, err)
	return string(content)
}

// names returns what a directory under /data holds.
func (w *world) names(dir string) (names []string) {
	w.t.Helper()
	entries, err := os.ReadDir(filepath.Join(w.dir, "data", dir))
	require.NoError(w.t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// An answer is a response, read to its end.
type answer struct {
	status int
	header http.Header
	body   string
	err    error // of reading the body
}

func read(response *http.Response) answer {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, string(body), err}
}

// start sends a request with headers written "Name: value", and returns as soon as the response begins.
func (w *world) start(user *testbed.User, method, address string, body io.Reader, headers ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(w.t.Context(), method, address, body)
	if err != nil {
		return nil, err
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	return user.HTTP.Transport.RoundTrip(request)
}

func (w *world) as(user *testbed.User, method, address, body string, headers ...string) answer {
	w.t.Helper()
	response, err := w.start(user, method, address, strings.NewReader(body), headers...)
	require.NoError(w.t, err)
	return read(response)
}

// do is Bob's request for a path in the share.
func (w *world) do(method, path, body string, headers ...string) answer {
	w.t.Helper()
	return w.as(w.bob, method, w.root+path, body, headers...)
}

// dial opens a connection of Bob's, and sends a request exactly as given.
func (w *world) dial(t *testing.T, line, body string, headers ...string) *tls.Conn {
	t.Helper()
	host := strings.TrimPrefix(w.URL, "https://")
	conn, err := tls.Dial("tcp", host, w.CA.Trust.ClientTLS(w.bob.Credential, "localhost", w.Clock.Now))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(waitTimeout)))
	if body != "" {
		headers = append(slices.Clone(headers), fmt.Sprint("Content-Length: ", len(body)))
	}
	_, err = io.WriteString(conn, strings.Join(slices.Concat([]string{line, "Host: " + host}, headers, []string{"", body}), "\r\n"))
	require.NoError(t, err)
	return conn
}

func receive(t *testing.T, conn io.Reader) answer {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(t, err)
	return read(response)
}

// path returns the path of an address at the gateway.
func (w *world) path(address string) string { return strings.TrimPrefix(address, w.URL) }

func (a answer) is(t *testing.T, status int, body string) {
	t.Helper()
	require.NoError(t, a.err)
	assert.Equal(t, status, a.status, a.body)
	assert.Equal(t, body, a.body)
	assert.Empty(t, a.header.Get("Gridshare-Refusal"))
}

// says is for an answer that follows from what the storage holds or says.
func (a answer) says(t *testing.T, status int, words string) {
	t.Helper()
	assert.Equal(t, status, a.status, a.body)
	assert.Contains(t, a.body, words)
	assert.Empty(t, a.header.Get("Gridshare-Refusal"))
}

func (a answer) refused(t *testing.T, status int, code refusal.Code) {
	t.Helper()
	assert.Equal(t, code.Name, a.header.Get("Gridshare-Refusal"), a.body)
	assert.Equal(t, status, a.status, a.body)
}

// ledger returns the group's rows, newest first.
func (w *world) ledger() []stubs.Loan {
	listed, err := w.alice.Manager().ListLoans(w.t.Context(), &stubs.ListLoans{Group: w.group})
	if !assert.NoError(w.t, err) {
		return nil
	}
	return listed.Loans
}

// row returns a row, counted from the newest, once it is finished. For a download that is just after the client sees it end.
func (w *world) row(i int) (row stubs.Loan) {
	w.t.Helper()
	require.Eventually(w.t, func() bool {
		if rows := w.ledger(); len(rows) > i {
			row = rows[i]
		}
		return row.HTTPStatus != 0
	}, waitTimeout, 5*time.Millisecond)
	return row
}

func (w *world) lastRow() stubs.Loan { return w.row(0) }

func (w *world) lastEvent(user *testbed.User) stubs.Event {
	w.t.Helper()
	listed, err := user.Manager().ListEvents(w.t.Context(), &stubs.ListEvents{PageSize: 1})
	require.NoError(w.t, err)
	require.Len(w.t, listed.Events, 1)
	return listed.Events[0]
}

// latestEvent returns the one row of the audit log that was added or repeated in the clock's present second.
func (w *world) latestEvent(user *testbed.User) stubs.Event {
	w.t.Helper()
	listed, err := user.Manager().ListEvents(w.t.Context(), &stubs.ListEvents{Since: w.Clock.Now()})
	require.NoError(w.t, err)
	require.Len(w.t, listed.Events, 1)
	return listed.Events[0]
}

func (w *world) remove(by, user *testbed.User) {
	w.t.Helper()
	_, err := by.Group(w.group).RemoveUserFromGroup(w.t.Context(), &stubs.RemoveUserFromGroup{User: user.DN})
	require.NoError(w.t, err)
}

func (w *world) setPolicy(policy stubs.GroupPolicy) {
	w.t.Helper()
	_, err := w.alice.Group(w.group).SetGroupPolicy(w.t.Context(), &stubs.SetGroupPolicy{Policy: policy})
	require.NoError(w.t, err)
}

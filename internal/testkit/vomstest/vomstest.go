// Package vomstest is a stand-in for a VO and its VOMS servers, on a test's clock. The real daemon is in gridrig.
package vomstest

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A VO signs attributes as the host localhost.
type VO struct {
	Name   string
	Signer *gsi.Credential
	now    func() time.Time
	ca     *toypki.CA
}

// New founds a VO, and lists its signer in vomsDir.
func New(t testing.TB, name string, ca *toypki.CA, vomsDir string, now func() time.Time) *VO {
	t.Helper()
	vo := &VO{Name: name, Signer: ca.Host(), now: now, ca: ca}
	require.NoError(t, os.MkdirAll(filepath.Join(vomsDir, name), 0o755))
	require.NoError(t, os.WriteFile(filepath.Join(vomsDir, name, "localhost.lsc"), fmt.Appendf(nil, "%s\n%s\n", vo.subject(), ca.Subject), 0o644))
	return vo
}

func (vo *VO) subject() gsi.DN { return must(gsi.DNFromDER(vo.Signer.Chain[0].RawSubject)) }

// Behaviour is how a server answers. The zero value grants what is asked, over HTTPS, for 12 hours at most.
type Behaviour struct {
	Legacy  bool // it hangs up on HTTP, as Debian 12's daemon does
	Down    bool
	Removed bool          // it knows no user
	Adds    []string      // FQANs that it grants unasked
	Longest time.Duration // of the attributes
	Signer  *VO           // signs in place of its own VO
}

// A Server is one VOMS server.
type Server struct {
	Line string // of a vomses file

	vo        *VO
	mu        sync.Mutex
	behaviour Behaviour
	asked     [][]string
}

// Serve starts a server on loopback, until the test ends.
func (vo *VO) Serve(t testing.TB) *Server {
	t.Helper()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{
		Certificates: []tls.Certificate{vo.Signer.TLSCertificate()}, ClientAuth: tls.RequireAnyClientCert,
	})
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	s := &Server{vo: vo, Line: fmt.Sprintf(`"%s" "127.0.0.1" "%d" "%s" "%[1]s"`, vo.Name, listener.Addr().(*net.TCPAddr).Port, vo.subject())}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			s.serve(conn.(*tls.Conn))
		}
	}()
	return s
}

// WriteVomses writes a vomses file that names the servers, and returns its path.
func WriteVomses(t testing.TB, servers ...*Server) string {
	t.Helper()
	path, text := filepath.Join(t.TempDir(), "vomses"), []byte{}
	for _, s := range servers {
		text = fmt.Appendln(text, s.Line)
	}
	require.NoError(t, os.WriteFile(path, text, 0o644))
	return path
}

// Behave changes how the server answers.
func (s *Server) Behave(b Behaviour) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.behaviour = b
}

// Asked returns the FQANs of each request that the server has answered.
func (s *Server) Asked() [][]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.asked)
}

var (
	httpRequest = regexp.MustCompile(`^GET /generate-ac\?fqans=([^&]*)`)
	command     = regexp.MustCompile(`<command>[GB]([^<]*)`)
	lifetime    = regexp.MustCompile(`lifetime[=>](\d+)`)
)

func (s *Server) serve(conn *tls.Conn) {
	defer conn.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.behaviour
	if b.Down {
		return
	}
	record := make([]byte, 1<<14)
	n, err := conn.Read(record)
	request := string(record[:n])
	query := httpRequest.FindStringSubmatch(request)
	if err != nil || b.Legacy != (query == nil) {
		return
	}
	var fqans []string
	for _, match := range command.FindAllStringSubmatch(request, -1) {
		fqans = append(fqans, strings.Replace(match[1], ":", "/Role=", 1))
	}
	answer := `<?xml version="1.0" encoding="US-ASCII"?><vomsans><version>3</version>%s</vomsans>`
	content := "<error><item><number>1001</number><message>User unknown to this VO.</message></item></error><ac>QQ==</ac>"
	if query != nil {
		fqans, answer = strings.Split(query[1], ","), "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n<voms>%s</voms>"
		content = "<error><code>NoSuchUser</code><message>User unknown to this VO.</message></error>"
	}
	s.asked = append(s.asked, fqans)
	if !b.Removed {
		content = s.grant(conn.ConnectionState().PeerCertificates, fqans, must(time.ParseDuration(lifetime.FindStringSubmatch(request)[1]+"s")))
	}
	_, _ = fmt.Fprintf(conn, answer, content)
}

func (s *Server) grant(chain []*x509.Certificate, fqans []string, lifetime time.Duration) string {
	b, signer := s.behaviour, s.vo
	if _, err := s.vo.ca.Trust.Verify(chain, s.vo.now()); err != nil {
		return "<error><code>InternalError</code><message>bad chain</message></error>"
	}
	if b.Signer != nil {
		signer = b.Signer
	}
	if b.Longest == 0 {
		b.Longest = 12 * time.Hour
	}
	der := signer.Sign(chain[len(chain)-1], min(lifetime, b.Longest), slices.Concat(fqans, b.Adds)...)
	return "<ac>" + base64.StdEncoding.EncodeToString(der) + "</ac>"
}

func must[T any](value T, err error) T {
	if err != nil {
		panic("vomstest: " + err.Error())
	}
	return value
}

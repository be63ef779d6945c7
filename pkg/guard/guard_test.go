package guard_test

import (
	"context"
	"crypto"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/guard"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const maxAge = 10 * time.Millisecond

// site is a guarded server whose /data Alice has lent to Bob.
type site struct {
	*testbed.Bed
	t          *testing.T
	root       string
	alice, bob *testbed.User
	group      stubs.URI
	loan       testbed.Loan
	cut        chan error // why /data/endless was cut
}

func newSite(t *testing.T) *site {
	t.Helper()
	s := &site{Bed: testbed.New(t), t: t, cut: make(chan error, 1)}
	server := httptest.NewUnstartedServer(nil)
	s.root = "https://" + server.Listener.Addr().String()
	gridshare, err := client.New(client.Config{Server: s.URL, Credential: s.CA.Host(), Trust: s.CA.Trust, Now: s.Clock.Now})
	require.NoError(t, err)
	t.Cleanup(gridshare.Close)
	g, err := guard.New(guard.Config{Root: resource.MustParse(s.root), Trust: s.CA.Trust, Gridshare: gridshare, MaxAge: maxAge, Now: s.Clock.Now})
	require.NoError(t, err)
	server.Config.Handler = g.Wrap(http.HandlerFunc(s.serve))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{s.Host.TLSCertificate()}, ClientAuth: tls.RequestClientCert}
	server.StartTLS()
	t.Cleanup(server.Close)

	s.alice, s.bob = s.User("Alice"), s.User("Bob")
	s.group = s.alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	s.alice.Share(s.group, resource.MustParse(s.root), stubs.Terms{})
	s.bob.Join(s.group)
	s.loan, err = s.bob.Borrow(s.group, resource.MustParse(s.root+"/data"))
	require.NoError(t, err)
	return s
}

func (s *site) serve(w http.ResponseWriter, r *http.Request) {
	caller, _ := guard.CallerOf(r.Context())
	fmt.Fprint(w, caller.User.CommonName())
	if caller.Loan != nil {
		fmt.Fprint(w, " lent to ", caller.Loan.Borrower.CommonName())
	}
	if r.URL.Path == "/data/endless" {
		w.(http.Flusher).Flush()
		<-r.Context().Done()
		s.cut <- context.Cause(r.Context())
	}
}

func (s *site) want(status int, says string, user *testbed.User, path string, header ...string) {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodGet, s.root+path, nil)
	require.NoError(s.t, err)
	if header != nil {
		request.Header.Set(header[0], header[1])
	}
	response, err := user.HTTP.Do(request)
	require.NoError(s.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(s.t, err)
	assert.Equal(s.t, status, response.StatusCode, "%s %s: %s", path, header, body)
	assert.Contains(s.t, string(body), says)
}

func TestALoanReachesOnlyItsResourceAndShowsItsBorrower(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	borrower := s.As(s.loan.Credential)
	const lent = "Alice Example lent to Bob Example"

	s.want(http.StatusOK, lent, borrower, "/data/run1")
	s.want(http.StatusOK, lent, s.As(s.CA.Proxy(s.loan.Credential, toypki.Limited())), "/data")
	s.want(http.StatusOK, lent, borrower, "/data/a", "Destination", s.root+"/data/b")
	s.want(http.StatusOK, "Alice Example", s.alice, "/private")
	for _, path := range []string{"/", "/private", "/database", "/data/../private", "/data/%2e%2e/private", "/data%2f..%2fprivate", `/data/..\private`} {
		s.want(http.StatusForbidden, "lent for", borrower, path)
	}
	for _, destination := range []string{"/private", s.root + "/private", "https://elsewhere.example/data/b", "//data/private", "/data\u00a0",
		"/private?SFN=/data/b", "/data/b?/../../private"} {
		s.want(http.StatusForbidden, "lent for", borrower, "/data/a", "Destination", destination)
	}
	s.want(http.StatusForbidden, "third-party", borrower, "/data/a", "Source", "https://elsewhere.example/x")
	s.want(http.StatusUnauthorized, "no client certificate", s.As(nil), "/data")
	s.want(http.StatusUnauthorized, "signature", s.As(toypki.Forged(s.loan.Credential)), "/data")
}

func TestAMarkIsNotBelieved(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	id, err := gsi.Describe(s.loan.Credential.Chain)
	require.NoError(t, err)
	marked := func(signer *gsi.Credential, key crypto.Signer, edit func(*gsi.LoanMark)) *testbed.User {
		mark := *id.Loan
		edit(&mark)
		chain, err := signer.SignProxy(key.Public(), gsi.ProxyOptions{NotAfter: id.NotAfter, Loan: &mark}, s.Clock.Now())
		require.NoError(t, err)
		return s.As(&gsi.Credential{Chain: chain, Key: key})
	}
	same := func(*gsi.LoanMark) {}
	wider := func(mark *gsi.LoanMark) { mark.Resource = resource.MustParse(s.root) }

	s.want(http.StatusForbidden, "no loan", marked(s.alice.Credential, toypki.ECKey(), same), "/data") // Alice framing Bob
	s.want(http.StatusForbidden, "no loan", marked(s.bob.Credential, toypki.Key(), same), "/data")
	s.want(http.StatusForbidden, "no loan", marked(s.alice.Credential, toypki.Key(), func(m *gsi.LoanMark) { m.ID = "invented" }), "/data")
	s.want(http.StatusForbidden, "lent for", marked(s.loan.Credential, toypki.ECKey(), wider), "/private") // Bob adding a mark of his own

	carol := s.User("Carol")
	for i := range 20 {
		status := map[bool]int{true: http.StatusForbidden, false: http.StatusTooManyRequests}[i < 10]
		s.want(status, "loan", marked(carol.Credential, toypki.Key(), func(m *gsi.LoanMark) { m.ID = fmt.Sprint(i) }), "/data")
	}
	s.want(http.StatusOK, "lent to", s.As(s.loan.Credential), "/data")
}

func TestRevocationStopsALoanOnceTheCacheHasAged(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	borrower := s.As(s.loan.Credential)
	s.want(http.StatusOK, "lent to", borrower, "/data")
	transfer, err := borrower.HTTP.Get(s.root + "/data/endless")
	require.NoError(t, err)
	defer transfer.Body.Close()

	_, err = s.alice.Manager().RevokeLoan(t.Context(), &stubs.RevokeLoan{Loan: s.loan.ID})
	require.NoError(t, err)
	s.want(http.StatusOK, "lent to", borrower, "/data")
	assert.Equal(t, 1, strings.Count(s.Log(), "operation=CheckLoan"))

	s.Clock.Advance(maxAge)
	s.want(http.StatusForbidden, "revoked by its lender", borrower, "/data")
	require.ErrorContains(t, <-s.cut, "revoked by its lender")
	_, err = io.ReadAll(transfer.Body)
	require.Error(t, err, "the running transfer fails, and does not pass for complete")
}

func TestItFailsClosed(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	borrower := s.As(s.loan.Credential)
	s.want(http.StatusOK, "lent to", borrower, "/data")

	s.Stop()
	s.Clock.Advance(maxAge)
	s.want(http.StatusServiceUnavailable, "cannot be checked", borrower, "/data")
	s.want(http.StatusOK, "Alice Example", s.alice, "/data")

	require.NoError(t, s.Start())
	s.want(http.StatusOK, "lent to", borrower, "/data")
}

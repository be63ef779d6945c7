package gateway_test

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// hang makes the door send the start of a file and no more, and take an upload for as long as it comes.
// It reports each upload twice: when it has begun, and with the error that ended it.
func (w *world) hang() <-chan error {
	uploads := make(chan error, 2)
	w.door.answer(func(out http.ResponseWriter, r *http.Request) {
		switch r.Method {
		case http.MethodGet:
			_, _ = io.WriteString(out, "start")
			out.(http.Flusher).Flush()
			<-r.Context().Done()
		case http.MethodPut:
			_, err := io.ReadFull(r.Body, make([]byte, len("start")))
			uploads <- err
			if _, err = io.Copy(io.Discard, r.Body); err == nil {
				err = os.WriteFile(filepath.Join(w.dir, r.URL.Path), []byte("start"), 0o644)
			}
			uploads <- err
		default:
			w.door.dav.ServeHTTP(out, r)
		}
	})
	return uploads
}

// download starts one of Bob's, and returns the rest of it.
func (w *world) download(path string) io.ReadCloser {
	w.t.Helper()
	response, err := w.start(w.bob, "GET", w.root+path, nil)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { _ = response.Body.Close() })
	require.Equal(w.t, 200, response.StatusCode)
	_, err = io.ReadFull(response.Body, make([]byte, len("start")))
	require.NoError(w.t, err)
	return response.Body
}

// upload starts one of Bob's, and returns its connection.
func (w *world) upload(uploads <-chan error) io.ReadWriteCloser {
	w.t.Helper()
	conn := w.dial(w.t, "PUT "+w.path(w.root)+"/new HTTP/1.1", "", "Transfer-Encoding: chunked")
	_, err := io.WriteString(conn, "5\r\nstart\r\n")
	require.NoError(w.t, err)
	require.NoError(w.t, <-uploads)
	return conn
}

func isCut(t *testing.T, download io.Reader) {
	t.Helper()
	_, err := io.Copy(io.Discard, download)
	require.Error(t, err)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestWithdrawalStopsEverything(t *testing.T) {
	// Carol lends, so that Alice is still there to read the ledger.
	for name, c := range map[string]struct {
		withdraw func(w *world)
		next     refusal.Code
	}{
		"the borrower leaves":     {func(w *world) { w.remove(w.bob, w.bob) }, refusal.NotMember},
		"the borrower is removed": {func(w *world) { w.remove(w.alice, w.bob) }, refusal.NotMember},
		"the lender leaves":       {func(w *world) { w.remove(w.carol, w.carol) }, refusal.NotShared},
		"the lender unshares": {func(w *world) {
			_, err := w.carol.Group(w.group).RemoveResourceFromGroup(w.t.Context(), &stubs.RemoveResourceFromGroup{Resource: w.door.resource("/data/optics-private")})
			require.NoError(w.t, err)
		}, refusal.NotShared},
		"the lender names others": {func(w *world) {
			terms := writable
			terms.Borrowers = append(terms.Borrowers, w.alice.DN)
			w.share(w.carol, "/data/optics-private", terms)
		}, refusal.OutsideTerms},
		"the borrower is suspended":     {func(w *world) { w.setPolicy(stubs.GroupPolicy{RequireProxy: true}) }, refusal.Suspended},
		"the policy shuts her out":      {func(w *world) { w.setPolicy(stubs.GroupPolicy{MayBorrow: "false"}) }, refusal.ConditionFailed},
		"the borrower is on the CRL":    {func(w *world) { require.NoError(w.t, w.CA.Revoke(w.bob.Credential)) }, refusal.CredentialRevoked},
		"the lender is on the CRL":      {func(w *world) { require.NoError(w.t, w.CA.Revoke(w.carol.Credential)) }, refusal.NoLiveLender},
		"the borrower's proxy runs out": {func(w *world) { w.Clock.Advance(3 * time.Minute) }, refusal.CredentialExpired},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, readOnly)
			w.carol.Join(w.group)
			w.root = w.share(w.carol, "/data/optics-private", writable)
			w.bob = w.As(w.CA.Proxy(w.bob.Certificate, toypki.Lifetime(2*time.Minute)))
			uploads := w.hang()
			download, upload := w.download("/key"), w.upload(uploads)
			w.do("HEAD", "/key", "").is(t, 200, "") // its connection stays open
			w.DoChores()
			assert.Zero(t, w.ledger()[1].HTTPStatus+w.ledger()[2].HTTPStatus, "both run on while they are allowed")

			c.withdraw(w)
			w.do("HEAD", "/key", "").refused(t, 403, c.next)
			w.DoChores()
			isCut(t, download)
			assert.Equal(t, 403, receive(t, upload).status)
			require.Error(t, <-uploads, "the storage must not take the upload for complete")
			for _, row := range []stubs.Loan{w.row(1), w.row(2)} {
				assert.Equal(t, []any{403, int64(5)}, []any{row.HTTPStatus, row.Bytes}, row.Method)
			}
		})
	}
}

func TestRevokingOneTransferNeedsNoChore(t *testing.T) {
	w := newWorld(t, writable)
	uploads := w.hang()
	upload, download := w.upload(uploads), w.download("/run1.dat")
	_, err := w.alice.Manager().RevokeLoan(t.Context(), &stubs.RevokeLoan{Loan: w.ledger()[0].ID})
	require.NoError(t, err)
	isCut(t, download)
	assert.Equal(t, stubs.LoanStatusRevoked, w.lastRow().Status)
	assert.Contains(t, w.lastEvent(w.alice).Detail, "revoked by its lender")

	_, err = io.WriteString(upload, "0\r\n\r\n")
	require.NoError(t, err)
	receive(t, upload).is(t, 201, "")
}

func TestAReaderThatStopsReadingIsCutToo(t *testing.T) {
	w := newWorld(t, readOnly)
	w.door.answer(func(out http.ResponseWriter, _ *http.Request) {
		for block := []byte(strings.Repeat("x", 64<<10)); ; {
			if _, err := out.Write(block); err != nil {
				return
			}
		}
	})
	// In HTTP/1.0 only the way in which the connection ends tells that the body is short.
	conn := w.dial(t, "GET "+w.path(w.root)+"/endless HTTP/1.0", "")
	_, err := conn.Read(make([]byte, 1))
	require.NoError(t, err)
	w.remove(w.alice, w.bob)
	w.DoChores()
	assert.Equal(t, 403, w.lastRow().HTTPStatus)
	_, err = io.Copy(io.Discard, conn)
	require.ErrorIs(t, err, syscall.ECONNRESET)
}

func TestAnUnusableCRLCutsTransfers(t *testing.T) {
	w := newWorld(t, readOnly)
	w.hang()
	download := w.download("/run1.dat")
	require.NoError(t, w.CA.WriteCRL(w.Clock.Now().Add(-time.Hour)))
	w.DoChores()
	isCut(t, download)
}

func TestStalledTransfersTimeOut(t *testing.T) {
	w := newWorld(t, writable)
	uploads := w.hang()
	download, upload := w.download("/run1.dat"), w.upload(uploads)
	w.Clock.Advance(5*time.Minute - time.Second)
	w.DoChores()
	assert.Zero(t, w.ledger()[0].HTTPStatus+w.ledger()[1].HTTPStatus)
	w.Clock.Advance(time.Second)
	w.DoChores()
	isCut(t, download)
	receive(t, upload).refused(t, 504, refusal.TransferStalled)
	assert.Equal(t, 504, w.row(1).HTTPStatus)
}

func TestATransferThatMovesIsNotStalled(t *testing.T) {
	w := newWorld(t, readOnly)
	more := make(chan string)
	w.door.answer(func(out http.ResponseWriter, _ *http.Request) {
		for part := "start"; part != ""; part = <-more {
			_, _ = io.WriteString(out, part)
			out.(http.Flusher).Flush()
		}
	})
	download := w.download("/run1.dat")
	for range 3 {
		w.Clock.Advance(4 * time.Minute)
		w.DoChores()
		more <- "x"
		_, err := download.Read(make([]byte, 1))
		assert.NoError(t, err) //nolint:testifylint // the door must be let go
	}
	close(more)
	assert.Equal(t, 200, w.lastRow().HTTPStatus)
}

func TestHangingUpIsInTheLedger(t *testing.T) {
	w := newWorld(t, writable)
	uploads := w.hang()
	require.NoError(t, w.download("/run1.dat").Close())
	row := w.lastRow()
	assert.Equal(t, []any{499, int64(5)}, []any{row.HTTPStatus, row.Bytes})

	require.NoError(t, w.upload(uploads).Close())
	require.Error(t, <-uploads)
	row = w.lastRow()
	assert.Equal(t, []any{"PUT", 499, int64(5)}, []any{row.Method, row.HTTPStatus, row.Bytes})

	w.door.answer(w.door.dav.ServeHTTP)
	conn := w.dial(t, "GET "+w.path(w.root)+"/run1.dat HTTP/1.1", "")
	receive(t, conn).is(t, 200, "0123456789")
	require.NoError(t, conn.Close())
	assert.Equal(t, 200, w.lastRow().HTTPStatus, "she had all that was announced")
}

func TestShutdownFinishesTheLedger(t *testing.T) {
	w := newWorld(t, readOnly)
	w.hang()
	download := w.download("/run1.dat")
	running, stopped := w.Container, make(chan struct{})
	go func() {
		defer close(stopped)
		w.Stop()
	}()
	require.Eventually(t, func() bool {
		w.Clock.Advance(time.Second)
		_ = running.DoChores(context.Background()) // it fails once the database is closed
		return strings.Contains(w.Log(), "shutting down")
	}, waitTimeout, 10*time.Millisecond)
	isCut(t, download)
	<-stopped
	require.NoError(t, w.Start())
	row := w.lastRow()
	assert.Equal(t, []any{503, int64(5)}, []any{row.HTTPStatus, row.Bytes})
}

func TestEachUserHasALimitOfTransfers(t *testing.T) {
	w := newWorld(t, readOnly)
	w.hang()
	var last io.Closer
	for range 64 {
		last = w.download("/run1.dat")
	}
	w.do("HEAD", "/run1.dat", "").refused(t, 429, refusal.TooManyTransfers)
	w.as(w.alice, "HEAD", w.root+"/run1.dat", "").is(t, 200, "")
	require.NoError(t, last.Close())
	require.Eventually(t, func() bool { return w.do("HEAD", "/run1.dat", "").status == 200 }, waitTimeout, 5*time.Millisecond)
}

// Package guard is net/http middleware for a resource that chooses to honour gridshare's loans.
//
// To an unmodified service a lent proxy is the lender's whole identity until it expires. Behind a Guard it reaches only
// the resource that was lent, stops within seconds of being revoked, and shows who is really calling.
//
// A Guard authenticates. What each user may do is still for the handler to decide, from [Caller.User]. It confines a
// loan by the request's path and its WebDAV headers, so a handler that takes names from a query or a body must check
// those against [Loan.Resource] itself. A loan covers everything beneath its resource.
package guard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const defaultMaxAge = 2 * time.Second

// Config describes the resource, and whom it believes.
type Config struct {
	// Root is the URL under which users share this server's "/", such as https://se.example.org:8443.
	Root resource.URL
	// Trust verifies callers. The server's tls.Config must have ClientAuth set to tls.RequestClientCert.
	Trust *gsi.Trust
	// Gridshare is the one service whose loans are honoured. No address in a proxy is ever called.
	Gridshare *client.Client
	MaxAge    time.Duration    // how long its answer is believed; two seconds if zero
	Now       func() time.Time // time.Now if nil
}

// Caller is who made a request.
type Caller struct {
	User gsi.DN // whose rights apply: for a loan, its lender
	Loan *Loan  // nil when she calls with her own credential
}

// Loan is a loan that gridshare has confirmed.
type Loan struct {
	ID       stubs.LoanID
	Borrower gsi.DN // who is really calling
	Resource resource.URL
}

type callerKey struct{}

// CallerOf returns the caller of a request that has passed a Guard.
func CallerOf(ctx context.Context) (Caller, bool) {
	caller, ok := ctx.Value(callerKey{}).(Caller)
	return caller, ok
}

// Guard is safe for concurrent use.
type Guard struct {
	config   Config
	verdicts *verdicts
}

// New returns a Guard. Root, Trust and Gridshare are required.
func New(config Config) (*Guard, error) {
	if config.Root.IsZero() || config.Trust == nil || config.Gridshare == nil || config.MaxAge < 0 {
		return nil, errors.New("guard: Root, Trust and Gridshare are required, and MaxAge cannot be negative")
	}
	config.MaxAge = cmp.Or(config.MaxAge, defaultMaxAge)
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Guard{config: config, verdicts: newVerdicts(config)}, nil
}

// Wrap lets through to next only the requests of an acceptable caller. It answers others with 401 or 403 and the cause,
// and with 503 a loan that gridshare cannot be asked about. A running request is cut once its loan stops being valid.
func (g *Guard) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, refused := g.admit(r.Context(), r)
		if refused != nil {
			http.Error(w, refused.reason, refused.status)
			return
		}
		ctx := context.WithValue(r.Context(), callerKey{}, caller)
		if caller.Loan != nil {
			var stop func()
			ctx, stop = g.watch(ctx, w, r.Clone(ctx))
			defer stop()
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

type refusal struct {
	status int
	reason string
}

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

func (g *Guard) admit(ctx context.Context, r *http.Request) (Caller, *refusal) {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		return Caller{}, refuse(http.StatusUnauthorized, "no client certificate was presented")
	}
	id, err := g.config.Trust.Verify(r.TLS.PeerCertificates, g.config.Now())
	if _, ours := errors.AsType[*gsi.DirectoryError](err); ours {
		return Caller{}, refuse(http.StatusUnauthorized, "the resource cannot check your certificate, for a cause on its own machine: %v", err)
	} else if err != nil {
		return Caller{}, refuse(http.StatusUnauthorized, "%v", err)
	}
	if id.Loan == nil {
		return Caller{User: id.User}, nil
	}
	if err := g.confine(r, id.Loan.Resource); err != nil {
		return Caller{}, refuse(http.StatusForbidden, "this proxy is lent for %s only: %v", id.Loan.Resource, err)
	}
	if refused := g.verdicts.confirm(ctx, id); refused != nil {
		return Caller{}, refused
	}
	return Caller{User: id.User, Loan: &Loan{ID: stubs.LoanID(id.Loan.ID), Borrower: id.Loan.Borrower, Resource: id.Loan.Resource}}, nil
}

// confine refuses a request that names anything outside the lent resource.
func (g *Guard) confine(r *http.Request, lent resource.URL) error {
	if len(r.Header.Values("Source")) > 0 {
		return errors.New("a third-party copy would reach another server")
	}
	if !strings.HasPrefix(r.URL.EscapedPath(), "/") {
		return errors.New("the request names no path")
	}
	for _, target := range append([]string{r.URL.EscapedPath()}, r.Header.Values("Destination")...) {
		if strings.HasPrefix(target, "//") {
			return errors.New("a path that starts with two slashes could be read as a host")
		}
		if strings.HasPrefix(target, "/") {
			target = strings.TrimRight(g.config.Root.String(), "/") + target
		}
		if strings.TrimSpace(target) != target { // Parse would trim it, and so judge a sibling
			return errors.New("a path ends in white space that is not percent-encoded")
		}
		if strings.Contains(target, "?") { // for some schemes Parse reads a query, and the handler may not
			return errors.New("a path has a query")
		}
		named, err := resource.Parse(target)
		if err != nil {
			return err
		}
		if !lent.Covers(named) {
			return fmt.Errorf("%s lies outside it", named)
		}
	}
	return nil
}

// watch decides a running request again and again. On a refusal it ends the context returned, and fails the
// connection's reads and writes for the sake of handlers that ignore contexts.
func (g *Guard) watch(ctx context.Context, w http.ResponseWriter, r *http.Request) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(min(g.config.MaxAge, time.Second))
		defer ticker.Stop()
		for ctx.Err() == nil {
			select {
			case <-ctx.Done():
			case <-ticker.C:
				if _, refused := g.admit(ctx, r); refused != nil && ctx.Err() == nil {
					// A ResponseWriter without deadlines leaves it to the context.
					connection := http.NewResponseController(w)
					_, _ = connection.SetReadDeadline(time.Now()), connection.SetWriteDeadline(time.Now())
					cancel(errors.New(refused.reason))
				}
			}
		}
	}()
	return ctx, func() {
		cancel(nil)
		<-done
	}
}

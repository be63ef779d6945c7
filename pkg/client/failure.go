package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"

	"github.com/gridshare/gridshare/internal/webproxy"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// codeUnavailable is the one refusal that a moment's wait may mend.
const codeUnavailable stubs.ErrorCode = "Unavailable"

// A failure is what one failed attempt means.
type failure struct {
	cause      error
	transient  bool // another attempt may go better
	unanswered bool // the server may have carried the request out
}

func diagnose(ctx context.Context, err error, server string, connected bool) failure {
	if fault, ok := errors.AsType[*soap.Fault](err); ok {
		refusal := refusalIn(fault)
		return failure{cause: refusal, transient: refusal.Name == stubs.ResourceUnavailableFault && refusal.Code == codeUnavailable}
	}
	if unsent, ok := errors.AsType[unsentError](err); ok {
		return failure{cause: unsent}
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	switch both, _ := errors.AsType[*webproxy.Error](err); {
	case errors.Is(ctx.Err(), context.Canceled):
		return failure{cause: context.Cause(ctx), unanswered: connected}
	case both != nil:
		direct := diagnose(ctx, both.Direct, server, false)
		return failure{cause: fmt.Errorf("%w\n%w", direct.cause, both.Proxied), transient: direct.transient || isLost(both.Proxied)}
	case isAlert(err):
		return failure{cause: fmt.Errorf("%s broke off the TLS handshake, so it does not accept your credential or is not a gridshare server (%w)", server, err)}
	case !connected:
		return failure{cause: explainConnect(err, server), transient: isLost(err)}
	case errors.Is(err, soap.ErrRelay):
		return failure{cause: err, transient: true, unanswered: true}
	case errors.Is(err, soap.ErrNotSOAP):
		return failure{cause: fmt.Errorf("%s does not answer as a gridshare server; check the address: %w", server, err)}
	case isTimeout(err):
		return failure{cause: fmt.Errorf("%s did not answer in time: %w", server, err), unanswered: true}
	case isLost(err):
		return failure{cause: fmt.Errorf("the connection to %s was lost: %w", server, err), transient: true, unanswered: true}
	}
	return failure{cause: fmt.Errorf("bad reply from %s: %w", server, err), unanswered: true}
}

// refusalIn returns the typed fault in a SOAP fault, or else one that has just its reason. It takes the last detail:
// the DelegationService puts GridSite's fault, which has no code, first.
func refusalIn(fault *soap.Fault) *stubs.Fault {
	for _, detail := range slices.Backward(fault.Detail) {
		if refusal, err := stubs.DecodeFault(detail); err == nil {
			refusal.Description = cmp.Or(refusal.Description, fault.Reason)
			return refusal
		}
	}
	return &stubs.Fault{Name: stubs.BaseFault, Description: fault.Error()}
}

// inDoubt reports whether a change may have been made despite the error. A server that has lost its database
// in the middle of a commit does not know either.
func inDoubt(err error) bool {
	fault, refused := errors.AsType[*stubs.Fault](err)
	return errors.Is(err, ErrOutcomeUnknown) || (refused && fault.Code == codeUnavailable)
}

func explainConnect(err error, server string) error {
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return fmt.Errorf("%s does not speak TLS, so it is not a gridshare server; check the port", server)
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return fmt.Errorf("cannot find the server; check its name: %w", lookup)
	}
	switch {
	case errors.Is(err, http.ErrSchemeMismatch):
		return fmt.Errorf("%s speaks plain HTTP, and gridshare needs HTTPS; check the port", server)
	case errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("nothing listens at %s (%w); check the address, and that the server is running", server, syscall.ECONNREFUSED)
	case isTimeout(err):
		return fmt.Errorf("cannot connect to %s in time; check the address and any firewall: %w", server, err)
	case isLost(err):
		return fmt.Errorf("%s closed the connection during the TLS handshake, so it is overloaded or is not a gridshare server (%w)", server, err)
	}
	return fmt.Errorf("cannot connect to %s: %w", server, err)
}

// isAlert recognises an alert from the peer, for which crypto/tls exports no type. Under TLS 1.3 one that rejects the
// client's certificate arrives only in place of the first reply.
func isAlert(err error) bool {
	failed, ok := errors.AsType[*net.OpError](err)
	return ok && failed.Op == "remote error"
}

func isTimeout(err error) bool {
	failed, ok := errors.AsType[net.Error](err)
	return ok && failed.Timeout()
}

func isLost(err error) bool {
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return (failed.Op == "read" || failed.Op == "write") && !failed.Timeout()
	}
	// net/http exports no value for the last of these errors, so it is matched by its text.
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || strings.HasSuffix(err.Error(), "server closed idle connection")
}

package client

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// ErrOutcomeUnknown means that a change was sent and no answer came back, so it may or may not have been made.
var ErrOutcomeUnknown = errors.New("the change may or may not have been made, so check before trying again")

const (
	callTimeout = 2 * time.Minute // the server may itself wait for a storage or a MyProxy server

	maxAttempts  = 4
	firstBackoff = 50 * time.Millisecond // four times as long after each attempt
)

// reads change nothing on the server.
var reads = []*stubs.Operation{
	stubs.OpGetResourceProperty, stubs.OpGetMultipleResourceProperties, stubs.OpGetResourcePropertyDocument,
	stubs.OpQueryResourceProperties, stubs.OpGetCurrentMessage, stubs.OpFindGroups, stubs.OpWhoAmI, stubs.OpCheckAccess,
	stubs.OpCheckLoan, stubs.OpListLoans, stubs.OpListEvents, stubs.OpGetGatewayAddress, stubs.OpGetLoanReceipt,
	stubs.OpGetVersion, stubs.OpGetInterfaceVersion, stubs.OpGetServiceMetadata, stubs.OpGetTerminationTime,
	stubs.OpGetStatus, stubs.OpGetPolicies, stubs.OpGetIssuers, stubs.OpDescribeUsers, stubs.OpListInvitations,
}

// repeatable reports whether sending a request twice has the effect and the answer of sending it once.
// A removal does not qualify: the second would be refused for the very reason that the first worked.
func repeatable(op *stubs.Operation, body *etree.Element) bool {
	switch op {
	case stubs.OpCreateGroup:
		request, err := stubs.ElementCreateGroup.Decode(body)
		return err == nil && request.RequestID != ""
	case stubs.OpGetNewProxyReq, stubs.OpPutProxy, stubs.OpRevokeLoan:
		return true
	}
	return slices.Contains(reads, op)
}

// transport is a stubs.Transport over SOAP.
type transport struct {
	soap        soap.Client
	connections *connections
	backoff     time.Duration
}

func newTransport(config Config, user gsi.DN) *transport {
	t := &transport{connections: newConnections(config, user), backoff: firstBackoff}
	t.soap = soap.Client{HTTP: &http.Client{Transport: t.connections, Timeout: callTimeout}, Limits: xmltree.BulkLimits}
	if config.SignMessages {
		t.soap.Security = messageSigner{wssec.Client{Now: config.Now, CheckServer: config.checkSigner}, t.connections}
	}
	return t
}

// A messageSigner signs with the user's present credential.
type messageSigner struct {
	wssec.Client
	connections *connections
}

func (s messageSigner) Sign(request *soap.Message) error {
	s.Credential, _ = s.connections.current()
	return s.Client.Sign(request)
}

// checkSigner accepts only the certificate of the host that was called.
func (config Config) checkSigner(chain []*x509.Certificate, address string) error {
	called, err := url.Parse(address)
	if err != nil {
		return err
	}
	return config.Trust.VerifyServer(chain, called.Hostname(), config.Now())
}

func (t *transport) RoundTrip(ctx context.Context, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element) (*etree.Element, error) {
	address, ok := parseHTTPS(string(to.Address))
	if !ok {
		return nil, fmt.Errorf("cannot call %.200q: want an https URL", to.Address)
	}
	var unanswered bool // some attempt may have been carried out
	for attempt, pause := 1, t.backoff; ; attempt, pause = attempt+1, pause*4 {
		reply, connected, err := t.send(ctx, to, op, body)
		if err == nil {
			return reply, nil
		}
		failed := diagnose(ctx, err, address.Host, connected)
		unanswered = unanswered || failed.unanswered
		// A server that dropped one attempt may be restarting, and refuse the next connection.
		worthwhile := failed.transient || (unanswered && !connected)
		safe := !connected || repeatable(op, body)
		if worthwhile && safe && attempt < maxAttempts && wait(ctx, pause) {
			continue
		}
		if unanswered && !slices.Contains(reads, op) {
			return nil, fmt.Errorf("%w; %w", failed.cause, ErrOutcomeUnknown)
		}
		return nil, failed.cause
	}
}

// send makes one attempt, and reports whether it got as far as a verified connection.
func (t *transport) send(ctx context.Context, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element) (*etree.Element, bool, error) {
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) }, // net/http starts over only when it has sent nothing
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})
	endpoint := soap.Endpoint{Address: string(to.Address), ReferenceParameters: to.ReferenceParameters}
	if op.OneWay {
		err := t.soap.Send(ctx, endpoint, op.Action, body)
		return nil, connected.Load(), err
	}
	reply, err := t.soap.Call(ctx, endpoint, op.Action, body)
	return reply, connected.Load(), err
}

// wait pauses for between half and all of limit, so that clients which failed together do not return together.
func wait(ctx context.Context, limit time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(limit/2 + rand.N(limit/2)):
		return true
	}
}

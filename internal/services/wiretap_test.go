package services_test

import (
	"bytes"
	"context"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// wiretap keeps the bytes of every message, and checks each answer against its operation's contract.
type wiretap struct {
	t       *testing.T
	version soap.Version

	mu        sync.Mutex
	succeeded map[string]bool   // by "SERVICE OPERATION"
	envelopes map[string][]byte // as sent
	contents  map[string][]byte // of their bodies, or of their faults' details
}

func newWiretap(t *testing.T, version soap.Version) *wiretap {
	return &wiretap{t: t, version: version, succeeded: map[string]bool{}, envelopes: map[string][]byte{}, contents: map[string][]byte{}}
}

func (w *wiretap) keep(label string, message []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	label = fmt.Sprint(len(w.envelopes), " ", label)
	w.envelopes[label] = message
	root, err := xmltree.Parse(message, xmltree.BulkLimits)
	if err != nil {
		w.t.Errorf("%s: %v", label, err)
		return
	}
	contents := root.FindElements("Body/*")
	if contents[0].Tag == "Fault" {
		contents = append(contents[0].FindElements("detail/*"), contents[0].FindElements("Detail/*")...)
	} else if xmltree.Name(contents[0]).Space == stubs.NamespaceDelegation {
		return // no schema describes the wrappers of rpc/literal
	}
	for i, content := range contents {
		w.contents[fmt.Sprint(label, " ", i)] = xmltree.Marshal(content)
	}
}

func (w *wiretap) succeed(service string, op *stubs.Operation) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.succeeded[service+" "+op.Name] = true
}

// heard takes a one-way message that the server sent.
func (w *wiretap) heard(service string, op *stubs.Operation, message []byte) {
	w.keep(op.Name, message)
	root, err := xmltree.Parse(message, xmltree.BulkLimits)
	if assert.NoError(w.t, err) && assert.Equal(w.t, op.Request, xmltree.Name(root.FindElement("Body/*"))) {
		w.succeed(service, op)
	}
}

// tapped is a user whose calls go through the wiretap. Each is first sent without her credential, to be refused.
type tapped struct {
	*testbed.User
	stranger *testbed.User
	wire     *wiretap
}

func (w *wiretap) tap(bed *testbed.Bed, user *testbed.User) tapped {
	return tapped{user, bed.As(nil), w}
}

type refusalKey struct{}

// refusedAs tells the wiretap which fault a call must end in.
func refusedAs(ctx context.Context, fault xml.Name) context.Context {
	return context.WithValue(ctx, refusalKey{}, fault)
}

func (u tapped) RoundTrip(ctx context.Context, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element) (*etree.Element, error) {
	t := u.wire.t
	switch {
	case op == stubs.OpGetInterfaceVersion || op == stubs.OpGetIssuers: // anyone may ask
	case op.Request.Space == stubs.NamespaceDelegation:
		u.wantFault(ctx, u.stranger, to, op, body.Copy(), stubs.DelegationException)
	default:
		u.wantFault(ctx, u.stranger, to, op, body.Copy(), stubs.AuthenticationFault)
	}
	if fault, expected := ctx.Value(refusalKey{}).(xml.Name); expected {
		u.wantFault(ctx, u.User, to, op, body, fault)
		return nil, &stubs.Fault{Name: fault}
	}
	reply, err := u.call(ctx, u.User, to, op, body)
	require.NoError(t, err, op.Name)
	require.Equal(t, op.Reply, xmltree.Name(reply))
	called, err := url.Parse(string(to.Address))
	require.NoError(t, err)
	service, _, _ := address.Split(called.Path)
	u.wire.succeed(service, op)
	return reply, nil
}

func (u tapped) wantFault(ctx context.Context, as *testbed.User, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element, want xml.Name) {
	t := u.wire.t
	_, err := u.call(ctx, as, to, op, body)
	var fault *soap.Fault
	require.ErrorAs(t, err, &fault, op.Name)
	require.NotEmpty(t, fault.Detail, op.Name)
	assert.Equal(t, want, xmltree.Name(fault.Detail[0]), "%s: %s", op.Name, fault.Reason)
	assert.Contains(t, op.Faults, want, "%s declares it", op.Name)
}

func (u tapped) call(ctx context.Context, as *testbed.User, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element) (*etree.Element, error) {
	recorder := roundTripper(func(r *http.Request) (*http.Response, error) {
		request, err := io.ReadAll(r.Body)
		require.NoError(u.wire.t, err)
		r = r.Clone(r.Context())
		r.Body = io.NopCloser(bytes.NewReader(request))
		response, err := as.HTTP.Transport.RoundTrip(r)
		require.NoError(u.wire.t, err)
		defer response.Body.Close()
		reply, err := io.ReadAll(response.Body)
		u.wire.keep(op.Name, request)
		u.wire.keep(op.Name+" answered "+strings.Fields(response.Status)[0], reply)
		answer := *response
		answer.Body = io.NopCloser(bytes.NewReader(reply))
		return &answer, err
	})
	// One version goes with WS-Addressing, and the other without where it can.
	client := soap.Client{HTTP: &http.Client{Transport: recorder}, Version: u.wire.version, Addressing: u.wire.version == soap.V12}
	return client.Call(ctx, soap.Endpoint{Address: string(to.Address), ReferenceParameters: to.ReferenceParameters}, op.Action, body)
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

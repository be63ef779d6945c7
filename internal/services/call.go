package services

import (
	"context"
	"crypto/x509"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// call is what the dispatcher has learnt of one request. The generated handlers pass it on in the context.
type call struct {
	admission *edge.Admission
	service   service
	operation *stubs.Operation
	payload   *etree.Element      // the request as it was sent
	instance  string              // from the URL or a reference parameter; not yet known to exist
	presented []*x509.Certificate // by the TLS client, if any
	signature *wssec.Signature    // nil unless the request is signed, and the signature holds
	caller    access.Caller
}

type callKey struct{}

func callOf(ctx context.Context) *call { return ctx.Value(callKey{}).(*call) }

func callerOf(ctx context.Context) access.Caller { return callOf(ctx).caller }

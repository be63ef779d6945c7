package index

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The sizes of an export. Older releases refuse larger replies, so these may be lowered but never raised.
const (
	// ExportPageBytes ends a page, with the group that passes it.
	ExportPageBytes = 256 << 10
	// ExportGroupBytes has room for the largest roster. A larger group goes without its members and shares.
	ExportGroupBytes = 4 << 20
)

// callBackTimeout is shorter than a registrant waits for Add.
const callBackTimeout = 10 * time.Second

// replyLimits admit the largest page of an export.
var replyLimits = xmltree.Limits{Bytes: 5 << 20, Nodes: 300_000, Depth: 64, Attributes: 64, Namespaces: 64}

var errNotRegistrant = errors.New("the server's certificate is not its registrant's")

// peer is a stubs.Transport to other containers, in this one's name and through its allow-list.
type peer struct{ soap.Client }

// dial returns a peer for one job. Unless holder is zero, it speaks only to a server that has that name.
func (s *Service) dial(holder gsi.DN) *peer {
	transport := s.Allow.Transport(func(host string) *tls.Config {
		config := s.TLS(host)
		verifyHost := config.VerifyConnection
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if err := verifyHost(state); err != nil || holder.IsZero() {
				return err
			}
			if subject, err := gsi.DNFromDER(state.PeerCertificates[0].RawSubject); err != nil || subject != holder {
				return errNotRegistrant
			}
			return nil
		}
		return config
	})
	return &peer{soap.Client{HTTP: &http.Client{Transport: transport}, Limits: replyLimits}}
}

func (p *peer) close() { p.HTTP.CloseIdleConnections() }

func (p *peer) RoundTrip(ctx context.Context, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element) (*etree.Element, error) {
	reply, err := p.Call(ctx, soap.Endpoint{Address: string(to.Address)}, op.Action, body)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", op.Name, err)
	}
	return reply, nil
}

// callBack refuses a container's registration unless its registrant is that container, and it can be polled.
func (s *Service) callBack(ctx context.Context, r store.Registration) error {
	ctx, cancel := context.WithTimeout(ctx, callBackTimeout)
	defer cancel()
	p := s.dial(r.Registrant)
	defer p.close()
	_, err := stubs.NewIndexClient(p, indexOf(r.Container)).FindGroups(ctx, &stubs.FindGroups{Export: true, PageSize: 1})
	if err == nil {
		return nil
	}
	if errors.Is(err, errNotRegistrant) {
		return refusal.NotThatHost.Errorf("only the server at %s may register it, with a certificate of the subject that it serves with", r.Container)
	}
	if fault, refused := errors.AsType[*soap.Fault](err); refused {
		return refusal.PeerUnreachable.Errorf("%s refuses to be polled by this index: %.500s", r.Container, fault.Reason)
	}
	s.Log.Warn("a container that asked to be polled cannot be", "container", r.Container, "error", err)
	return refusal.PeerUnreachable.Errorf("this index cannot poll %s; check that address and any firewall, or ask its administrator, whose log has the cause",
		r.Container)
}

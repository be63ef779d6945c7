package gateway

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/gateway/gridftp"
	"github.com/gridshare/gridshare/internal/gateway/webdav"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

const (
	// poolLifetime is how long unused connections keep a lender's key in memory.
	poolLifetime = time.Minute
	// probeTimeout bounds the wait of a lender who is sharing.
	probeTimeout = 30 * time.Second
)

// Storage is the gateway's way to all storage, by whichever protocol a share's URL names.
type Storage struct {
	protocols map[string]backend.Protocol // by scheme
	trust     backend.Trust
	log       *slog.Logger
}

// NewStorage returns a Storage with no connections. It uses the GridFTP servers in allowClear even if they cannot
// protect data connections.
func NewStorage(allow, allowClear egress.AllowList, cas *gsi.Trust, now func() time.Time, log *slog.Logger) *Storage {
	trust := backend.NewTrust(cas)
	return &Storage{trust: trust, log: log, protocols: map[string]backend.Protocol{
		"https":  webdav.New(allow, trust, now),
		"gsiftp": gridftp.New(gridftp.Config{Allow: allow, AllowClear: allowClear, Trust: trust, Now: now}),
	}}
}

// TrustFault is [backend.Trust.Fault].
func (s *Storage) TrustFault(server string, now time.Time) error { return s.trust.Fault(server, now) }

func (s *Storage) open(lender *gsi.Credential, share resource.URL) (backend.Backend, error) {
	protocol, known := s.protocols[share.Scheme()]
	if !known {
		return nil, refusal.InvalidValue.Errorf("the gateway does not speak %s", share.Scheme())
	}
	return protocol.Open(lender, share), nil
}

func (s *Storage) closeIdle(unusedFor time.Duration) {
	for _, protocol := range s.protocols {
		protocol.CloseIdle(unusedFor)
	}
}

// Probe is a groups.Prober: it returns a refusal unless the storage shows the resource to the lender's proxy.
func (s *Storage) Probe(ctx context.Context, lender *gsi.Credential, what resource.URL) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	err := s.probe(ctx, lender, what)
	if err == nil {
		return nil
	}
	s.log.Info("a share failed its trial", "resource", what, "reason", edge.Clip(err.Error()))
	if errors.Is(err, backend.ErrHungUp) {
		return refusal.NoNativeAccess.Errorf("%s %v; check that your own proxy can read %s", what.HostPort(), backend.ErrHungUp, what)
	}
	kind, declined := errors.AsType[backend.Kind](err)
	if _, refused := refusal.From(err); refused || !declined {
		return backend.Unreachable(what.HostPort(), err)
	}
	status := statusOfKind(kind)
	if status >= http.StatusInternalServerError {
		return refusal.BadStorageAnswer.Errorf("%s for %s: %v", statusLine(status), what, kind)
	}
	return refusal.NoNativeAccess.Errorf("%s when your stored proxy asked for %s: %v; check the URL, and that you can read it yourself",
		statusLine(status), what, kind)
}

func (s *Storage) probe(ctx context.Context, lender *gsi.Credential, what resource.URL) error {
	for _, name := range what.Segments() {
		if err := backend.CheckName(name); err != nil {
			return err
		}
	}
	storage, err := s.open(lender, what)
	if err != nil {
		return err
	}
	if _, err := storage.Stat(ctx, backend.PathOf(what)); err != nil {
		return err
	}
	if prober, ok := storage.(backend.Prober); ok {
		return prober.Probe(ctx)
	}
	return nil
}

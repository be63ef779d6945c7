// Package index holds what the index lists besides the container's own groups and site resources: services that have
// registered, and the groups of registered containers. It also keeps this container registered upstream.
//
// All of it is soft state. An entry is gone when the clock passes its end, whether or not Sweep has run.
package index

import (
	"context"
	"crypto/tls"
	"log/slog"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/store"
)

// The index's actions in the audit log.
const (
	ActionAdd     access.Action = "index.add"
	ActionRefresh access.Action = "index.refresh"
	ActionRemove  access.Action = "index.remove"
)

// Service is safe for concurrent use, and keeps no state of its own.
type Service struct {
	DB     *store.DB
	Groups *groups.Service
	Base   address.Base
	Allow  egress.AllowList
	TLS    func(host string) *tls.Config // for calls in the container's own name
	Log    *slog.Logger

	Upstreams []address.Base
	Interval  time.Duration // between refreshes upstream, and between polls of each registered container

	// The quotas leave out containers, which the allow-list bounds, so that users cannot crowd them out.
	MaxRegistrations        int
	MaxRegistrationsPerUser int
}

func (s *Service) now() time.Time { return s.Groups.Now().UTC().Truncate(time.Second) }

// audit records the attempt if err is a refusal, and returns err.
func (s *Service) audit(ctx context.Context, attempt access.Event, err error) error {
	attempt.Time = s.now()
	return groups.AuditRefusal(ctx, s.DB, s.Log, attempt, err)
}

func (s *Service) record(tx *store.Tx, event access.Event) error {
	event.ID, event.Time = groups.NewID[access.EventID](), s.now()
	return tx.AddEvent(event)
}

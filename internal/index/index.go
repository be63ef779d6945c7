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

	"github.com/google/uuid"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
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
	why, refused := refusal.From(err)
	if !refused {
		return err
	}
	attempt.Refusal, attempt.Detail = why.Code.Name, why.Message
	// Hanging up must not keep an attempt out of the log.
	if failure := s.DB.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error { return s.record(tx, attempt) }); failure != nil {
		s.Log.Error("a refusal could not be audited", "action", attempt.Action, "user", attempt.Actor, "refusal", attempt.Refusal, "error", failure)
	}
	return err
}

func (s *Service) record(tx *store.Tx, event access.Event) error {
	event.ID, event.Time = newID[access.EventID](), s.now()
	return tx.AddEvent(event)
}

func newID[ID ~string]() ID { return ID(uuid.Must(uuid.NewV7()).String()) }

func isID(text string) bool {
	_, ok := groups.ParseID[access.EventID](text)
	return ok
}

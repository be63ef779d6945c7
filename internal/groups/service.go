// Package groups holds gridshare's use cases. Each one loads a group, lets package access decide, and commits the
// outcome with its audit rows. SOAP, the gateway and the console all come through here, and add no rules of their own.
package groups

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/google/uuid"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/peers/voms"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Service is safe for concurrent use, and keeps no state of its own.
type Service struct {
	DB    *store.DB
	Vault *proxystore.Vault
	Trust *gsi.Trust
	Meta  *access.MetaPolicy
	Sites func() *access.SiteModel
	Now   func() time.Time
	// Base and GuestBase are where users with a certificate, and those with none, reach the service. They may be the same.
	Base, GuestBase address.Base
	Allow           egress.AllowList
	Probe           Prober
	Inspect         Inspector
	Fetch           Fetcher
	// StorageFault says why the gateway cannot verify the storage server at HOST:PORT.
	StorageFault func(server string, now time.Time) error
	// Retriever returns the name by which MyProxy servers know the service.
	Retriever   func() gsi.DN
	VOMSServers func() voms.Servers // nil when attributes are not refreshed
	Observe     Observer
	Log         *slog.Logger
}

// An Observer is told of each change inside its transaction, and can undo it by failing. It is not told of refusals.
// g is the group as the change leaves it or, when it is deleted, as it last was; it is nil for an event in no group.
type Observer func(tx *store.Tx, rules access.Rules, g *access.Group, event access.Event) error

// Rules returns what decisions depend on at this instant.
func (s *Service) Rules() access.Rules {
	check := s.Trust.RevocationChecker()
	return access.Rules{
		Meta:          s.Meta,
		Sites:         s.Sites(),
		Revoked:       func(id gsi.CertificateID) bool { return errors.Is(check(id), gsi.ErrRevoked) },
		HasVOMSServer: s.hasVOMSServer,
		Now:           s.Now().UTC().Truncate(time.Second),
	}
}

// RulesForShowing is Rules that also show what a fault of trust keeps from lending. They are good for as long as tx is.
func (s *Service) RulesForShowing(tx *store.Tx) access.Rules { return s.withTrustChecks(tx, s.Rules()) }

func (s *Service) withTrustChecks(tx *store.Tx, rules access.Rules) access.Rules {
	now, byServer := rules.Now, map[string]error{}
	rules.Trust.Proxy = s.Vault.Verifier(tx, now)
	rules.Trust.Storage = func(what resource.URL) error {
		server := what.HostPort()
		fault, known := byServer[server]
		if !known {
			fault = s.StorageFault(server, now)
			byServer[server] = fault
		}
		return fault
	}
	return rules
}

// read runs fn on a snapshot.
func (s *Service) read(ctx context.Context, fn func(*store.Tx, access.Rules) error) error {
	return s.DB.View(ctx, func(tx *store.Tx) error { return fn(tx, s.RulesForShowing(tx)) })
}

// write runs fn in a transaction. When fn refuses, nothing changes but that the attempt is added to the audit log.
func (s *Service) write(ctx context.Context, caller access.Caller, attempt *access.Event, fn func(*store.Tx, access.Rules) error) error {
	return s.audit(ctx, caller, attempt, s.DB.Update(ctx, func(tx *store.Tx) error { return fn(tx, s.Rules()) }))
}

// audit records the attempt if err is a refusal, and returns err.
func (s *Service) audit(ctx context.Context, caller access.Caller, attempt *access.Event, err error) error {
	event := *attempt
	event.Time, event.Actor, event.From = s.Now(), caller.User, caller.From
	return AuditRefusal(ctx, s.DB, s.Log, event, err)
}

// AuditCall records that the table of permissions refused an operation, and returns that refusal.
func (s *Service) AuditCall(ctx context.Context, caller access.Caller, why error) error {
	return s.audit(ctx, caller, &access.Event{Action: access.ActionCall}, why)
}

// AuditRefusal records an attempt if err is a refusal, even when its caller has hung up. It returns err.
func AuditRefusal(ctx context.Context, db *store.DB, log *slog.Logger, attempt access.Event, err error) error {
	why, refused := refusal.From(err)
	if !refused {
		return err
	}
	attempt.ID, attempt.Refusal, attempt.Detail = NewID[access.EventID](), why.Code.Name, why.Message
	if failure := db.AddRefusal(context.WithoutCancel(ctx), attempt); failure != nil {
		log.Error("a refusal could not be audited", "action", attempt.Action, "user", attempt.Actor, "refusal", attempt.Refusal, "error", failure)
	}
	return err
}

// record adds events to the audit log, and tells the observer.
func (s *Service) record(tx *store.Tx, rules access.Rules, g *access.Group, events ...access.Event) error {
	for _, event := range events {
		event.ID, event.Time = NewID[access.EventID](), rules.Now
		if err := tx.AddEvent(event); err != nil {
			return err
		}
		if err := s.Observe(tx, rules, g, event); err != nil {
			return err
		}
	}
	return nil
}

// Visible returns a group, or one and the same refusal when it does not exist and when the user may not know that.
func Visible(tx *store.Tx, rules access.Rules, id access.GroupID, user gsi.DN) (*access.Group, error) {
	g, err := Stored(tx, id)
	if err == nil && (g == nil || !rules.Sees(g, user)) {
		return nil, access.UnknownGroup()
	}
	return g, err
}

// Stored returns a group, or nil when it has been deleted.
func Stored(tx *store.Tx, id access.GroupID) (*access.Group, error) {
	g, err := tx.Group(id)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return g, err
}

// NewID returns an ID that is never used again, sorts by time and holds 62 random bits.
func NewID[ID ~string]() ID { return ID(uuid.Must(uuid.NewV7()).String()) }

// IsID reports whether text has the form that NewID gives. Other text need never reach the database.
func IsID[ID ~string](text ID) bool {
	parsed, err := uuid.Parse(string(text))
	return err == nil && parsed.String() == string(text)
}

// ParseID returns text as an ID, if it is one.
func ParseID[ID ~string](text string) (ID, bool) {
	if !IsID(text) {
		return "", false
	}
	return ID(text), true
}

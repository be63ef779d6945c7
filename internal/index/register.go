package index

import (
	"context"
	"errors"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	// DefaultLifetime is that of Globus MDS: twice its usual interval between refreshes.
	DefaultLifetime = 20 * time.Minute
	// MaxLifetime is the furthest ahead that a registration may end, and so how long a dead service can stay listed.
	MaxLifetime = 24 * time.Hour
)

// Add registers a service until ends. A container that is registered already keeps its entry, and so its groups.
// The content is a wsrf-sg:Content, whose children and attributes are kept.
func (s *Service) Add(ctx context.Context, caller access.Caller, member stubs.EndpointReference, content *etree.Element, ends time.Time,
) (added store.Registration, err error) {
	attempt := access.Event{Action: ActionAdd, Actor: caller.User, From: caller.From}
	proposed, err := s.validate(member, content)
	proposed.ID, proposed.Registrant, proposed.Ends = groups.NewID[store.RegistrationID](), caller.User, ends.UTC().Truncate(time.Second)
	attempt.Resource = proposed.Address
	if err == nil {
		err = s.checkEnd(proposed.Ends)
	}
	if err == nil && !proposed.Container.IsZero() {
		err = s.callBack(ctx, proposed)
	}
	if err == nil {
		err = s.DB.Update(ctx, func(tx *store.Tx) (err error) {
			if added, err = s.add(tx, proposed); err != nil {
				return err
			}
			return s.record(tx, describe(attempt, added, "ends at "+access.Stamp(added.Ends)))
		})
	}
	return added, s.audit(ctx, attempt, err)
}

func (s *Service) add(tx *store.Tx, r store.Registration) (store.Registration, error) {
	if r.Container.IsZero() {
		if err := s.checkQuotas(tx, r.Registrant); err != nil {
			return r, err
		}
		return r, tx.AddRegistration(r)
	}
	containers, err := tx.RegisteredContainers(s.now())
	if err != nil {
		return r, err
	}
	for _, old := range containers {
		if old.Container != r.Container {
			continue
		}
		if old.Registrant != r.Registrant {
			return r, refusal.NotPermitted.Errorf("%s is registered by %s until %s; try again then", r.Container, old.Registrant, access.Stamp(old.Ends))
		}
		old.Ends = r.Ends
		return old, tx.SaveRegistration(old)
	}
	return r, tx.AddRegistration(r)
}

func (s *Service) checkQuotas(tx *store.Tx, registrant gsi.DN) error {
	own, err := tx.CountRegistrations(registrant, s.now())
	if err != nil {
		return err
	}
	if own >= s.MaxRegistrationsPerUser {
		return refusal.QuotaExceeded.Errorf("you have your limit of %d registrations; refresh those with SetTerminationTime, or destroy one",
			s.MaxRegistrationsPerUser)
	}
	all, err := tx.CountRegistrations(gsi.DN{}, s.now())
	if err == nil && all >= s.MaxRegistrations {
		return refusal.QuotaExceeded.Errorf("this index has its limit of %d registrations; ask its administrator", s.MaxRegistrations)
	}
	return err
}

func (s *Service) checkEnd(ends time.Time) error {
	now := s.now()
	switch latest := now.Add(MaxLifetime); {
	case ends.IsZero() || ends.After(latest):
		return refusal.OverCeiling.Errorf("a registration lasts %s at most; ask for an end by %s, and refresh it before then",
			duration.Format(MaxLifetime), access.Stamp(latest))
	case !ends.After(now):
		return refusal.InvalidValue.Errorf("the termination time has passed: it is %s here; ask for a later one, or for a duration", access.Stamp(now))
	}
	return nil
}

// Reschedule sets when the caller's registration ends. A time that has passed destroys it.
func (s *Service) Reschedule(ctx context.Context, caller access.Caller, id store.RegistrationID, ends time.Time) (time.Time, error) {
	ends = ends.UTC().Truncate(time.Second)
	if !ends.IsZero() && !ends.After(s.now()) {
		return ends, s.Destroy(ctx, caller, id)
	}
	return ends, s.change(ctx, caller, id, ActionRefresh, func(r *store.Registration) (string, error) {
		if caller.User != r.Registrant {
			return "", refusal.NotPermitted.Errorf("only its registrant, %s, may refresh this entry", r.Registrant)
		}
		r.Ends = ends
		return "ends at " + access.Stamp(ends), s.checkEnd(ends)
	})
}

// Destroy ends a registration, for its registrant or an administrator.
func (s *Service) Destroy(ctx context.Context, caller access.Caller, id store.RegistrationID) error {
	return s.change(ctx, caller, id, ActionRemove, func(r *store.Registration) (string, error) {
		if caller.User != r.Registrant && !s.Groups.Meta.IsAdministrator(caller.User) {
			return "", refusal.NotPermitted.Errorf("only its registrant, %s, or an administrator may destroy this entry", r.Registrant)
		}
		r.Ends = time.Time{}
		return "is destroyed", nil
	})
}

func (s *Service) change(ctx context.Context, caller access.Caller, id store.RegistrationID, action access.Action,
	edit func(*store.Registration) (outcome string, err error),
) error {
	attempt := access.Event{Action: action, Actor: caller.User, From: caller.From}
	err := s.DB.Update(ctx, func(tx *store.Tx) error {
		r, err := s.live(tx, id)
		if err != nil {
			return err
		}
		attempt.Resource = r.Address
		outcome, err := edit(&r)
		if err != nil {
			return err
		}
		if err := tx.SaveRegistration(r); err != nil {
			return err
		}
		return s.record(tx, describe(attempt, r, outcome))
	})
	return s.audit(ctx, attempt, err)
}

func describe(event access.Event, r store.Registration, outcome string) access.Event {
	event.User, event.Resource, event.Detail = r.Registrant, r.Address, "entry "+string(r.ID)+" "+outcome
	return event
}

// live returns a registration that is listed now.
func (s *Service) live(tx *store.Tx, id store.RegistrationID) (r store.Registration, err error) {
	if groups.IsID(string(id)) {
		r, err = tx.Registration(id)
	}
	if errors.Is(err, store.ErrNotFound) || (err == nil && !s.lists(r)) {
		return r, refusal.UnknownEntry.Errorf("the index has no such entry; one that has lapsed is registered again with Add")
	}
	return r, err
}

// lists reports whether the index shows a registration now. A later ban or change to the site model can hide it.
func (s *Service) lists(r store.Registration) bool {
	return r.Ends.After(s.now()) && !s.Groups.Meta.Bans(r.Registrant) && (!r.Container.IsZero() || !s.isSiteResource(r.Address))
}

// Sweep drops the registrations that have ended, and puts those that lapsed into the audit log.
func (s *Service) Sweep(ctx context.Context) error {
	var ended []store.RegistrationID
	err := s.DB.View(ctx, func(tx *store.Tx) (err error) {
		ended, err = tx.EndedRegistrations(s.now())
		return err
	})
	for i := 0; err == nil && i < len(ended); i++ {
		err = s.drop(ctx, ended[i])
	}
	return err
}

func (s *Service) drop(ctx context.Context, id store.RegistrationID) error {
	// Mark it destroyed first, or a replica with a slow clock could refresh it while its groups are being deleted.
	var revived bool
	err := s.DB.Update(ctx, func(tx *store.Tx) error {
		r, err := tx.Registration(id)
		if revived = r.Ends.After(s.now()); err != nil || revived || r.Ends.IsZero() {
			return err
		}
		event := describe(access.Event{Action: ActionRemove}, r, "lapsed at "+access.Stamp(r.Ends))
		r.Ends = time.Time{}
		if err := tx.SaveRegistration(r); err != nil {
			return err
		}
		return s.record(tx, event)
	})
	if errors.Is(err, store.ErrNotFound) { // another replica was first
		return nil
	} else if err != nil || revived {
		return err
	}
	stamps, err := s.stamps(ctx, id)
	if err != nil {
		return err
	}
	if err := s.deleteGroups(ctx, stamps); err != nil {
		return err
	}
	return s.DB.Update(ctx, func(tx *store.Tx) error { return tx.DeleteRegistration(id) })
}

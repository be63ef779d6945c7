package groups

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// No decision waits for the functions below. They destroy keys that have no more use, and put into the audit log, and
// so before subscribers, what has happened without anyone's call.

// Sweep tidies up after the clock and the CRLs. It looks only at what is due, so it can run often.
func (s *Service) Sweep(ctx context.Context) error {
	var due []access.GroupID
	err := s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		if due, err = tx.DueGroupIDs(rules.Now); err != nil {
			return err
		}
		certificates, err := tx.DelegatingCertificates()
		if err != nil {
			return err
		}
		for _, certificate := range certificates {
			if rules.Revoked(certificate) {
				holders, err := tx.GroupIDsHolding(certificate)
				if err != nil {
					return err
				}
				due = append(due, holders...)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return errors.Join(s.settle(ctx, due), s.sweepLoose(ctx))
}

// Reconcile looks at every group, for what a ban, the site model or the revocation of a borrower has changed.
func (s *Service) Reconcile(ctx context.Context) error {
	const batch = 200
	var unsettled []access.GroupID
	for query := (store.GroupQuery{Limit: batch}); ; {
		var ids []access.GroupID
		err := s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
			ids, err = tx.GroupIDs(query)
			for _, id := range ids {
				// A group that cannot be read is left for settle to report, so that it holds no other up.
				if needed, err := needsSettling(tx, rules, id); needed || err != nil {
					unsettled = append(unsettled, id)
				}
			}
			return err
		})
		if err != nil || len(ids) < batch {
			return errors.Join(err, s.settle(ctx, unsettled))
		}
		query.After = ids[batch-1]
	}
}

func needsSettling(tx *store.Tx, rules access.Rules, id access.GroupID) (bool, error) {
	g, err := tx.Group(id)
	if err != nil {
		return false, err
	}
	grants, err := tx.OpenGrants(id, rules.Now)
	groundless := func(grant access.Grant) bool { return rules.GrantProblem(g, grant) != nil }
	return len(rules.Edit(g, access.Caller{}).Events) > 0 || slices.ContainsFunc(grants, groundless), err
}

// settle goes on past a group that fails, so that one bad row cannot stop the destruction of others' keys.
func (s *Service) settle(ctx context.Context, ids []access.GroupID) error {
	var firstFailure error
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		if err := s.maintain(ctx, id, nil); err != nil && firstFailure == nil {
			firstFailure = fmt.Errorf("group %s: %w", id, err)
		}
	}
	return firstFailure
}

// sweepLoose destroys the keys that no group holds and nobody can use.
func (s *Service) sweepLoose(ctx context.Context) error {
	return s.DB.Update(ctx, func(tx *store.Tx) error {
		rules := s.Rules()
		loose, err := tx.LooseDelegations(gsi.DN{})
		if err != nil {
			return err
		}
		for _, d := range loose {
			why := rules.MayHold(d.Owner, &d.Proxy)
			if why == nil {
				continue
			}
			if err := tx.DeleteDelegation(d.Owner, d.ID); err != nil {
				return err
			}
			event := access.Event{Action: access.ActionProxyDestroy, User: d.Owner, Detail: "delegation " + string(d.ID) + ": " + why.Error()}
			if err := s.record(tx, rules, nil, event); err != nil {
				return err
			}
		}
		return tx.DeleteExpiredPendingKeys(rules.Now)
	})
}

package index

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	// pollTimeout covers all pages of one poll, and is the lease that keeps other replicas from starting another.
	pollTimeout = 2 * time.Minute
	// maxPages stops a container that never runs out of tokens. It allows for pages that are mostly empty.
	maxPages = 2_000
)

var errSuperseded = errors.New("the registration has ended, or another poll has taken over")

// Poll reads the groups of each registered container that is due. One replica does each.
func (s *Service) Poll(ctx context.Context) error {
	return leasedJobs[store.Registration]{s.DB, s.duePolls, (*store.Tx).SaveRegistration, s.poll}.run(ctx)
}

func (s *Service) duePolls(tx *store.Tx) (due []store.Registration, err error) {
	containers, err := tx.RegisteredContainers(s.now())
	for _, r := range containers {
		if s.lists(r) && !r.PollDue.After(s.now()) {
			r.PollDue = s.now().Add(pollTimeout)
			due = append(due, r)
		}
	}
	return due, err
}

func (s *Service) poll(ctx context.Context, r store.Registration) error {
	failure := s.fetch(ctx, r)
	if failure != nil && ctx.Err() == nil && !errors.Is(failure, errSuperseded) {
		s.Log.Warn("a registered container could not be polled", "container", r.Container, "error", failure)
	}
	err := s.withLease(context.WithoutCancel(ctx), r, func(tx *store.Tx, current store.Registration) error {
		if current.PollDue = s.now().Add(s.Interval); failure == nil {
			current.Polled = s.now()
		}
		return tx.SaveRegistration(current)
	})
	if errors.Is(err, errSuperseded) {
		return nil
	}
	return err
}

// withLease runs fn in a transaction, unless the registration has ended or another poll has leased it.
func (s *Service) withLease(ctx context.Context, r store.Registration, fn func(tx *store.Tx, current store.Registration) error) error {
	return s.DB.Update(ctx, func(tx *store.Tx) error {
		current, err := tx.Registration(r.ID)
		if errors.Is(err, store.ErrNotFound) || (err == nil && (current.Ends.IsZero() || !current.PollDue.Equal(r.PollDue))) {
			return errSuperseded
		} else if err != nil {
			return err
		}
		return fn(tx, current)
	})
}

// fetch stores each page as it comes, and after the last page deletes the groups that were on none.
func (s *Service) fetch(ctx context.Context, r store.Registration) error {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	in, err := s.newImporter(ctx, r)
	if err != nil {
		return err
	}
	p := s.dial(r.Registrant)
	defer p.close()
	index, request := stubs.NewIndexClient(p, indexOf(r.Container)), stubs.FindGroups{Export: true}
	for range maxPages {
		page, err := index.FindGroups(ctx, &request)
		if err != nil {
			return err
		}
		if err := in.storePage(ctx, page.GroupEntries); err != nil {
			return err
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" || in.full {
			return in.finish(ctx)
		}
	}
	return fmt.Errorf("it has more than %d pages of groups", maxPages)
}

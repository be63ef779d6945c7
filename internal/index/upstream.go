package index

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	// upstreamTimeout covers a refresh and an Add, in which the upstream calls back.
	upstreamTimeout = 2 * callBackTimeout
	// retryInterval is how soon a container finds an upstream that starts after it.
	retryInterval = 10 * time.Second
)

// KeepRegistered refreshes each of the container's registrations that is due, or makes it anew. One replica does each.
func (s *Service) KeepRegistered(ctx context.Context) error {
	return leasedJobs[store.Upstream]{s.DB, s.dueUpstreams, (*store.Tx).PutUpstream, s.keepRegistered}.run(ctx)
}

func (s *Service) dueUpstreams(tx *store.Tx) (due []store.Upstream, err error) {
	for _, index := range s.Upstreams {
		u, err := tx.Upstream(index, s.Base)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
		if !u.Due.After(s.now()) {
			due = append(due, store.Upstream{Index: index, Container: s.Base, Entry: u.Entry, Due: s.now().Add(upstreamTimeout)})
		}
	}
	return due, nil
}

func (s *Service) keepRegistered(ctx context.Context, u store.Upstream) error {
	entry, err := s.refreshOrAdd(ctx, u)
	switch {
	case err == nil:
		if entry != u.Entry {
			s.Log.Info("registered with the upstream index", "upstream", u.Index)
		}
		u.Entry, u.Due = entry, s.now().Add(s.Interval)
	case ctx.Err() != nil:
		u.Due = s.now()
	default:
		s.Log.Warn("cannot register with the upstream index, and will try again", "upstream", u.Index, "error", err)
		u.Due = s.now().Add(min(s.Interval, retryInterval))
	}
	return s.DB.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error { return tx.PutUpstream(u) })
}

func (s *Service) refreshOrAdd(ctx context.Context, u store.Upstream) (store.RegistrationID, error) {
	ctx, cancel := context.WithTimeout(ctx, upstreamTimeout)
	defer cancel()
	p := s.dial(gsi.DN{})
	defer p.close()
	// A round may come a tick late, and times are in whole seconds.
	lifetime := stubs.TerminateAfter(missedRounds*s.Interval + 2*Tick)
	if u.Entry != "" {
		entry := stubs.EndpointReference{Address: stubs.URI(u.Index.Instance(stubs.PortTypeIndexEntry.Service, string(u.Entry)).String())}
		if _, err := stubs.NewIndexEntryClient(p, entry).SetTerminationTime(ctx, &stubs.SetTerminationTime{Requested: lifetime}); err == nil {
			return u.Entry, nil
		}
	}
	added, err := stubs.NewIndexClient(p, indexOf(u.Index)).Add(ctx, &stubs.Add{
		MemberEPR: indexOf(s.Base), Content: stubs.Elements{stubs.ElementPollGroups.Encode(stubs.PollGroups{})}, InitialTerminationTime: lifetime,
	})
	if err != nil {
		return "", err
	}
	return entryAt(added.ServiceGroupEntryReference.Address)
}

// entryAt keeps only the ID of an entry's address, so that no upstream can aim our SetTerminationTime at something else.
func entryAt(uri stubs.URI) (store.RegistrationID, error) {
	if u, err := url.Parse(string(uri)); err == nil {
		if service, id, _ := address.Split(u.Path); service == stubs.PortTypeIndexEntry.Service && groups.IsID(id) {
			return store.RegistrationID(id), nil
		}
	}
	return "", fmt.Errorf("bad reply to Add: %.200q is not the address of an entry", uri)
}

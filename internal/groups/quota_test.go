package groups_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// seededGroup returns a group that is not stored yet, with a place for each of some users besides its owner.
func (s *scene) seededGroup(name string, state access.State, ends time.Time, users ...gsi.DN) *access.Group {
	g := &access.Group{
		Charter: access.Charter{
			ID: access.GroupID(uuid.Must(uuid.NewV7()).String()), Name: access.GroupName(name), Owner: s.carol.DN, Creator: s.carol.DN,
			Created: s.start, Policy: access.Policy{Admission: access.AdmissionApproval, OnViolation: access.SanctionSuspend},
		},
		Members: map[gsi.DN]*access.Member{s.carol.DN: {User: s.carol.DN, State: access.StateJoined, Since: s.start}},
	}
	for _, user := range users {
		g.Members[user] = &access.Member{User: user, State: state, Since: s.start, Ends: ends}
	}
	return g
}

func TestTheQuotaOfMemberships(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.seed(func(tx *store.Tx) (err error) {
		for i := range access.MaxMembershipsPerUser - 1 {
			err = errors.Join(err, tx.AddGroup(s.seededGroup(fmt.Sprint("g", i), access.StateRequested, s.after(day), s.bob.DN), "", s.after(day)))
		}
		return err
	})
	lasers := s.alice.Create("lasers", open)
	s.ok(s.alice.in(lasers).add(s.bob)) // another's invitation spends none of his
	s.ok(s.bob.join())
	s.ok(s.bob.join())
	s.refused(s.bob.in(lasers).join(), refusal.QuotaExceeded, "1000 groups")
	s.refused(s.bob.create(stubs.CreateGroup{Name: "masers"}), refusal.QuotaExceeded)

	page, err := s.bob.Index().FindGroups(t.Context(), &stubs.FindGroups{PageSize: groups.MaxPageSize + 1})
	s.ok(err)
	assert.Len(t, page.Groups, groups.MaxPageSize)
	assert.Equal(t, []stubs.GroupName{"lasers"}, s.bob.find(stubs.FindGroups{PageToken: page.NextPageToken}))
	assert.Len(t, testbed.Property(t, s.bob.Manager(), stubs.ElementActiveGroup), groups.MaxPageSize+1)

	s.Clock.Advance(day) // his requests lapse, and no sweeper has to say so
	s.ok(s.bob.in(lasers).join())
	s.ok(s.bob.create(stubs.CreateGroup{Name: "masers"}))
}

func TestTheQuotaOfPlacesInAGroup(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	var invited []gsi.DN
	for i := range access.MaxGroupRoster - 2 {
		invited = append(invited, gsi.MustParseDN(fmt.Sprint("/CN=", i)))
	}
	g := s.seededGroup("crowd", access.StateInvited, s.after(day), invited...)
	s.seed(func(tx *store.Tx) error { return tx.AddGroup(g, "", s.after(day)) })
	crowd := stubs.URI(s.Container.Base().Group(g.ID).String())

	s.ok(s.bob.in(crowd).join())
	s.refused(s.alice.in(crowd).join(), refusal.GroupFull, "10000")
	s.refused(s.carol.in(crowd).add(s.alice), refusal.GroupFull)
	s.ok(s.carol.in(crowd).ban(s.bob))
}

func TestTheQuotaOfShares(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	for i := range access.MaxSharesPerMember - 1 {
		s.ok(s.alice.share(resource.MustParse(fmt.Sprint(scratch, "/", i)), stubs.Terms{}))
	}
	s.refused(s.alice.share(scratch, stubs.Terms{}), refusal.QuotaExceeded, "200 shares")
	s.ok(s.alice.share(data, stubs.Terms{Until: s.after(hour)})) // new terms are no new share

	s.Clock.Advance(hour)
	s.ok(s.alice.share(scratch, stubs.Terms{}))
}

func TestTheQuotaOfUnansweredRequests(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.seed(func(tx *store.Tx) (err error) {
		for i := range 31 {
			key := store.PendingKey{Owner: s.bob.DN, ID: "old", Fingerprint: fmt.Sprint(i), Expires: s.after(minute), SealedKey: []byte{0}}
			err = errors.Join(err, tx.AddPendingKey(key))
		}
		return err
	})
	request := func(a actor) error { return errorOf(a.Delegation().GetNewProxyReq(t.Context(), nil)) }
	s.ok(request(s.bob))
	s.refused(request(s.bob), refusal.QuotaExceeded, "32 unanswered")
	s.ok(request(s.carol))
	s.Clock.Advance(minute)
	s.ok(request(s.bob))
}

func TestTheQuotaOfDelegationsThatNoGroupHolds(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.seed(func(tx *store.Tx) (err error) {
		for i := range 31 {
			proxy := access.Proxy{ID: access.DelegationID(fmt.Sprint(i)), Stored: s.start, NotAfter: s.after(minute)}
			err = errors.Join(err, tx.PutDelegation(store.Delegation{Owner: s.bob.DN, Proxy: proxy, SealedKey: []byte{0}, Chain: []byte{0}}))
		}
		return err
	})
	s.ok(s.bob.delegateAs("last"))
	s.refused(s.bob.delegateAs("extra"), refusal.QuotaExceeded, "32 delegations")
	s.ok(s.bob.delegateAs("last"))

	s.Clock.Advance(minute) // the expired ones do not count, swept or not
	s.ok(s.bob.delegateAs("extra"))
	s.DoChores()
	assert.Equal(t, 2, s.storedKeys(s.bob))
}

func TestTheLimitOnARequestID(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.refused(s.bob.create(stubs.CreateGroup{Name: "lasers", RequestID: strings.Repeat("x", 129)}), refusal.InvalidValue)
	s.ok(s.bob.create(stubs.CreateGroup{Name: "lasers", RequestID: strings.Repeat("x", 128)}))
}

func TestCheckAccessSuggestsFewGroupsButWeighsAllOfHers(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.seed(func(tx *store.Tx) (err error) {
		for i := range 25 {
			g := s.seededGroup(fmt.Sprint("g", i), "", time.Time{})
			g.Members[s.carol.DN].Shares = []access.Share{{Resource: data, Since: s.start}}
			err = errors.Join(err, tx.AddGroup(g, "", time.Time{}))
		}
		return err
	})
	s.bob.in(s.bob.Create("newest", open)).lend(data)
	assert.Len(t, s.alice.why(data).Routes, 20)
	assert.True(t, s.bob.why(data).Allowed)
}

package groups_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// renewing is a group that requires proxies. Alice shares data under one that lasts an hour, and MyProxy has her credential.
func renewing(t *testing.T) (*scene, *myProxy) {
	s := newScene(t, stubs.GroupPolicy{RequireProxy: true})
	s.alice.store(hour)
	s.alice.lend(data)
	return s, startMyProxy(t, s.Bed, s.alice.Credential)
}

func (m *myProxy) order(until time.Time) *stubs.Renewal {
	return &stubs.Renewal{Server: m.address.String(), Username: "alice", Until: until}
}

func (a actor) renew(order *stubs.Renewal) error {
	return errorOf(a.calls().SetRenewal(a.t.Context(), &stubs.SetRenewal{Renewal: order}))
}

func TestRenewalKeepsAProxyAliveUntilItsEndDate(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	s.DoChores()
	assert.Zero(t, server.asked(), "it is opt-in")

	s.ok(s.alice.renew(server.order(s.after(day))))
	first := s.alice.loan(data, 0).Credential.Chain
	assert.Equal(t, s.after(12*hour), s.alice.self().ProxyExpires)
	assert.Nil(t, s.admin.sees(s.alice).Renewal, "her order is her own business")

	s.advanceTo(8*hour - time.Second)
	s.DoChores()
	assert.Equal(t, 1, server.asked())
	s.Clock.Advance(time.Second)
	s.DoChores()
	assert.Equal(t, s.after(20*hour), s.alice.self().ProxyExpires)

	s.advanceTo(16 * hour)
	s.DoChores()
	last := s.alice.loan(data, 12*hour).Credential.Chain
	assert.Equal(t, s.after(day), last[1].NotAfter, "the last one is asked for no longer than the order runs")
	assert.Len(t, last, len(first), "chains do not grow")
	assert.NotEqual(t, first[1].PublicKey, last[1].PublicKey)
	assert.Equal(t, 1, s.storedKeys(s.alice))

	s.advanceTo(day)
	s.DoChores()
	s.refused(s.alice.borrow(data), refusal.Suspended)
	assert.Nil(t, s.alice.self().Renewal)
	assert.Equal(t, 3, server.asked())
}

func TestRenewalBacksOffAndThenReadmits(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	server.set(func() { server.holds = nil })
	s.ok(s.alice.renew(server.order(s.after(30 * day))))
	assert.Contains(t, s.alice.self().Renewal.LastError, "No credentials exist")
	s.ok(s.alice.borrow(data)) // the stored proxy still serves

	for i, wait := range []time.Duration{minute, 2 * minute, 4 * minute} {
		s.Clock.Advance(wait - time.Second)
		s.DoChores()
		assert.Equal(t, i+1, server.asked())
		s.Clock.Advance(time.Second)
		s.DoChores()
		assert.Equal(t, i+2, server.asked())
	}
	s.Clock.Advance(day)
	s.refused(s.alice.borrow(data), refusal.Suspended)

	server.set(func() { server.holds = s.alice.Credential })
	s.DoChores()
	s.ok(s.alice.borrow(data))
	assert.Empty(t, s.alice.self().Renewal.LastError)
}

func TestAnUnfitRenewalLeavesTheStoredProxy(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	stored := s.alice.loan(data, 0)
	revoked := s.actor("Alice")
	s.revoke(revoked)

	for cause, given := range map[string]func(){
		"belongs to another user": func() { server.holds = s.bob.Credential },
		"on loan":                 func() { server.holds = stored.Credential },
		"revoked":                 func() { server.holds = revoked.Credential },
		"where 12h was asked for": func() { server.holds, server.generous = s.alice.Credential, true },
		"in MyProxy expires at":   func() { server.holds = s.CA.Proxy(s.alice.Certificate, toypki.Valid(s.start, s.after(hour))) },
	} {
		server.set(func() { server.generous = false; given() })
		s.ok(s.alice.renew(server.order(s.after(30 * day))))
		assert.Contains(t, s.alice.self().Renewal.LastError, cause)
		assert.Equal(t, stored.Credential.Chain[1].Raw, s.alice.loan(data, 0).Credential.Chain[1].Raw, cause)
	}
	assert.Zero(t, s.storedKeys(s.bob))
}

func TestRenewalIsOnlyFromAllowedHosts(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	s.ok(s.alice.renew(server.order(s.after(30 * day))))

	s.Config.AllowHost = nil
	s.Restart()
	s.refused(s.alice.renew(server.order(s.after(day))), refusal.HostNotAllowed, "--allow-host "+server.address.String())
	s.Clock.Advance(8 * hour)
	s.DoChores()
	assert.Contains(t, s.alice.self().Renewal.LastError, "--allow-host", "an order given earlier is bound too")
	assert.Equal(t, 1, server.asked())
}

func TestRenewalKeepsToTheUsersLifetimeAndTheCeiling(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	order := server.order(s.after(30 * day))
	order.Lifetime = span(31 * day)
	s.refused(s.alice.renew(order), refusal.OverCeiling)
	order.Lifetime = span(6 * hour)
	s.refused(s.limited(s.alice).renew(order), refusal.NotPermitted)
	s.refused(s.bob.renew(order), refusal.NotMember)
	s.ok(s.alice.renew(order))
	assert.Equal(t, s.after(6*hour), s.alice.self().ProxyExpires)

	s.reconfigure(`max_delegation_lifetime = "3h"`)
	s.advanceTo(2 * hour)
	s.DoChores()
	assert.Equal(t, s.after(5*hour), s.alice.self().ProxyExpires, "a lowered ceiling brings the renewal forward, and shortens it")
}

func TestARenewalStoppedMidwayStoresNothing(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	server.set(func() { server.meantime = func() { assert.NoError(t, s.alice.renew(nil)) } })
	s.ok(s.alice.renew(server.order(s.after(day))))
	assert.Equal(t, s.after(hour), s.alice.self().ProxyExpires)

	s.Clock.Advance(hour)
	s.DoChores()
	assert.Equal(t, 1, server.asked())
}

func TestConcurrentChoresMakeOneAttempt(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	s.ok(s.alice.renew(server.order(s.after(30 * day))))
	s.Clock.Advance(8 * hour)

	var chores errgroup.Group
	for range 4 {
		chores.Go(func() error { return s.Container.DoChores(t.Context()) })
	}
	s.ok(chores.Wait())
	assert.Equal(t, 2, server.asked())
	assert.Equal(t, s.after(20*hour), s.alice.self().ProxyExpires)
}

package access

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

func (w *world) bobsView() *MemberView { return w.ViewMember(w.g, bob.User, bob.User) }

func TestSuspensionHasItsTrueReason(t *testing.T) {
	proxy, one, two := Policy{RequireProxy: true}, Policy{MinShares: 1}, Policy{MinShares: 2}
	for name, row := range map[string]struct {
		policy Policy
		given  func(*world)
		reason string
	}{
		"nothing is required":        {Policy{}, func(w *world) { lend(w.bob, scratch); w.pass(6 * day) }, ""},
		"a live proxy":               {proxy, func(w *world) { lend(w.bob); w.pass(5*day - time.Second) }, ""},
		"no proxy":                   {proxy, func(*world) {}, "no proxy is stored; store a fresh one with: gridshare renew optics"},
		"an expired proxy":           {proxy, func(w *world) { lend(w.bob); w.pass(5 * day) }, "the stored proxy expired at 2030-03-06 12:00 UTC"},
		"expired attributes":         {proxy, func(w *world) { lend(w.bob); w.bob.Proxy.AttributesEnd = noon }, "VOMS attributes expired"},
		"a revoked certificate":      {proxy, func(w *world) { lend(w.bob); w.revoked[bob.Certificate] = true }, "the user's certificate is revoked"},
		"a ban, in another case":     {Policy{}, func(w *world) { w.Meta.BannedUsers = NewBanList(gsi.MustParseDN("/O=lab/CN=BOB")) }, "banned from this service"},
		"no share":                   {one, func(*world) {}, "lending 0 of the 1 resources that the group requires; add one"},
		"a share":                    {one, func(w *world) { lend(w.bob, scratch) }, ""},
		"a share with a dead proxy":  {one, func(w *world) { lend(w.bob, scratch); w.pass(5 * day) }, "the stored proxy expired"},
		"a share without access":     {one, func(w *world) { lend(w.bob, scratch); w.grant("data") }, "no native access to https://se.example/scratch"},
		"a share that has ended":     {one, func(w *world) { lend(w.bob, scratch); w.bob.Shares[0].Terms.Until = noon }, "lending 0 of the 1"},
		"both share and proxy ended": {one, func(w *world) { lend(w.bob, scratch); w.bob.Shares[0].Terms.Until = noon; w.pass(6 * day) }, "lending 0 of the 1"},
		"two resources":              {two, func(w *world) { lend(w.bob, run1, scratch) }, ""},
		"one inside the other":       {two, func(w *world) { lend(w.bob, data, run1) }, "lending 1 of the 2"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.g.Policy = row.policy
			row.given(w)
			unswept := w.bobsView()
			assert.Equal(t, row.reason != "", unswept.Status == StatusSuspended)
			assert.Contains(t, unswept.Reason, row.reason)
			w.sweep()
			assert.Equal(t, unswept.Reason, w.bobsView().Reason, "sweeping changes no reason")
		})
	}
}

func TestWhenAGracePeriodStarts(t *testing.T) {
	const grace = 10 * day
	setPolicy := func(w *world, change func(*Policy)) {
		policy := w.g.Policy
		change(&policy)
		w.edit(alice, func(c *Change) error { return c.SetPolicy(policy) })
	}
	for name, row := range map[string]struct {
		story func(*world)
		start time.Duration // after noon
	}{
		"when the proxy expired": {func(w *world) { w.pass(7 * day) }, 5 * day},
		"when the share ended":   {func(w *world) { w.bob.Shares[0].Terms.Until = noon.Add(2 * day); w.pass(7 * day) }, 2 * day},
		"when the last share ended": {func(w *world) {
			lend(w.bob, run2)
			w.bob.Shares[0].Terms.Until, w.bob.Shares[1].Terms.Until = noon.Add(3*day), noon.Add(day)
			w.pass(7 * day)
		}, 3 * day},
		"when she unshared": {func(w *world) {
			w.pass(day)
			w.edit(bob, func(c *Change) error { return c.Unshare(bob.User, scratch) })
			w.pass(6 * day)
		}, day},
		"when the revocation was seen":  {func(w *world) { w.pass(day); w.revoked[bob.Certificate] = true; w.sweep(); w.pass(6 * day) }, day},
		"when the site's edit was seen": {func(w *world) { w.pass(day); w.grant(); w.sweep(); w.pass(6 * day) }, day},
		"not with a cause that went away unseen": {func(w *world) {
			w.grant()
			w.sweep()
			w.grant("data", "scratch")
			w.pass(7 * day)
		}, 5 * day},
		"not before a lowered ceiling was seen": {func(w *world) { w.pass(3 * day); w.Meta.MaxDelegationLifetime = day }, 3 * day},
		"not before the policy asked for it": {func(w *world) {
			setPolicy(w, func(p *Policy) { p.MinShares = 0 })
			w.pass(7 * day)
			setPolicy(w, func(p *Policy) { p.RequireProxy = true })
			w.pass(day)
		}, 7 * day},
		"afresh with a new sanction": {func(w *world) {
			setPolicy(w, func(p *Policy) { p.OnViolation = SanctionSuspend })
			w.pass(30 * day)
			setPolicy(w, func(p *Policy) { p.OnViolation = SanctionRemove })
		}, 30 * day},
		"not afresh with another change": {func(w *world) {
			w.pass(7 * day)
			setPolicy(w, func(p *Policy) { p.Description = "lasers" })
			w.edit(bob, func(c *Change) error { return c.Join(nil, 0) })
		}, 5 * day},
		"when she stopped being the owner": {func(w *world) {
			w.g.Owner = bob.User
			lend(w.put(carol, StateJoined), data)
			w.g.Members[carol.User].Proxy.NotAfter = noon.Add(99 * day)
			w.pass(30 * day)
			w.edit(bob, func(c *Change) error { return c.SetRole(carol.User, RoleOwner) })
		}, 30 * day},
	} {
		for _, sweeping := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				w := newWorld(t)
				w.g.Policy = Policy{MinShares: 1, OnViolation: SanctionRemove, GracePeriod: grace}
				lend(w.bob, scratch)
				row.story(w)
				if sweeping {
					w.sweep()
					assert.Empty(t, w.sweep(), "one sweep settles it")
				}
				removal := noon.Add(row.start + grace)
				require.NotNil(t, w.bobsView())
				assert.Equal(t, removal, w.bobsView().Ends)
				if sweeping {
					assert.True(t, w.at(removal.Add(-time.Second)).IsMember(w.g, bob.User))
					assert.False(t, w.at(removal).IsMember(w.g, bob.User))
				}
			})
		}
	}
}

func TestDueNamesEachInstantWithSomethingToSettle(t *testing.T) {
	w := newWorld(t)
	w.g.Policy, w.g.Ends = Policy{RequireProxy: true, OnViolation: SanctionRemove, GracePeriod: day}, noon.Add(40*day)
	w.alice.Proxy.NotAfter, w.terms().Until = noon.Add(100*day), noon.Add(day)
	lend(w.bob)
	w.put(carol, StateInvited).Ends = noon.Add(PendingLifetime)

	for _, next := range []struct {
		at   time.Duration
		what Action
	}{
		{day, ActionShareRemove}, {4 * day, ActionProxyExpiring}, {5 * day, ActionMemberSuspend}, {6 * day, ActionMemberRemove},
		{30 * day, ActionInviteClose}, {40 * day, ActionGroupDelete},
	} {
		due := w.Edit(w.g, Caller{}).Due()
		require.Equal(t, noon.Add(next.at), due)
		w.Now = due.Add(-time.Second)
		assert.Empty(t, w.sweep())
		w.Now = due
		assert.Equal(t, []Action{next.what}, w.sweep())
	}
}

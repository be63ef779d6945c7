package access

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/refusal"
)

func TestWhoMayDoWhat(t *testing.T) {
	owner, member, manager, stranger := alice, bob, carol, dave
	other, otherManager, requester, outcast := person("Erin"), person("Frank"), person("Grace"), person("Heidi")
	for name, row := range map[string]struct {
		edit func(*Change) error
		who  []Caller
	}{
		"delete":                  {(*Change).Delete, []Caller{owner, admin}},
		"reschedule":              {func(c *Change) error { return c.Reschedule(noon.Add(day)) }, []Caller{owner, admin}},
		"set the policy":          {func(c *Change) error { return c.SetPolicy(Policy{}) }, []Caller{owner}},
		"appoint a manager":       {func(c *Change) error { return c.SetRole(other.User, RoleManager) }, []Caller{owner}},
		"hand over":               {func(c *Change) error { return c.SetRole(other.User, RoleOwner) }, []Caller{owner}},
		"approve":                 {func(c *Change) error { return c.Add(requester.User) }, []Caller{owner, manager}},
		"invite":                  {func(c *Change) error { return c.Add(person("Ivan").User) }, []Caller{owner, manager}},
		"deny":                    {func(c *Change) error { return c.Remove(requester.User, false) }, []Caller{owner, manager, admin}},
		"remove a member":         {func(c *Change) error { return c.Remove(other.User, false) }, []Caller{owner, manager, admin}},
		"ban a member":            {func(c *Change) error { return c.Remove(other.User, true) }, []Caller{owner, manager, admin}},
		"lift a ban":              {func(c *Change) error { return c.LiftBan(outcast.User) }, []Caller{owner, manager, admin}},
		"remove a manager":        {func(c *Change) error { return c.Remove(otherManager.User, false) }, []Caller{owner, admin}},
		"remove the owner":        {func(c *Change) error { return c.Remove(owner.User, false) }, []Caller{admin}},
		"leave":                   {func(c *Change) error { return c.Remove(c.Caller.User, false) }, []Caller{member, manager}},
		"end a member's share":    {func(c *Change) error { return c.Unshare(other.User, scratch) }, []Caller{owner, manager, admin}},
		"end the owner's share":   {func(c *Change) error { return c.Unshare(owner.User, data) }, []Caller{owner, admin}},
		"leave the group unowned": {func(c *Change) error { return c.SetRole(owner.User, RoleMember) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.put(manager, StateJoined).Manager, w.put(otherManager, StateJoined).Manager = true, true
			lend(w.put(other, StateJoined), scratch)
			w.put(requester, StateRequested)
			w.put(outcast, StateBanned)
			for _, caller := range []Caller{owner, manager, member, stranger, admin} {
				may := slices.ContainsFunc(row.who, func(c Caller) bool { return c.User == caller.User })
				err := row.edit(w.Edit(w.g, caller))
				_, refused := refusal.From(err)
				assert.Equal(t, may, !refused, "%s: %v", caller.User, err)
			}
		})
	}
}

func TestJoinByStateAndAdmission(t *testing.T) {
	const refused State = "refused"
	for was, becomes := range map[State]map[Admission]State{
		"":             {AdmissionOpen: StateJoined, AdmissionApproval: StateRequested, AdmissionInvite: refused},
		StateRequested: {AdmissionOpen: StateJoined, AdmissionApproval: StateRequested},
		StateInvited:   {AdmissionOpen: StateJoined, AdmissionApproval: StateJoined, AdmissionInvite: StateJoined},
		StateJoined:    {AdmissionOpen: StateJoined, AdmissionApproval: StateJoined, AdmissionInvite: StateJoined},
		StateBanned:    {AdmissionOpen: refused, AdmissionApproval: refused, AdmissionInvite: refused},
	} {
		for admission, want := range becomes {
			w := newWorld(t)
			if w.g.Policy.Admission = admission; was != "" {
				w.put(carol, was)
			}
			got, c := refused, w.Edit(w.g, carol)
			if c.Join(nil, 0) == nil {
				got = c.Group.Members[carol.User].State
			}
			assert.Equal(t, want, got, "%q under %s", was, admission)
		}
	}
}

func TestWhoTakesOverFromARemovedOwner(t *testing.T) {
	for name, row := range map[string]struct {
		given func(*world)
		heir  Caller
	}{
		"the longest-standing member": {func(w *world) { w.put(carol, StateJoined) }, bob},
		"but a manager first":         {func(w *world) { w.put(carol, StateJoined).Manager = true }, carol},
		"not the administrator":       {func(w *world) { w.put(admin, StateJoined).Manager = true }, bob},
		"not a revoked member":        {func(w *world) { w.put(carol, StateJoined); w.revoked[bob.Certificate] = true }, carol},
		"not a banned user":           {func(w *world) { w.put(carol, StateJoined); w.Meta.BannedUsers = NewBanList(bob.User) }, carol},
		"not one who only asked":      {func(w *world) { w.bob.State = StateRequested }, Caller{}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			row.given(w)
			c := w.Edit(w.g, admin)
			if err := c.Remove(alice.User, false); row.heir.User.IsZero() {
				decided(t, refusal.OwnerMustStay, err)
			} else {
				decided(t, allowed, err)
				assert.Equal(t, row.heir.User, c.Group.Owner)
			}
		})
	}
}

func TestWhoSeesAnUnlistedGroup(t *testing.T) {
	for state, sees := range map[State]bool{StateJoined: true, StateInvited: true, StateRequested: false, StateBanned: false} {
		w := newWorld(t)
		w.g.Policy.Unlisted, w.bob.State, w.bob.Ends = true, state, noon.Add(day)
		assert.Equal(t, sees, w.Sees(w.g, bob.User), state)
		assert.False(t, w.at(w.bob.Ends).Sees(w.g, bob.User), "once her place has lapsed")
		assert.False(t, w.Sees(w.g, carol.User))
		assert.True(t, w.Sees(w.g, admin.User))
	}
}
